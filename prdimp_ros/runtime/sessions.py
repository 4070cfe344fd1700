"""ONNX Runtime sessions that leave the processor to others between frames."""

import onnxruntime


def open_session(graph: bytes | str, threads: int) -> onnxruntime.InferenceSession:
    onnxruntime.disable_telemetry_events()  # for programs that imported it before this package could turn that off
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
