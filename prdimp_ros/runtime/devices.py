"""Choosing a device, without importing PyTorch where there can be no GPU."""

import ctypes
import re
import sys
from importlib.util import find_spec
from pathlib import Path

from prdimp_ros.errors import DeviceError


def _cuda_devices() -> int:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0
    if not find_spec("torch"):
        return 0
    import torch

    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def has_fast_int8() -> bool:
    """Whether the processor has the vector instructions with which int8 is faster than float32."""
    try:
        flags = Path("/proc/cpuinfo").read_text().split()
    except OSError:
        return False
    return not {"avx2", "asimddp"}.isdisjoint(flags)


def resolve_device(name: str) -> str:
    """`cpu`, `cuda` or `cuda:N`; `auto` is CUDA where there is a GPU."""
    if name == "cpu":
        return name
    if name == "auto":
        return "cuda" if _cuda_devices() else "cpu"
    match = re.fullmatch(r"cuda(?::(\d+))?", str(name))
    if not match:
        raise DeviceError(f"unknown device {name!r}: use auto, cpu, cuda or cuda:N")
    count = _cuda_devices()
    if int(match[1] or 0) >= count:
        raise DeviceError(f"device {name!r} is not available: PyTorch sees {count} CUDA devices; use cpu or auto")
    return name
