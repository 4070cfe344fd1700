"""ONNX Runtime sessions that leave the processor to others between frames."""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout

import onnxruntime

from prdimp_ros.errors import DeviceError, first_line
from prdimp_ros.runtime.providers import Providers


def open_session(graph: bytes | str, threads: int, has_arena: bool = True) -> onnxruntime.InferenceSession:
    """An arena keeps a session's scratch memory for itself. Without one, sessions that take turns share the heap."""
    options = _options(threads)
    options.enable_cpu_mem_arena = has_arena
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def open_accelerated_session(
    graph: bytes, threads: int, providers: Providers, sides: Mapping[str, int]
) -> onnxruntime.InferenceSession:
    """On the first of the `providers`, or a `DeviceError`. `sides` fixes the free axes of those names."""
    options, (wanted, _) = _options(threads), providers[0]
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC  # it has its own fusions
    for name, side in sides.items():
        options.add_free_dimension_override_by_name(name, side)
    try:
        # Left to itself, it goes on with the next provider, and says so on the output that may hold a track's CSV.
        with redirect_stdout(io.StringIO()):
            session = onnxruntime.InferenceSession(graph, options, providers=providers, enable_fallback=0)
    except Exception as error:  # ONNX Runtime's share no base class
        raise DeviceError(f"{wanted} fails ({first_line(error)})") from error
    if session.get_providers()[0] != wanted:
        raise DeviceError(f"{wanted} does not load; its libraries or its driver may be missing")
    session.disable_fallback()
    return session


def _options(threads: int) -> onnxruntime.SessionOptions:
    onnxruntime.disable_telemetry_events()  # for programs that imported it before this package could turn that off
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return options
