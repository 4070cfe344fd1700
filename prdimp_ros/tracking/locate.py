"""Choosing the target among a patch's peaks: by the paper's rule, or by motion and known rivals."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.peaks import Peak

_BLANKED_SIZES, _NEAR_SHARE = 2.2, 0.4
_AMBIGUOUS_RATIO, _RIVAL_RATIO = 0.8, 0.5

_WIDENING_IN_DOUBT = 0.15  # of the motion's deviation, for each frame
_RIVAL_SIGMA, _APART, _CROWD_REACH = 0.35, 0.4, 1.6  # in target sizes
_LOST_MARGIN, _HARD_MARGIN, _RIVAL_MARGIN, _CROWD_MARGIN = 6.0, 1.5, 9.0, 4.0  # in nats
_SURPRISE_IN_LEARNING = 0.5
_CROWD_FADING = 0.95


class Verdict(Enum):
    NORMAL = "normal"
    HARD_NEGATIVE = "hard negative"
    """Found beside a strong rival, which is worth learning at once."""
    UNCERTAIN = "uncertain"
    """Followed, but not learned from."""
    MISSED = "missed"


class Location(NamedTuple):
    verdict: Verdict
    peak: Peak
    crowding: float = 0.0
    """From 0 to 1: how near a strong rival is, or just was."""


def locate_by_peaks(look: Look, last: Box, lost_peak: float) -> Location:
    """The paper's rule, on the two highest peaks of the density."""

    def highest(density: np.ndarray) -> tuple[Peak, float]:
        row, column = divmod(int(density.argmax()), len(density))
        return Peak(row, column, look.cell_to_image(column, row), float(look.scores[row, column])), density[row, column]

    first, first_height = highest(look.density)
    if first_height < lost_peak:
        return Location(Verdict.MISSED, first)
    cell = look.crop.scale * look.stride
    offsets = np.arange(len(look.density))
    rows = np.abs(offsets - first.row) <= _BLANKED_SIZES * last.h / cell / 2 + 0.5
    columns = np.abs(offsets - first.column) <= _BLANKED_SIZES * last.w / cell / 2 + 0.5
    second, second_height = highest(np.where(np.outer(rows, columns), 0, look.density))
    if second_height > _AMBIGUOUS_RATIO * first_height:
        reach = _NEAR_SHARE * len(look.density) * cell
        near = [peak for peak in (first, second) if math.dist(peak.center, last.center) < reach]
        return Location(Verdict.HARD_NEGATIVE, near[0]) if len(near) == 1 else Location(Verdict.UNCERTAIN, first)
    has_rival = second_height > max(_RIVAL_RATIO * first_height, lost_peak)
    return Location(Verdict.HARD_NEGATIVE if has_rival else Verdict.NORMAL, first)


class MotionLocator:
    """Scores each peak by its strength, by how near it is to the prediction, and by whether a rival was there.

    Rivals are remembered from frame to frame, so one that is left alone when the target hides is still a rival.
    """

    def __init__(self) -> None:
        self._rivals = np.zeros((0, 3))  # x, y and how much each is believed
        self._crowding = 0.0

    def locate(
        self,
        look: Look,
        peaks: list[Peak],
        predicted: Box,
        velocity: np.ndarray,
        usual: float,
        doubt: int,
        is_lost: bool,
        settings: TrackerSettings,
    ) -> Location:
        """`usual` is the target's usual strength, and `doubt` the frames since it was last clearly seen."""
        centers = np.array([peak.center for peak in peaks])
        strength = np.array([peak.strength for peak in peaks]) - usual
        sigma = settings.motion_sigma * predicted.size * (1 + _WIDENING_IN_DOUBT * doubt) + math.hypot(*velocity) / 2
        moves = settings.motion_weight * np.log1p(((centers - predicted.center) ** 2).sum(1) / sigma**2)
        self._rivals[:, :2] += velocity
        gaps = ((centers[:, None] - self._rivals[:, :2]) ** 2).sum(2) / (_RIVAL_SIGMA * predicted.size) ** 2
        claims = np.exp(-gaps / 2) * self._rivals[:, 2]
        suspicion = claims.max(1, initial=0)
        totals = strength - moves - settings.rival_penalty * suspicion
        best = int(totals.argmax())
        surprise = float(strength[best] - totals[best])
        distances = np.linalg.norm(centers - centers[best], axis=1) / predicted.size
        others = distances > _APART
        margin = min(_LOST_MARGIN, settings.miss_margin) if is_lost else settings.miss_margin
        if totals[best] < -margin or look.density.max() < settings.lost_peak:
            verdict = Verdict.MISSED
            others |= suspicion > 0.3
        elif strength[best] - _SURPRISE_IN_LEARNING * surprise < -settings.learn_margin:
            verdict = Verdict.UNCERTAIN
        elif (strength[others] > strength[best] - _HARD_MARGIN).any():
            verdict = Verdict.HARD_NEGATIVE
        else:
            verdict = Verdict.NORMAL
        # Only a peak seen beside the target is known to be something else; otherwise belief carries over.
        belief = 0.95 * suspicion**0.3 * (suspicion > 0.2)
        if verdict in (Verdict.NORMAL, Verdict.HARD_NEGATIVE):
            belief = np.minimum(belief + 0.5, 1)
        kept = others & (strength > -_RIVAL_MARGIN) & (belief > 0.05)
        self._rivals = np.c_[centers[kept], belief[kept]]
        nearest = distances[others & (strength > -_CROWD_MARGIN)].min(initial=_CROWD_REACH)
        self._crowding = max(_CROWD_FADING * self._crowding, min(2 * (_CROWD_REACH - float(nearest)), 1.0))
        return Location(verdict, peaks[best], self._crowding)
