"""The ONNX backend with its two large stages on an accelerator. The small ones cost less than a copy to a device."""

import logging
from collections.abc import Sequence

import numpy as np
import onnxruntime

from prdimp_ros.errors import DeviceError, first_line
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.cache import cached_graphs, engine_folder
from prdimp_ros.runtime.onnx_engine import OnnxEngine
from prdimp_ros.runtime.providers import Accelerator
from prdimp_ros.runtime.sessions import open_accelerated_session
from prdimp_ros.runtime.shipped import shipped_graphs

log = logging.getLogger(__name__)
_LARGE_STAGES = ("frame", "box_features")
_FINE_STRIDE = 8  # of the box head's first map, in every network


class AcceleratedEngine(OnnxEngine):
    """Raises a `DeviceError` if the accelerator cannot start. If it fails later, the CPU takes over."""

    def __init__(self, model: ModelFile, threads: int, int8: bool, accelerator: Accelerator) -> None:
        if accelerator.provider not in onnxruntime.get_available_providers():
            raise DeviceError(f"this ONNX Runtime lacks {accelerator.provider}; install {accelerator.package} instead")
        graphs = shipped_graphs(model, int8) or cached_graphs(model, int8, winograd=False)
        super().__init__(model, threads, int8, graphs)
        self._cpu_backend, (self.backend, self.device) = self.backend, accelerator
        # A device compiles or plans anew for each shape, so it is given only whole patches, one at a time.
        self.takes_windows = self.device == "cpu"
        self.takes_batches = False
        sides = {"patch": 1, "map_a": _FINE_STRIDE, "map_b": model.architecture.stride}
        shapes = {f"{name}_{axis}": model.patch_size // sides[name] for name in sides for axis in ("rows", "columns")}
        self._accelerated = {
            stage: open_accelerated_session(
                graphs[stage],
                threads,
                accelerator.providers(threads, engine_folder(graphs[stage], *accelerator, onnxruntime.__version__)),
                {"count": 1} | ({} if self.takes_windows else shapes),
            )
            for stage in _LARGE_STAGES
        }

    def run(self, stage: str, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        if session := self._accelerated.get(stage):
            try:
                return self._run(session, stage, inputs)
            except Exception as error:  # ONNX Runtime's share no base class
                self._give_up(error)
        return super().run(stage, *inputs)

    def _give_up(self, error: Exception) -> None:
        if self._accelerated:  # another target's thread may have come first
            self.fault = f"{self.backend} failed ({first_line(error)})"
            self._accelerated, self.backend, self.device = {}, self._cpu_backend, "cpu"
            log.warning("%s, so %s runs on the CPU", self.fault, self.backend)
