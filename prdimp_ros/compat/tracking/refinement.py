"""Released parts of `tracking.locate` and `tracking.refine`."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np

from prdimp_ros.compat.renaming import with_old_arguments
from prdimp_ros.compat.tracking.appearance import Appearance
from prdimp_ros.geometry import AnyCrop, Box
from prdimp_ros.runtime.box_samples import normal_points
from prdimp_ros.runtime.runtime import BoxScorer
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking import paper
from prdimp_ros.tracking.measurement.peaks import Peak, trust
from prdimp_ros.tracking.measurement.response_map import ResponseMap, softmax
from prdimp_ros.tracking.motion.size import Size
from prdimp_ros.tracking.refinement import box_density, refiner
from prdimp_ros.tracking.refinement.box_density import Refinement
from prdimp_ros.tracking.refinement.estimate import Verdict


class Location(NamedTuple):
    verdict: Verdict
    peak: Peak
    crowding: float = 0.0


def locate_by_peaks(look: ResponseMap, last: Box, lost_peak: float) -> Location:
    return Location(*paper.locate_by_peaks(look, last, lost_peak))


class _ByScores(BoxScorer):
    """A released scorer had no `moments`, so they come from its `scores`."""

    def __init__(self, scorer: BoxScorer) -> None:
        self._scorer = scorer

    def scores(self, boxes: np.ndarray) -> np.ndarray:
        return self._scorer.scores(boxes)

    def ascend(self, boxes: np.ndarray, unit: Sequence[float], steps: int, length: float) -> np.ndarray:
        return self._scorer.ascend(boxes, unit, steps, length)

    def moments(self, box: Box, sigma: float, prior: float) -> np.ndarray:
        points = normal_points()
        scores = self.scores(box_density.displaced(box, sigma * points))
        weights = softmax(scores + (1 - prior) * (points**2).sum(1) / 2)
        return np.vstack([weights @ points, (points.T * weights) @ points])


def sample(scorer: BoxScorer, crop: AnyCrop, start: Box, sigma: float, prior: float = 0.0) -> Refinement:
    return box_density.sample(_ByScores(scorer), crop, start, sigma, prior)


class Refiner(refiner.Refiner):
    learn_margins = with_old_arguments(refiner.Refiner.learn_margins, look="response")
    keep = with_old_arguments(refiner.Refiner.keep, look="response")
    measure = with_old_arguments(refiner.Refiner.measure, look="response")

    def __init__(self, appearance: Appearance, first_box: Box, rng: np.random.Generator) -> None:
        model = SimpleNamespace(scorer=lambda look, around: _ByScores(appearance.scorer(look, around)))
        super().__init__(cast(Appearance, model), appearance.first_look.crop.box_to_patch(first_box), rng)
        self._size = Size.of(first_box)

    def refine(self, look: ResponseMap, location: Location, start: Box, settings: TrackerSettings) -> Refinement:
        """`measure`, with a sampled size steadied from call to call."""
        refined = self.measure(look, location.peak, start, settings)
        if refiner.uses_ascent(settings):
            return refined
        (cx, cy), last = refined.box.center, self._size._replace(w=start.w, h=start.h)
        self._size = last.followed(refined.box, trust(look, location.peak), location.crowding, settings.size_rate)
        return refined._replace(box=Box.from_center(cx, cy, self._size.w, self._size.h))
