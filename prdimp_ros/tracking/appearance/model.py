"""The target's online filter and the box head's reference, and what they make of a patch."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import AnyCrop, Box, Crop
from prdimp_ros.models.architecture import PROPOSED_IOU
from prdimp_ros.runtime.engine import Array
from prdimp_ros.runtime.runtime import BoxScorer, Features, Runtime
from prdimp_ros.runtime.window import Window
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import constants as const
from prdimp_ros.tracking.appearance.first_frame import first_samples
from prdimp_ros.tracking.appearance.memory import SampleWeights
from prdimp_ros.tracking.appearance.template import Template
from prdimp_ros.tracking.measurement.peaks import cells_around, first_frame_fit
from prdimp_ros.tracking.measurement.response_map import ResponseMap, softmax


class View(NamedTuple):
    """A patch that the filter is fitted to, with the target's box in it and its share of the loss."""

    patch: np.ndarray
    box: Box
    weight: float


class Checkpoint(NamedTuple):
    """What the model had learned at one time, beside the samples in its memory."""

    filter: Array
    reference: Array
    recent_reference: Array
    template: Template


class AppearanceModel:
    def __init__(
        self, runtime: Runtime, image: np.ndarray, crop: Crop, box: Box, capacity: int, rng: np.random.Generator
    ) -> None:
        self._runtime, self.patch_size = runtime, runtime.patch_size
        patch = crop.cut(image)
        features = runtime.features(patch)
        samples, boxes = first_samples(runtime, image, crop, box, features, rng)
        self._learner = runtime.learner(samples, boxes, capacity)
        self.memory = SampleWeights(len(samples), capacity)
        self._first_view, self._first_count = (patch, boxes[0]), len(samples)
        self._views: dict[int, tuple[np.ndarray, Box]] = {}
        """What each later slot of the memory was made from, for saving the target."""
        self._learner.descend(self.memory.values, const.FIRST_STEPS)
        self._first_filter, self.due_steps = self._learner.filter, 0
        self._reference = self._recent = self._first_reference = runtime.reference(features, crop.box_to_patch(box))
        self.first_response = self.respond_to(crop, patch, features)
        self.template = Template.cut(self.first_response, box)
        """From a recent good frame."""
        self.first_iou_logit = 0.0
        """Of the IoU that the box head lately predicted from the first frame's reference alone."""
        self.measure_first_iou(self.first_response, box.center)

    def respond(
        self, image: np.ndarray, crop: AnyCrop, batched: tuple[np.ndarray, Features] | None = None
    ) -> ResponseMap:
        """Run the network and the filter on a crop. `batched` is its patch and features, if they exist already."""
        return self.respond_to(crop, *(batched or [crop.cut(image)]))

    def respond_to(self, crop: AnyCrop, patch: np.ndarray, features: Features | None = None) -> ResponseMap:
        runtime, architecture = self._runtime, self._runtime.architecture
        features = features or runtime.features(patch)
        learned, first = runtime.responses(features, self._learner.filter, self._first_filter)
        scorer = runtime.box_scorer(features, self._reference) if architecture.has_proposals else None
        proposals = scorer.proposals() if scorer else None
        return ResponseMap(
            crop, patch, features, learned, first, softmax(learned), architecture.stride, scorer, proposals
        )

    def respond_near(self, image: np.ndarray, crop: AnyCrop, box: Box) -> ResponseMap:
        """`respond` for the fast path: it sees only what is close to a `box`, and all else counts as empty."""
        runtime, stride = self._runtime, self._runtime.architecture.stride
        window = Window.centred(crop.box_to_patch(box), const.WINDOW_MARGIN, self.patch_size)
        patch, (rows, columns), side = crop.cut(image, window), window.cells(stride), self.patch_size // stride
        features, scorer = runtime.window_features(patch, window, self._reference)
        proposed = scorer.proposals()
        maps = np.full((2 + len(proposed), side, side), const.UNSEEN_SCORE, np.float32)
        maps[:2, rows, columns] = runtime.responses(features, self._learner.filter, self._first_filter)
        maps[2:, rows, columns] = proposed
        return ResponseMap(crop, patch, features, maps[0], maps[1], softmax(maps[0]), stride, scorer, maps[2:])

    def scorer(self, response: ResponseMap, around: Box) -> BoxScorer:
        """The box density near `around`, a box in the image."""
        if response.scorer:
            return response.scorer
        return self._runtime.box_scorer(response.features, self._reference, response.crop.box_to_patch(around))

    def learn(
        self,
        response: ResponseMap,
        box: Box,
        frame: int,
        is_hard_negative: bool,
        trust: float,
        settings: TrackerSettings,
    ) -> int:
        """Store a sample, and note the optimiser's steps that are due. Returns the sample's slot in the memory."""
        rate = settings.learning_rate * (const.HARD_NEGATIVE_GAIN if is_hard_negative else 1) * trust
        slot = self.memory.add(rate, settings.first_frame_weight)
        self._learner.store(slot, response.features.center, response.crop.box_to_patch(box).center)
        self._views[slot] = response.patch, response.crop.box_to_patch(box)
        if is_hard_negative:
            self.due_steps = max(self.due_steps, min(1, settings.update_steps))
        elif frame % settings.update_every == 0:
            self.due_steps = settings.update_steps
        return slot

    def optimize(self) -> None:
        """Take the steps that are due."""
        steps, self.due_steps = self.due_steps, 0
        if steps:
            self._learner.descend(self.memory.values, steps)

    def forget(self, slots: Collection[int]) -> None:
        """Fit the filter anew without some samples."""
        self.memory.drop(slots)
        self._reference = self._recent = self._first_reference
        self._learner.restart(self._first_filter)
        self._learner.descend(self.memory.values, const.RELEARNING_STEPS)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self._learner.filter, self._reference, self._recent, self.template)

    def roll_back(self, checkpoint: Checkpoint, slots: Collection[int]) -> None:
        """`slots` hold the samples that were learned since."""
        earlier_filter, self._reference, self._recent, self.template = checkpoint
        self.memory.drop(slots)
        self._learner.restart(earlier_filter)

    def refresh_reference(self, response: ResponseMap, box: Box, trust: float, share: float) -> None:
        """Let the box head compare with a `share` of the recent frames, beside the first."""
        if self._runtime.architecture.has_proposals:
            seen = self._runtime.reference(response.features, response.crop.box_to_patch(box))
            self._recent = self._recent + const.REFERENCE_RATE * trust * (seen - self._recent)
            mixed = self._first_reference + share * (self._recent - self._first_reference)
            self._reference = mixed / ((mixed * mixed).sum(-1)[..., None] + 1e-8) ** 0.5

    def measure_first_iou(self, response: ResponseMap, point: tuple[float, float]) -> None:
        """Measure `first_iou_logit` near a point."""
        if response.proposals is not None:
            logits = self._runtime.box_scorer(response.features, self._first_reference).proposals()[PROPOSED_IOU]
            self.first_iou_logit = float(logits[cells_around(*response.nearest_cell(point))].max())

    def first_fit(self, response: ResponseMap, point: tuple[float, float]) -> float:
        """How well what is at a point fits the first frame, which nothing learned since can sway."""
        if response.proposals is not None:
            proposals = self._runtime.box_scorer(response.features, self._first_reference).proposals()
            response = replace(response, proposals=proposals)
        return first_frame_fit(response, point)

    def views(self, without: Collection[int] = ()) -> list[View]:
        """The first frame's, which stands for all its augmentations, and then those that count in the memory."""
        weights = self.memory.values
        slots = (slot for slot in self._views if weights[slot] and slot not in without)
        later = (View(*self._views[slot], float(weights[slot])) for slot in slots)
        return [View(*self._first_view, float(weights[: self._first_count].sum())), *later]

    def learned(self, checkpoint: Checkpoint | None = None) -> tuple[Array, Array, Array]:
        """The first filter, a later one, and the box head's reference: by default, those of the present."""
        then = checkpoint or self.checkpoint()
        return self._first_filter, then.filter, then.reference

    def restore(self, views: Sequence[View], first_filter: Array, last_filter: Array, reference: Array) -> None:
        """Take over another model's `views`, lightest first, and what it `learned`. This one started on the first."""
        (first, *later), count = views, self._first_count
        self._first_view, self._first_filter = (first.patch, first.box), first_filter
        self._reference = self._recent = reference
        self._learner.restart(last_filter)
        for view in later:
            slot, response = self.memory.add(0.5, 0.0), self.respond_to(Crop(0, 0, 1, self.patch_size), view.patch)
            self._learner.store(slot, response.features.center, view.box.center)
            self._views[slot], self.template = (view.patch, view.box), Template.cut(response, view.box)
        weights = np.array([first.weight / count] * count + [view.weight for view in later])
        self.memory.values = weights / weights.sum()
