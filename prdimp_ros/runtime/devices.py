"""Choosing a device, without importing PyTorch where it could not use a GPU."""

import ctypes
import logging
import os
import re
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from prdimp_ros.errors import DeviceError, first_line

log = logging.getLogger(__name__)
_NO_GPU = (34, 100)  # CUDA_ERROR_STUB_LIBRARY and CUDA_ERROR_NO_DEVICE, as in a container that was given none


def import_torch() -> ModuleType:
    """PyTorch, with idle threads that sleep. OpenMP reads that policy only once, as PyTorch loads."""
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    import torch

    return torch


def has_fast_int8() -> bool:
    """Whether the processor has the vector instructions with which int8 is faster than float32."""
    try:
        flags = Path("/proc/cpuinfo").read_text().split()
    except OSError:
        return False
    return not {"avx2", "asimddp"}.isdisjoint(flags)


def resolve_device(name: str) -> str:
    """`cpu`, `cuda` or `cuda:N`; `auto` is CUDA where there is a GPU that PyTorch can compute on."""
    if name == "cpu":
        return name
    match = re.fullmatch(r"auto|cuda(?::(\d+))?", str(name))
    if not match:
        raise DeviceError(f"unknown device {name!r}: use auto, cpu, cuda or cuda:N")
    device = "cuda" if name == "auto" else name
    try:
        count = _cuda_devices()
        if int(match[1] or 0) < count:
            _try_kernels(device)
            return device
    except Exception as error:  # PyTorch raises many kinds, from its import on
        return fall_back(name, error)
    if name != "auto":
        advice = "use cpu or auto, or without PyTorch the backend onnx-cuda"
        raise DeviceError(f"device {name!r} is not available: PyTorch sees {count} CUDA devices; {advice}")
    return "cpu"


def fall_back(name: str, error: Exception) -> str:
    """The device to use after CUDA has failed with `error`. One that the user named is never replaced."""
    cause = first_line(error)
    advice = "install a PyTorch that is built for this GPU and driver, or choose the device cpu"
    if name != "auto":
        raise DeviceError(f"device {name!r} is not available, as CUDA fails ({cause}): {advice}") from error
    log.warning("CUDA fails (%s), so the CPU is used: %s", cause, advice)
    return "cpu"


def _cuda_devices() -> int:
    """Raises if there is a GPU that PyTorch cannot reach."""
    if (torch := sys.modules.get("torch")) and torch.cuda.is_available():
        return torch.cuda.device_count()
    if not find_spec("torch") or not _driver_has_a_gpu():
        return 0
    if _is_built_without_cuda():
        raise DeviceError("this PyTorch was built without it")
    torch = import_torch()
    torch.cuda.init()  # unlike `is_available`, it says what is wrong
    return torch.cuda.device_count()


def _driver_has_a_gpu() -> bool:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return driver.cuInit(0) not in _NO_GPU


def _is_built_without_cuda() -> bool:
    """Read from the text of `torch.version`, since importing that would load all of PyTorch."""
    spec = find_spec("torch")
    with suppress(OSError):
        text = Path(spec.origin).with_name("version.py").read_text() if spec and spec.origin else ""
        return bool(re.search(r"^cuda\b.*= None$", text, re.MULTILINE))
    return False


def _try_kernels(device: str) -> None:
    """One each of PyTorch's own, cuDNN's and cuBLAS's. A build for other GPUs sees this one, but has none for it."""
    torch = import_torch()
    ones = torch.ones(1, 1, 4, 4, device=device)
    (torch.conv2d(ones, ones, padding=1)[0, 0] @ ones[0, 0, :3]).sum().item()
