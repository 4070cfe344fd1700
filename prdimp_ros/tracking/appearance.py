"""What is known of a target's look, and what one patch of a frame shows in that light."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import cv2
import numpy as np

from prdimp_ros.geometry import AnyCrop, Box, Crop
from prdimp_ros.runtime.runtime import BoxScorer, Features, Runtime
from prdimp_ros.runtime.window import Window
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.first_frame import first_samples
from prdimp_ros.tracking.memory import SampleWeights

_FIRST_STEPS, _RELEARNING_STEPS, _REFERENCE_RATE = 10, 4, 0.15
_GLANCE_MARGIN, _UNSEEN_SCORE = 0.5, -20.0  # in sizes, and in nats


@dataclass(frozen=True, eq=False)
class Look:
    crop: AnyCrop
    patch: np.ndarray
    """Of a glance, only the part that was seen."""
    features: Features
    scores: np.ndarray
    """The learned filter's scores, above their mean."""
    first_scores: np.ndarray
    """The same of the filter as it was on the first frame."""
    density: np.ndarray
    stride: int
    scorer: BoxScorer | None
    """Already made if the network has proposals, which locating needs."""
    proposals: np.ndarray | None

    @property
    def middle(self) -> tuple[float, float]:
        return self.crop.side / 2, self.crop.side / 2

    def upright_density(self) -> np.ndarray:
        """The density on the grid of `crop.upright`."""
        if not self.crop.turn:
            return self.density
        matrix = cv2.getRotationMatrix2D((self.crop.side / 2 / self.stride,) * 2, -math.degrees(self.crop.turn), 1)
        values = cv2.warpAffine(self.density, matrix, self.density.shape) + 1e-12
        return values / values.sum()

    def cell_to_image(self, column: float, row: float) -> np.ndarray:
        return self.crop.point_to_image((column * self.stride, row * self.stride))

    def nearest_cell(self, point: tuple[float, float]) -> tuple[int, int]:
        """Row and column."""
        column, row = (self.crop.point_to_patch(point) / self.stride).tolist()
        last = len(self.scores) - 1
        return round(min(max(row, 0), last)), round(min(max(column, 0), last))


def softmax(scores: np.ndarray) -> np.ndarray:
    values = np.exp(scores.astype(np.float64) - scores.max())
    return values / values.sum()


def _portrait(look: Look, box: Box) -> tuple[np.ndarray, tuple[float, float]]:
    x, y, w, h = look.crop.box_to_patch(box)
    margin = 0.15 * math.sqrt(w * h)
    left, top = (min(max(round(start - margin), 0), len(look.patch) - 1) for start in (x, y))
    picture = look.patch[top : max(round(y + h + margin), top + 1), left : max(round(x + w + margin), left + 1)]
    return picture, (picture.shape[1] * look.crop.scale, picture.shape[0] * look.crop.scale)


class Appearance:
    def __init__(
        self, runtime: Runtime, image: np.ndarray, crop: Crop, box: Box, capacity: int, rng: np.random.Generator
    ) -> None:
        self._runtime, self.patch_size = runtime, runtime.patch_size
        patch = crop.cut(image)
        features = runtime.features(patch)
        samples, boxes = first_samples(runtime, image, crop, box, features, rng)
        self._learner = runtime.learner(samples, boxes, capacity)
        self._weights = SampleWeights(len(samples), capacity)
        self._learner.descend(self._weights.values, _FIRST_STEPS)
        self._first_filter = self._learner.filter
        self._reference = self._recent = self._first_reference = runtime.reference(features, boxes[0])
        self.first_look = self._look(crop, patch, features)
        self.portrait = _portrait(self.first_look, box)
        """A picture of the target from a recent good frame, and its width and height in the image."""
        self.first_quality = 0.0
        """The logit of the overlap that the box head lately predicted from the first frame alone."""
        self.ask_the_first(self.first_look, box.center)

    def look(self, image: np.ndarray, crop: AnyCrop, made: tuple[np.ndarray, Features] | None = None) -> Look:
        """`made` is the crop's patch and its features, if they exist already."""
        if made:
            return self._look(crop, *made)
        patch = crop.cut(image)
        return self._look(crop, patch, self._runtime.features(patch))

    def glance(self, image: np.ndarray, crop: AnyCrop, box: Box) -> Look:
        """A look that sees only what is close to a `box`. All else counts as empty."""
        runtime, stride = self._runtime, self._runtime.architecture.stride
        window = Window.centred(crop.box_to_patch(box), _GLANCE_MARGIN, self.patch_size)
        patch = crop.cut(image, window)
        features, scorer = runtime.glance(patch, window, self._reference)
        whole, cells = runtime.center_scores(features, [self._learner.filter, self._first_filter]), window.cells(stride)
        scores, seen = np.full_like(whole, _UNSEEN_SCORE), whole[(..., *cells)]
        scores[(..., *cells)] = seen - seen.mean((1, 2), keepdims=True)
        proposals = np.full((5, *scores.shape[1:]), _UNSEEN_SCORE, np.float32)
        proposals[(..., *cells)] = scorer.proposals()
        return Look(crop, patch, features, scores[0], scores[1], softmax(scores[0]), stride, scorer, proposals)

    def _look(self, crop: AnyCrop, patch: np.ndarray, features: Features) -> Look:
        runtime = self._runtime
        scores = runtime.center_scores(features, [self._learner.filter, self._first_filter])
        learned, first = scores - scores.mean((1, 2), keepdims=True)
        scorer = runtime.box_scorer(features, self._reference) if runtime.architecture.has_proposals else None
        proposals = scorer.proposals() if scorer else None
        return Look(
            crop, patch, features, learned, first, softmax(learned), runtime.architecture.stride, scorer, proposals
        )

    def scorer(self, look: Look, around: Box) -> BoxScorer:
        """The box density near `around`, a box in the image."""
        return look.scorer or self._runtime.box_scorer(look.features, self._reference, look.crop.box_to_patch(around))

    def learn(self, look: Look, box: Box, frame: int, has_rival: bool, trust: float, settings: TrackerSettings) -> int:
        """Returns the slot of the memory that now holds this frame."""
        rate = settings.learning_rate * (2 if has_rival else 1) * trust
        slot = self._weights.add(rate, settings.first_frame_weight)
        self._learner.store(slot, look.features.center, look.crop.box_to_patch(box).center)
        if has_rival:
            self._learner.descend(self._weights.values, min(1, settings.update_steps))
        elif frame % settings.update_every == 0:
            self._learner.descend(self._weights.values, settings.update_steps)
        return slot

    def refresh_reference(self, look: Look, box: Box, trust: float, share: float) -> None:
        """Let the box head compare with a `share` of the recent looks, beside the first."""
        if self._runtime.architecture.has_proposals:
            seen = self._runtime.reference(look.features, look.crop.box_to_patch(box))
            self._recent = self._recent + _REFERENCE_RATE * trust * (seen - self._recent)
            mixed = self._first_reference + share * (self._recent - self._first_reference)
            self._reference = mixed / ((mixed * mixed).sum(-1)[..., None] + 1e-8) ** 0.5

    def ask_the_first(self, look: Look, point: tuple[float, float]) -> None:
        """Measure `first_quality` near a point."""
        if look.proposals is not None:
            row, column = look.nearest_cell(point)
            qualities = self._runtime.box_scorer(look.features, self._first_reference).proposals()[4]
            self.first_quality = float(qualities[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2].max())

    def forget(self, slots: Collection[int]) -> None:
        """Fit the filter anew without some samples."""
        self._weights.drop(slots)
        self._reference = self._recent = self._first_reference
        self._learner.restart(self._first_filter)
        self._learner.descend(self._weights.values, _RELEARNING_STEPS)

    def take_portrait(self, look: Look, box: Box) -> None:
        self.portrait = _portrait(look, box)
