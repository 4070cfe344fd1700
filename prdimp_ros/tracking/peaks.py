"""The places in a patch where the target may be."""

from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.models.architecture import PROPOSAL_REACH
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Look, softmax

_MOST_PEAKS = 6
_GOOD_QUALITY = 0.7
_NEIGHBOURS = np.ones((3, 3), np.uint8)


class Peak(NamedTuple):
    row: int
    column: int
    center: np.ndarray
    """In the image."""
    strength: float
    """The filter's score plus the weighted log of the predicted overlap, in nats."""


def strengths(look: Look, settings: TrackerSettings) -> np.ndarray:
    if settings.mode == "paper":
        return look.scores
    scores = look.scores + settings.first_filter_weight * (look.first_scores - look.scores)
    return scores if look.proposals is None else scores - settings.quality_weight * np.logaddexp(0, -look.proposals[4])


def find_peaks(look: Look, values: np.ndarray) -> list[Peak]:
    """The highest local maxima of a map over the look's cells, best first, placed between cells."""
    values = values.astype(np.float32)
    rows, columns = np.nonzero(values >= cv2.dilate(values, _NEIGHBOURS))
    best = np.argsort(-values[rows, columns], kind="stable")[:_MOST_PEAKS]
    cells = list(zip(rows[best].tolist(), columns[best].tolist(), strict=True))
    places = [(_vertex(values[row], column), _vertex(values[:, column], row)) for row, column in cells]
    centers = look.crop.point_to_image(np.reshape(places, (-1, 2)) * look.stride)
    return [Peak(*cell, center, float(values[cell])) for cell, center in zip(cells, centers, strict=True)]


def peak_at(look: Look, point: tuple[float, float], settings: TrackerSettings) -> Peak:
    """A place that is given, whether or not the map has a maximum there."""
    row, column = look.nearest_cell(point)
    return Peak(row, column, np.array(point), float(strengths(look, settings)[row, column]))


def _vertex(line: np.ndarray, index: int) -> float:
    """The top of the parabola through a maximum and its neighbours."""
    if not 0 < index < len(line) - 1:
        return index
    before, top, after = line[index - 1 : index + 2].tolist()
    return index + (after - before) / max(2 * (2 * top - before - after), 1e-6)


def quality(look: Look, peak: Peak) -> float:
    """The overlap that the network predicts for its proposal at a peak; 1 if it makes none."""
    return 1.0 if look.proposals is None else float(np.exp(-np.logaddexp(0, -look.proposals[4, peak.row, peak.column])))


def first_fit(look: Look, point: tuple[float, float]) -> float:
    """How well what is at a point fits the first frame, which nothing learned since can sway."""
    row, column = look.nearest_cell(point)
    cells = window(Peak(row, column, np.array(point), 0.0), 1)
    return float((look.first_scores[cells] / 4 + (0 if look.proposals is None else look.proposals[4][cells])).max())


def trust(look: Look, peak: Peak) -> float:
    """How far a peak's box and look may be believed, from 0 to 1."""
    return min(1.0, quality(look, peak) / _GOOD_QUALITY)


def window(peak: Peak, reach: int) -> tuple[slice, slice]:
    return slice(max(peak.row - reach, 0), peak.row + reach + 1), slice(
        max(peak.column - reach, 0), peak.column + reach + 1
    )


def proposed_box(look: Look, peak: Peak) -> Box | None:
    """The mean of the boxes that the cells round a peak propose, for a network that makes proposals."""
    if look.proposals is None:
        return None
    rows, columns = window(peak, 1)
    values = look.proposals[:, rows, columns]
    weights = softmax(look.scores[rows, columns] - np.logaddexp(0, -values[4]))
    left, top, right, bottom = (PROPOSAL_REACH * np.exp(values[:4].clip(-4, 3)) * weights).sum((1, 2))
    x = look.stride * (columns.start + weights.sum(0) @ np.arange(weights.shape[1]))
    y = look.stride * (rows.start + weights.sum(1) @ np.arange(weights.shape[0]))
    return look.crop.box_to_image((x - left, y - top, left + right, top + bottom))
