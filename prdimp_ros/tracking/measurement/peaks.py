"""The places in a response map where the target may be."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.models.architecture import PROPOSAL_REACH, PROPOSED_EDGES, PROPOSED_IOU
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.logistic import logistic
from prdimp_ros.tracking.measurement import constants as const
from prdimp_ros.tracking.measurement.response_map import ResponseMap

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_LEAST_LOG, _MOST_LOG = const.PROPOSAL_LOG_RANGE


class Peak(NamedTuple):
    row: int
    column: int
    center: np.ndarray
    """In the image."""
    strength: float
    """The filter's score plus the weighted log of the predicted IoU, in nats."""


def strengths(response: ResponseMap, settings: TrackerSettings) -> np.ndarray:
    """Each cell's `Peak.strength`."""
    if settings.mode == "paper":
        return response.scores
    scores = response.scores + settings.first_filter_weight * (response.first_scores - response.scores)
    logits = response.iou_logits
    return scores if logits is None else scores - settings.quality_weight * np.logaddexp(0, -logits)


def find_peaks(response: ResponseMap, values: np.ndarray, most: int = const.MOST_PEAKS) -> list[Peak]:
    """The highest local maxima of a map over the response's cells, best first, placed between cells."""
    values = values.astype(np.float32, copy=False)
    if most == 1:
        indices = [int(values.argmax())]
    else:
        maxima = np.flatnonzero(values >= cv2.dilate(values, _NEIGHBOURS))
        indices = maxima[np.argsort(-values.take(maxima), kind="stable")[:most]].tolist()
    (height, width), at, stride = values.shape, values.item, response.stride
    cells, places = [divmod(index, width) for index in indices], []
    for index, (row, column) in zip(indices, cells, strict=True):
        across = _vertex(at(index - 1), at(index), at(index + 1)) if 0 < column < width - 1 else 0.0
        down = _vertex(at(index - width), at(index), at(index + width)) if 0 < row < height - 1 else 0.0
        places.append((stride * (column + across), stride * (row + down)))
    centers = response.crop.point_to_image(places or np.zeros((0, 2)))
    return [Peak(row, column, center, at(row, column)) for (row, column), center in zip(cells, centers, strict=True)]


def peak_at(response: ResponseMap, point: tuple[float, float], settings: TrackerSettings) -> Peak:
    """A place that is given, whether or not the map has a maximum there."""
    row, column = response.nearest_cell(point)
    return Peak(row, column, np.array(point), float(strengths(response, settings)[row, column]))


def _vertex(before: float, top: float, after: float) -> float:
    """How far from a maximum the top of the parabola through it and its neighbours lies."""
    return (after - before) / max(2 * (2 * top - before - after), 1e-6)


def predicted_iou(response: ResponseMap, peak: Peak) -> float:
    """Of the box that the network proposes at a peak; 1 if it proposes none."""
    logits = response.iou_logits
    return 1.0 if logits is None else logistic(logits.item(peak.row, peak.column))


def trust(response: ResponseMap, peak: Peak) -> float:
    """How far a peak's box and look may be believed, from 0 to 1."""
    return min(1.0, predicted_iou(response, peak) / const.TRUSTED_IOU)


def first_frame_fit(response: ResponseMap, point: tuple[float, float]) -> float:
    """How well what is at a point fits the first frame's filter, and the reference that the map was made with."""
    cells, logits = cells_around(*response.nearest_cell(point)), response.iou_logits
    fits = response.first_scores[cells] / const.FIRST_SCORE_UNIT + (0 if logits is None else logits[cells])
    return float(fits.max())


def cells_around(row: int, column: int, reach: int = 1) -> tuple[slice, slice]:
    return slice(max(row - reach, 0), row + reach + 1), slice(max(column - reach, 0), column + reach + 1)


def proposed_box(response: ResponseMap, peak: Peak) -> Box | None:
    """The mean of the boxes that the cells round a peak propose, for a network that makes proposals."""
    if response.proposals is None:
        return None
    rows, columns = cells_around(peak.row, peak.column)
    scores, proposals = response.scores[rows, columns], response.proposals[:, rows, columns].reshape(5, -1)
    # Plain numbers, as nine cells are too few for NumPy to pay.
    reaches = np.exp(np.minimum(np.maximum(proposals[PROPOSED_EDGES], _LEAST_LOG), _MOST_LOG)).T.tolist()
    width, values = scores.shape[1], scores.ravel().tolist()
    highest, total, x, y, w, h = max(values), 0.0, 0.0, 0.0, 0.0, 0.0
    for index, (logit, (left, top, right, bottom)) in enumerate(
        zip(proposals[PROPOSED_IOU].tolist(), reaches, strict=True)
    ):
        weight = math.exp(values[index] - highest) * logistic(logit)
        x += weight * (response.stride * (columns.start + index % width) - PROPOSAL_REACH * left)
        y += weight * (response.stride * (rows.start + index // width) - PROPOSAL_REACH * top)
        total, w, h = total + weight, w + weight * (left + right), h + weight * (top + bottom)
    return response.crop.box_to_image((x / total, y / total, PROPOSAL_REACH * w / total, PROPOSAL_REACH * h / total))
