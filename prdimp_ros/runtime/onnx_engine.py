"""The CPU backend: ONNX Runtime for the network and NumPy for the filter."""

from collections.abc import Mapping, Sequence
from typing import NoReturn

import numpy as np
from onnxruntime import InferenceSession

from prdimp_ros.errors import PrdimpError
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.cache import cached_graphs
from prdimp_ros.runtime.engine import SIGNATURES, Learner
from prdimp_ros.runtime.numpy_filter import Correlator, NumpyLearner, step_constants
from prdimp_ros.runtime.sessions import open_session
from prdimp_ros.runtime.shipped import shipped_graphs
from prdimp_ros.runtime.threads import is_side_by_side


class OnnxEngine:
    device = "cpu"

    def __init__(self, model: ModelFile, threads: int, int8: bool, graphs: Mapping[str, bytes] | None = None) -> None:
        self.backend, self.fault = "onnx-int8" if int8 else "onnx", ""
        self._graphs = graphs or shipped_graphs(model, int8) or cached_graphs(model, int8)
        self._threads, self._sessions = threads, dict[tuple[str, int], InferenceSession]()
        # Targets side by side get a second set of sessions, unless the model is too large to hold twice.
        self._threads_side_by_side = 1 if model.architecture.capabilities.is_small else threads
        self._inputs: dict[str, list[str]] = {}
        self.takes_windows, self.takes_batches = True, model.architecture.has_proposals
        self._architecture = architecture = model.architecture
        self._decay, self._step_length = step_constants(model)
        self._correlator = Correlator(model.patch_size // architecture.stride, architecture.filter_dilation)

    def __deepcopy__(self, memo: object) -> "OnnxEngine":
        """Its answers never change, so copies of a tracker share it."""
        return self

    def __reduce__(self) -> NoReturn:
        raise PrdimpError(
            "a Tracker cannot be pickled, as ONNX Runtime's sessions cannot: make one in the other process with "
            "Tracker(model, ...), or within this process use spawn() or copy.deepcopy()"
        )

    def run(self, stage: str, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        key = stage, self._threads_side_by_side if is_side_by_side() else self._threads
        if key not in self._sessions:
            self._sessions[key] = open_session(self._graphs[stage], key[1], has_arena=False)
        return self._run(self._sessions[key], stage, inputs)

    def _run(self, session: InferenceSession, stage: str, inputs: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        if stage not in self._inputs:  # export drops those that a network does not use
            self._inputs[stage] = [each.name for each in session.get_inputs()]
        given = dict(zip(SIGNATURES[stage][0], inputs, strict=True))
        return session.run(None, {name: np.ascontiguousarray(given[name]) for name in self._inputs[stage]})

    def upload(self, values: np.ndarray) -> np.ndarray:
        return values

    def download(self, values: np.ndarray) -> np.ndarray:
        return values

    def join(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(arrays)

    def correlate(self, features: np.ndarray, filters: np.ndarray) -> np.ndarray:
        channels = features.shape[1]
        return self._correlator.forward(features.reshape(1, channels, -1), filters.reshape(len(filters), channels, -1))

    def learner(self, first_filter: np.ndarray, sample_shape: Sequence[int], capacity: int) -> Learner:
        return NumpyLearner(first_filter, sample_shape, capacity, self._architecture, self._decay, self._step_length)
