"""Measuring how well a frame supports the reported box."""

import math
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, iou
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.locate import Location, Verdict
from prdimp_ros.tracking.peaks import Peak
from prdimp_ros.tracking.refine import Refinement
from prdimp_ros.tracking.result import Evidence, Mode
from prdimp_ros.tracking.weighing import logit

GOOD_SIGNS = (
    "quality",
    "high_quality",
    "recent_quality",
    "slow_quality",
    "slow_first_gap",
    "slow_log_peak",
    "agreement",
    "belief",
    "recent_belief",
    "lowest_belief",
    "likeness",
    "slow_likeness",
    "first_likeness",
    "first_quality",
)
"""The cues that speak for the box as they rise. The others speak against it."""
CUES = (
    *GOOD_SIGNS,
    *("weakness", "missed", "doubt", "entropy", "crossing", "size_change", "offset", "box_spread", "estrangement"),
    "outside",
    "company",
)
IDENTITY_CUES = ("belief", "recent_belief", "lowest_belief", "doubt", "missed")
_RIVAL_MASS, _FAINT_PEAK = 0.02, 5e-4
_RECENT_RATE, _SIZE_RATE, _SLOW_RATE = 0.2, 0.05, 0.03
_SUREST, _BELIEF_RECOVERY = 1e-3, 0.1
_CROSSING_REACH, _CROSSING_FADING = 1.2, 0.99


class Standing(NamedTuple):
    """What the association says of the reported box. The defaults are for the paper's mode, which has none."""

    belief: float = 1.0
    """The probability that it is on the target at all."""
    sightings: int = 1000
    likeness: float = 0.9
    estrangement: float = 0.0
    """How far the likeness is below its usual."""
    outside: float = 0.0
    """The share of the box, with a small margin, that is outside the image."""
    company: float = 0.0
    first_likeness: float = 0.7
    first_quality: float = 0.0
    """These two compare with the first frame alone."""


class Modes(NamedTuple):
    mass: float
    """Of the mode that the box is on."""
    covariance: np.ndarray
    """That mode's own, in px²: rivals do not widen it."""
    rivals: tuple[Mode, ...]


def split_modes(look: Look, peaks: list[Peak], box: Box) -> Modes:
    """Share the centre density out: each cell within a target's size of a peak belongs to the nearest one."""
    centers = [complex(*box.center)]
    for peak in peaks:
        place, is_faint = complex(*peak.center), look.density[peak.row, peak.column] < _FAINT_PEAK
        if not is_faint and all(abs(place - center) > box.size / 2 for center in centers):
            centers.append(place)
    rows, columns = np.nonzero(look.density > 1e-2 / look.density.size)
    offsets = look.crop.point_to_image(np.array([columns, rows], float).T * look.stride) - box.center
    distances = np.abs(offsets @ (1, 1j) - (np.array(centers)[:, None] - centers[0]))
    owners, weights = distances.argmin(0), look.density[rows, columns] * (distances.min(0) < box.size)
    mass, *others = np.bincount(owners, weights, len(centers)).tolist()
    # With next to no mass at the box, the centre may be anywhere within it.
    moments = (offsets.T * (weights * (owners == 0))) @ offsets + 1e-3 * box.size**2 / 4 * np.eye(2)
    rivals = [Mode(center.real, center.imag, share) for center, share in zip(centers[1:], others, strict=True)]
    heavy = sorted((mode for mode in rivals if mode.mass >= _RIVAL_MASS), key=lambda mode: -mode.mass)
    return Modes(mass, moments / (mass + 1e-3), tuple(heavy))


def entropy(density: np.ndarray) -> float:
    return float(-(density * np.log(density + 1e-30)).sum())


class Witness:
    """Gathers each frame's evidence, and remembers how the recent frames went."""

    def __init__(self, first_box: Box) -> None:
        self._slow_size = np.log(first_box[2:])
        self._means: dict[str, float] = {}
        self._crossing, self._lowest_belief = 0.0, math.inf

    def measure(
        self,
        look: Look,
        location: Location,
        refined: Refinement,
        modes: Modes,
        usual: float,
        doubt: int,
        standing: Standing = Standing(),  # noqa: B008
    ) -> Evidence:
        box, peak = refined.box, location.peak
        row, column = look.nearest_cell(box.center)
        unit = np.array([box.w, box.h])
        size = np.log(unit)
        quality = 0.0 if look.proposals is None else float(look.proposals[4, peak.row, peak.column].clip(-5, 5))
        # The long memories skip frames that show no target, or a recovery would stay in doubt for seconds.
        is_seen = doubt == 0
        slow_rate = _SLOW_RATE * is_seen
        if is_seen:
            # After a swap with a look-alike all looks well again, so a close pass is remembered.
            passes = [_CROSSING_REACH - math.dist((mode.x, mode.y), box.center) / box.size for mode in modes.rivals]
            self._crossing = max([_CROSSING_FADING * self._crossing, *passes])
        belief = logit(standing.belief, _SUREST)
        self._lowest_belief = min(belief, self._lowest_belief + _BELIEF_RECOVERY)
        cues = {
            "belief": belief,
            "lowest_belief": max(self._lowest_belief, 0.0),
            "outside": standing.outside,
            "company": standing.company,
            "first_likeness": standing.first_likeness,
            "first_quality": min(max(standing.first_quality, -3.0), 3.0),
            "likeness": standing.likeness,
            "estrangement": max(standing.estrangement, 0.0),
            "weakness": min(max(usual - peak.strength, -2.0), 10.0),
            "missed": float(location.verdict is Verdict.MISSED),
            "doubt": math.log1p(min(doubt, 30)),
            "quality": quality,
            "high_quality": max(quality - 0.5, 0.0),
            "entropy": entropy(look.density),
            "crossing": self._crossing,
            "size_change": min(float(np.abs(size - self._slow_size).sum()), 1.5),
            "offset": min(float(np.linalg.norm((peak.center - box.center) / unit)), 1.0),
            "agreement": float(iou(box, refined.measured)),
            "box_spread": float(np.linalg.slogdet(refined.covariance)[1]) / 8,
        }
        for name, value, rate in (
            ("recent_quality", quality, _RECENT_RATE),
            ("recent_belief", belief, _RECENT_RATE),
            ("slow_likeness", standing.likeness, slow_rate),
            ("slow_quality", quality, slow_rate),
            ("slow_first_gap", float(look.first_scores[row, column] - look.first_scores.max()), slow_rate),
            ("slow_log_peak", math.log(look.density.max()), slow_rate),
        ):
            cues[name] = self._means[name] = (1 - rate) * self._means.get(name, value) + rate * value
        self._slow_size += _SIZE_RATE * (size - self._slow_size)
        return Evidence(cues, refined.covariance, modes.covariance / np.outer(unit, unit), refined.disagreement)
