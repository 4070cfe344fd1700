"""What a backend provides. An `Array` is the backend's own tensor, and stays on its device."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

Array = Any

_MAPS, _FEATURES = ("map_a", "map_b"), ("features_a", "features_b")
SIGNATURES = {
    "frame": (("patch",), ("center", *_MAPS)),
    "first_filter": (("samples", "boxes"), ("filter",)),
    "reference": ((*_MAPS, "box"), ("reference",)),
    "box_features": ((*_MAPS, "reference"), _FEATURES),
    "box_scores": ((*_FEATURES, "boxes"), ("scores",)),
    "ascent_step": ((*_FEATURES, "boxes", "unit", "length"), ("moved",)),
    "identity": (("portraits",), ("embeddings",)),
    "center_scores": (("center", "filters"), ("responses",)),
    "box_moments": ((*_FEATURES, "box", "spread"), ("moments",)),
}
"""The names of each stage's inputs and outputs. Only a model with an identity network has `identity`."""
GPU_BATCHES = {"frame": 4, "identity": 8}
"""The most patches and portraits in one pass on a GPU. Each size up to these is warmed up, which costs start-up."""


class Learner(Protocol):
    """One target's centre filter and the samples that it is fitted to."""

    filter: Array
    """(1, C, 4, 4). A step replaces it, so an earlier value can be kept."""

    def store(self, slot: int, features: Array, center: Sequence[float]) -> None:
        """Put (1, C, H, W) features, with the target's centre in patch pixels, in a slot of the memory."""

    def descend(self, weights: np.ndarray, steps: int) -> None:
        """Steepest descent on the first `len(weights)` slots."""

    def restart(self, earlier_filter: Array) -> None:
        """Go on from another filter, with the same samples."""


class Engine(Protocol):
    device: str
    backend: str
    takes_batches: bool
    """Whether the stage `frame` takes several patches."""
    takes_windows: bool
    """Whether a part of a patch is cheaper than the whole, as on a CPU."""
    fault: str
    """Why it no longer runs where it started, if so."""

    def run(self, stage: str, *inputs: Array) -> Sequence[Array]:
        """The outputs of one of the stages in `SIGNATURES`."""

    def upload(self, values: np.ndarray) -> Array: ...

    def download(self, values: Array) -> np.ndarray: ...

    def join(self, arrays: Sequence[Array]) -> Array:
        """Concatenated along the first axis."""

    def correlate(self, features: Array, filters: Array) -> Array:
        """(F, H', W') scores of (F, C, 4, 4) filters on (1, C, H, W) features."""

    def learner(self, first_filter: Array, sample_shape: Sequence[int], capacity: int) -> Learner: ...
