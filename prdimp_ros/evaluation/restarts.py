"""Accuracy, robustness and expected average overlap (EAO) under VOT's restart protocol."""

from typing import NamedTuple

import numpy as np

from prdimp_ros.evaluation.metrics import mean
from prdimp_ros.evaluation.polygons import polygon_overlap
from prdimp_ros.evaluation.protocols import true_outline
from prdimp_ros.evaluation.track import Event, Track
from prdimp_ros.io.datasets import Labels

BURN_IN = 10
EAO_LENGTHS = np.arange(100, 357)
"""VOT2018's. A length counts the frame that the tracker was started on; the average does not."""


class RestartScore(NamedTuple):
    settled: np.ndarray
    """The overlaps that count toward accuracy."""
    failures: int
    frames: int
    overlap_sums: np.ndarray
    """For each of `EAO_LENGTHS`, the sum of the average overlaps of the runs that count."""
    runs: np.ndarray
    """For each, how many count: those that failed, padded with zeros, and those that are long enough."""


def restart_overlaps(track: Track, labels: Labels, size: tuple[int, int]) -> np.ndarray:
    values = np.where(track.events == Event.FAILURE, 0.0, np.nan)
    for frame in np.flatnonzero((track.events == Event.UPDATE) & ~np.isnan(labels.boxes[:, 0])).tolist():
        values[frame] = polygon_overlap(track.boxes[frame], true_outline(labels, frame), size)
    return values


def restart_score(events: np.ndarray, overlaps: np.ndarray) -> RestartScore:
    settled = (events == Event.UPDATE) & ~np.isnan(overlaps)
    sums, runs = np.zeros((2, len(EAO_LENGTHS)))
    starts = np.flatnonzero(events == Event.INIT).tolist()
    for start, end in zip(starts, [*starts[1:], len(events)], strict=False):
        settled[start : start + BURN_IN] = False
        run = np.nan_to_num(overlaps[start + 1 : end])[: EAO_LENGTHS[-1]]
        totals = np.cumsum(np.pad(run, (0, EAO_LENGTHS[-1] - len(run))))
        counts = (events[start:end] == Event.FAILURE).any() | (end - start >= EAO_LENGTHS)
        sums += counts * totals[EAO_LENGTHS - 2] / (EAO_LENGTHS - 1)
        runs += counts
    return RestartScore(overlaps[settled], int((events == Event.FAILURE).sum()), len(events), sums, runs)


def expected_overlap_curve(scores: list[RestartScore]) -> np.ndarray:
    """NaN past the longest sequence, where only failed runs could count."""
    runs = np.sum([score.runs for score in scores], 0)
    known = (runs > 0) & (max(score.frames for score in scores) >= EAO_LENGTHS)
    return np.sum([score.overlap_sums for score in scores], 0) / np.where(known, runs, np.nan)


def restart_figures(scores: list[RestartScore]) -> dict[str, float]:
    failures = sum(score.failures for score in scores)
    return {
        "eao": mean(expected_overlap_curve(scores)),
        "accuracy": mean(np.concatenate([score.settled for score in scores])),
        "robustness": 100 * failures / sum(score.frames for score in scores),
        "failures": failures,
    }
