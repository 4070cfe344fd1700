"""Two models' tracks of the same clips: their figures, how sure each difference is, and which model is better."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from prdimp_ros.evaluation.metrics import expected_calibration_error, mean, rows_by_video
from prdimp_ros.evaluation.scoring import Scored, confidence_and_hits

LOWER_IS_BETTER = ("wrong", "calibration_error")
DECISIVE = ("success_auc", "followed", "wrong")
"""A clear loss in any of these makes a model worse. The confidence can be fitted again without training."""
_NEGLIGIBLE = 0.001  # a share; a change that is smaller, however steady, does not show in the table
_STUDENT = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 7: 2.365, 10: 2.228, 20: 2.086, math.inf: 1.96}
"""The 97.5% point of Student's t by its degrees of freedom. Between them, it is near linear in their inverse."""


class Verdict(str, Enum):
    BETTER = "better"
    NO_BETTER = "no_better"
    WORSE = "worse"
    UNJUDGED = "unjudged"


class Change(NamedTuple):
    """Of one figure. `low` and `high` bound `after - before` with 95% confidence. NaN with nothing to count."""

    before: float
    after: float
    low: float
    high: float

    @property
    def direction(self) -> int:
        """1 for a clear rise, -1 for a clear fall, and else 0."""
        return int(self.low > 0) - int(self.high < 0) if abs(self.low + self.high) / 2 >= _NEGLIGIBLE else 0


def changes(before: list[Scored], after: list[Scored], units: Sequence[Hashable]) -> dict[str, Change]:
    """Clips with equal `units` are not independent of each other."""
    old, new = _figures(before), _figures(after)
    return {key: paired_change(old[key], new[key], units) for key in old}


def paired_change(
    before: Callable[[list[int]], float], after: Callable[[list[int]], float], units: Sequence[Hashable]
) -> Change:
    """From two figures of any choice of clips, by the jackknife and Student's t.

    The percentile bootstrap of `prdimp eval` is far too narrow for the handful of units that there often are.
    """
    rows, groups = list(range(len(units))), rows_by_video(units)
    old, new = before(rows), after(rows)
    rests = ([row for row in rows if row not in group] for group in groups if len(groups) > 1)
    without = np.array([after(rest) - before(rest) for rest in rests])
    if not (degrees := max(len(without) - 1, 0)):
        return Change(old, new, math.nan, math.nan)
    factor = np.interp(-1 / degrees, [-1 / each for each in _STUDENT], list(_STUDENT.values()))
    margin = float(factor * np.sqrt(degrees * without.var()))
    return Change(old, new, new - old - margin, new - old + margin)


def losses(figures: Mapping[str, Change]) -> list[str]:
    """The figures that got worse by more than their noise."""
    return [key for key, change in figures.items() if change.direction == (1 if key in LOWER_IS_BETTER else -1)]


def verdict_of(figures: Mapping[str, Change]) -> Verdict:
    if set(losses(figures)) & set(DECISIVE):
        return Verdict.WORSE
    return Verdict.BETTER if figures["success_auc"].direction > 0 else Verdict.NO_BETTER


def _figures(runs: list[Scored]) -> dict[str, Callable[[list[int]], float]]:
    """As `scoring.figures` defines them, but quick to take over many choices of the runs."""
    aucs = np.array([run.curves["success"].mean() for run in runs])
    ratios = [run.conduct.ratios() for run in runs]
    stated = [confidence_and_hits([run]) for run in runs]

    def ratio(key: str, rows: list[int]) -> float:
        counted, out_of = np.sum([ratios[row][key] for row in rows], 0).tolist()
        return counted / out_of if out_of else math.nan

    def calibration_error(rows: list[int]) -> float:
        confidence, hits = map(np.concatenate, zip(*(stated[row] for row in rows), strict=True))
        return expected_calibration_error(confidence, hits)

    return {
        "success_auc": lambda rows: mean(aucs[rows]),
        "followed": lambda rows: ratio("followed", rows),
        "wrong": lambda rows: ratio("wrong", rows),
        "calibration_error": calibration_error,
    }
