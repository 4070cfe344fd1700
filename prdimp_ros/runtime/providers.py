"""ONNX Runtime's execution providers for accelerators, and the options that each is given."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from prdimp_ros.errors import DeviceError

TENSORRT, CUDA, OPENVINO = "onnx-tensorrt", "onnx-cuda", "onnx-openvino"
_NAMES = {TENSORRT: "TensorrtExecutionProvider", CUDA: "CUDAExecutionProvider", OPENVINO: "OpenVINOExecutionProvider"}
ACCELERATED = tuple(_NAMES)
_OPENVINO_DEVICES = {"cpu": "CPU", "intel-gpu": "GPU", "intel-npu": "NPU"}

Providers = list[tuple[str, dict[str, Any]]]


class Accelerator(NamedTuple):
    backend: str
    device: str

    @property
    def provider(self) -> str:
        return _NAMES[self.backend]

    @property
    def package(self) -> str:
        return "onnxruntime-openvino" if self.backend == OPENVINO else "onnxruntime-gpu"

    def providers(self, threads: int, cache: Path | None) -> Providers:
        """Its own comes first. Compiled engines are kept in the folder `cache`."""
        if self.backend == OPENVINO:
            kind = _OPENVINO_DEVICES[self.device]
            properties = {"CACHE_DIR": str(cache)} if cache else {}
            if kind == "CPU":  # which would otherwise take every core, and bfloat16 where it can
                properties |= {"INFERENCE_NUM_THREADS": str(threads), "INFERENCE_PRECISION_HINT": "f32"}
            return [(self.provider, {"device_type": kind, "load_config": json.dumps({kind: properties})})]
        gpu = {"device_id": int(self.device.partition(":")[2] or 0)}
        if self.backend == CUDA:
            return [(self.provider, gpu)]
        kept = {"trt_engine_cache_enable": True, "trt_engine_cache_path": str(cache)} if cache else {}
        return [(self.provider, gpu | kept), (_NAMES[CUDA], gpu)]  # the latter takes what TensorRT cannot


def accelerators(backend: str, device: str) -> list[Accelerator]:
    """Those to try for a backend, in order. The plain CPU comes after them."""
    if backend == OPENVINO:
        if device != "auto" and device not in _OPENVINO_DEVICES:
            raise DeviceError(f"the {backend} backend runs on {', '.join(_OPENVINO_DEVICES)}, not on {device!r}")
        return [Accelerator(backend, "cpu" if device == "auto" else device)]
    is_cuda = re.fullmatch(r"cuda(:\d+)?", str(device))
    if backend not in ACCELERATED:
        return [Accelerator(CUDA, device)] if backend == "onnx" and is_cuda else []
    if device != "auto" and not is_cuda:
        raise DeviceError(f"the {backend} backend runs on cuda or cuda:N, not on {device!r}")
    return [Accelerator(each, device if is_cuda else "cuda") for each in dict.fromkeys((backend, CUDA))]
