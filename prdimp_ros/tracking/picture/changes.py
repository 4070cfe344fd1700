"""Noticing that the same scene is suddenly shown in another way."""

from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.tracking.picture import constants as const
from prdimp_ros.tracking.picture.framing import UPRIGHT, Signs, flipped
from prdimp_ros.tracking.picture.thumbnail import Thumbnail, correlations, edges
from prdimp_ros.tracking.picture.tones import has_palette
from prdimp_ros.tracking.sampling import Sampled

_FLIPS: tuple[Signs, ...] = ((-1, -1), (-1, 1), (1, -1))


class Change(NamedTuple):
    """A flip, or with upright `signs` a change of tones."""

    before: Thumbnail
    after: Thumbnail
    signs: Signs = UPRIGHT
    shift: complex = 0
    """How far the scene moved meanwhile, in shares of the picture's width and height."""


class ChangeDetector:
    """Most frames cost one difference of thumbnails. Only an unusually large one is examined."""

    def __init__(self) -> None:
        self.thumbnail: Thumbnail | None = None
        """Of the last picture."""
        self._usual, self._blind_frames = 0.0, 0
        self._last_good: Thumbnail | None = None
        """That from before a flash or a blank, behind which a camera may switch."""

    def observe(self, picture: Sampled) -> Change | None:
        last, after = self.thumbnail, Thumbnail(picture.pixels)
        self.thumbnail = after
        if last is None:
            return None
        before, difference, change = self._last_good or last, after.difference(last), None
        is_sudden = difference > const.SUDDEN * self._usual + const.LEAST_DIFFERENCE
        duller, other = sorted((before.channel_spread, after.channel_spread))
        if is_sudden or self._last_good or (other > const.SPREAD_JUMP * duller and _colour_switched(before, after)):
            change = _examined(before, after)
            is_blind = not change and (
                after.detail < const.BLINDED_SHARE * before.detail or _colour_switched(before, after)
            )
            self._blind_frames = self._blind_frames + 1 if is_blind and self._blind_frames < const.BLIND_FRAMES else 0
            self._last_good = before if self._blind_frames else None
        if difference and not change and not self._last_good:  # a repeated picture says nothing of the camera's pace
            self._usual += (const.USUAL_RATE if self._usual else 1) * (difference - self._usual)
        return change


def _colour_switched(before: Thumbnail, after: Thumbnail) -> bool:
    duller, other = (before, after) if before.colourfulness < after.colourfulness else (after, before)
    return other.colourfulness > const.COLOUR_JUMP * duller.colourfulness and duller.is_grey and not other.is_grey


def _palette_switched(before: Thumbnail, after: Thumbnail) -> bool:
    """A flash makes the colours stronger or paler, which is no other palette."""
    is_vivid = min(before.colourfulness, after.colourfulness) > const.FALSE_COLOUR
    return is_vivid and after.shared_hues(before) < const.SAME_HUES and (has_palette(before) or has_palette(after))


def _examined(before: Thumbnail, after: Thumbnail) -> Change | None:
    if not _colour_switched(before, after):
        unchanged = correlations(before.gradients, after.gradients)
        if unchanged.max() < const.SURELY_UNCHANGED and (change := _flip_or_inversion(before, after, unchanged)):
            return change
        if not _palette_switched(before, after):
            return None
    score, shift = _best(correlations(_centred_edges(before), _centred_edges(after)))
    return Change(before, after, shift=shift) if score > const.SAME_SCENE else None


def _flip_or_inversion(before: Thumbnail, after: Thumbnail, unchanged: np.ndarray) -> Change | None:
    needed = max(const.SAME_SCENE, 1 - const.CLEAR_LEAD * (1 - float(unchanged.max())))
    matches = {UPRIGHT: _best(-unchanged)}
    if cv2.norm(_sorted(before), _sorted(after), cv2.NORM_L1) < const.SAME_TONES * after.luma.size:
        for signs in _FLIPS:
            turned_back = flipped(after.gradients, signs) * np.array(signs, np.float32)
            matches[signs] = _best(correlations(before.gradients, turned_back))
    signs = max(matches, key=lambda each: matches[each][0])
    score, shift = matches[signs]
    # A lone object on an empty sky looks flipped after any jump, so it must be just where a flip would put it.
    is_jump = signs != UPRIGHT and abs(shift) > const.EXACT_FLIP and _is_sparse(after)
    return Change(before, after, signs, shift) if score > needed and not is_jump else None


def _is_sparse(thumbnail: Thumbnail) -> bool:
    energy = np.sort(np.square(thumbnail.gradients).sum(-1), None)[::-1]
    return bool(energy[: round(const.SPARSE_AREA * len(energy))].sum() > const.SPARSE_ENERGY * energy.sum())


def _sorted(thumbnail: Thumbnail) -> np.ndarray:
    return np.sort(thumbnail.luma, None, kind="stable")


def _centred_edges(thumbnail: Thumbnail) -> np.ndarray:
    steepness = edges(thumbnail.pixels)
    return steepness - cv2.blur(steepness, (9, 9))


def _best(scores: np.ndarray) -> tuple[float, complex]:
    _, score, _, place = cv2.minMaxLoc(scores)
    return score, complex(*np.subtract(place, const.FURTHEST_SHIFT) / const.THUMBNAIL)
