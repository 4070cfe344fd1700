"""Measuring how well a frame supports the reported box."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box, iou
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.locate import Location, Verdict
from prdimp_ros.tracking.peaks import Peak
from prdimp_ros.tracking.refine import Refinement
from prdimp_ros.tracking.result import Evidence, Mode

CUES = ("weakness", "missed")
_RIVAL_MASS = 0.02


class Modes(NamedTuple):
    mass: float
    """Of the mode that the box is on."""
    covariance: np.ndarray
    """That mode's own, in px²: rivals do not widen it."""
    rivals: tuple[Mode, ...]


def split_modes(look: Look, peaks: list[Peak], box: Box) -> Modes:
    """Share the centre density out: each cell within a target's size of a peak belongs to the nearest one."""
    centers = [np.array(box.center)]
    for peak in peaks:
        if all(math.dist(peak.center, center) > box.size / 2 for center in centers):
            centers.append(peak.center)
    density = look.density.ravel()
    cells = np.flatnonzero(density > 1e-2 / density.size)
    rows, columns = np.divmod(cells, len(look.density))
    points = look.crop.point_to_image(np.stack([columns, rows], 1) * look.stride)
    distances = ((points[:, None] - np.array(centers)) ** 2).sum(2)
    owners, weights = distances.argmin(1), density[cells] * (distances.min(1) < box.size**2)
    masses = np.bincount(owners, weights, len(centers))
    offsets = points[owners == 0] - centers[0]
    # With next to no mass at the box, the centre may be anywhere within it.
    moments = (offsets.T * weights[owners == 0]) @ offsets + 1e-3 * box.size**2 / 4 * np.eye(2)
    rivals = [Mode(float(x), float(y), float(mass)) for (x, y), mass in zip(centers[1:], masses[1:], strict=True)]
    heavy = sorted((mode for mode in rivals if mode.mass >= _RIVAL_MASS), key=lambda mode: -mode.mass)
    return Modes(float(masses[0]), moments / (masses[0] + 1e-3), tuple(heavy))


def entropy(density: np.ndarray) -> float:
    return float(-(density * np.log(density + 1e-30)).sum())


def _palette(look: Look, box: Box) -> np.ndarray:
    """Root histograms of the colours in the upper and lower half of the box."""
    x, y, w, h = look.crop.box_to_patch(box)
    to_patch = np.array([[w / 20, 0, x + 0.12 * w], [0, h / 20, y + 0.12 * h]])
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    pixels = np.atleast_3d(cv2.warpAffine(look.patch, to_patch, (16, 16), flags=flags, borderMode=cv2.BORDER_REPLICATE))
    levels = pixels[..., :3].astype(np.intp) * 5 // 256
    bins = levels[..., 0] + 5 * levels[..., levels.shape[2] // 2] + 25 * levels[..., -1]
    bins[8:] += 125
    return np.sqrt(np.bincount(bins.ravel(), minlength=250) / 256)


class Witness:
    """Gathers each frame's evidence, and remembers how the first and the recent frames went."""

    def __init__(self, first_look: Look, first_box: Box) -> None:
        self._first_box, self._first_palette = first_box, _palette(first_look, first_box)
        self._palette = self._first_palette
        self._slow_size = np.log(first_box[2:])
        self._recent: dict[str, float] = {}
        self._slow: dict[str, float] = {}

    def measure(
        self, look: Look, location: Location, refined: Refinement, modes: Modes, usual: float, doubt: int
    ) -> Evidence:
        box, peak = refined.box, location.peak
        row, column = look.nearest_cell(box.center)
        palette = _palette(look, box)
        unit = np.array([box.w, box.h])
        size = np.log(unit)
        cues = {
            "weakness": min(max(usual - peak.strength, -2.0), 10.0),
            "missed": float(location.verdict is Verdict.MISSED),
            "doubt": math.log1p(min(doubt, 30)),
            "score": float(look.scores[row, column]),
            "first_score": float(look.first_scores[row, column]),
            "first_gap": float(look.first_scores[row, column] - look.first_scores.max()),
            "log_peak": math.log(look.density.max()),
            "mass": modes.mass,
            "entropy": entropy(look.density),
            "rival_mass": sum(mode.mass for mode in modes.rivals),
            "quality": float(look.proposals[4, peak.row, peak.column].clip(-5, 5))
            if look.proposals is not None
            else 0.0,
            "box_spread": float(np.linalg.slogdet(refined.covariance)[1]) / 8,
            "sharpness": min(refined.sharpness, 20.0),
            "agreement": float(iou(box, refined.measured)),
            "offset": min(float(np.linalg.norm((peak.center - box.center) / unit)), 1.0),
            "surprise": min(location.surprise, 8.0),
            "first_colours": float(palette @ self._first_palette),
            "colours": float(palette @ self._palette),
            "size_change": min(float(np.abs(size - self._slow_size).sum()), 1.5),
            "growth": float(np.clip((size - self._slow_size).sum(), -1.5, 1.5)),
            "aspect_change": min(abs(math.log(box.w / box.h * self._first_box.h / self._first_box.w)), 1.5),
            "log_size": math.log(min(box.size, 60)),
        }
        self._slow_size += 0.05 * (size - self._slow_size)
        if doubt == 0:
            self._palette = np.sqrt(0.97 * self._palette**2 + 0.03 * palette**2)
        for name, value in list(cues.items()):
            cues["recent_" + name] = self._recent[name] = 0.8 * self._recent.get(name, value) + 0.2 * value
            cues["slow_" + name] = self._slow[name] = 0.97 * self._slow.get(name, value) + 0.03 * value
        disagreement = np.r_[
            np.subtract(refined.measured.center, box.center) / unit, np.log(refined.measured[2:]) - size
        ]
        return Evidence(cues, refined.covariance, modes.covariance / np.outer(unit, unit), disagreement.clip(-1, 1))
