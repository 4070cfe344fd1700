"""PyTorch modules as ONNX graphs."""

import inspect
import io
import logging
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch


def trace(
    module: torch.nn.Module,
    inputs: dict[str, torch.Tensor],
    outputs: Sequence[str],
    free_axes: dict[str, dict[int, str]] | None = None,
) -> bytes:
    """The graph of `module`, with batch norms folded."""
    # The TorchScript exporter takes a second, not ten, and needs no further package.
    exporter: dict[str, Any] = {"dynamo": False} if "dynamo" in inspect.signature(torch.onnx.export).parameters else {}
    graph: Any = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            module.eval(),
            tuple(inputs.values()),
            graph,
            input_names=list(inputs),
            output_names=list(outputs),
            dynamic_axes=free_axes,
            opset_version=17,
            **exporter,
        )
    return graph.getvalue()


def quantize(graph: bytes, samples: Iterable[dict[str, np.ndarray]], nodes: list[str] | None = None) -> bytes:
    """`graph`, or its named `nodes`, in int8, with the activation ranges that `samples` reach."""
    from onnxruntime import quantization

    remaining = iter(samples)

    class Reader(quantization.CalibrationDataReader):
        def get_next(self) -> Any:
            return next(remaining, None)

    logging.disable(logging.WARNING)  # it advises on the root logger
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "int8.onnx"
            quantization.quantize_static(
                onnx.load_from_string(graph),
                path,
                Reader(),
                per_channel=True,
                nodes_to_quantize=nodes,
                activation_type=quantization.QuantType.QUInt8,
            )
            return path.read_bytes()
    finally:
        logging.disable(logging.NOTSET)
