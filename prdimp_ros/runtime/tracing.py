"""PyTorch modules as ONNX graphs."""

import inspect
import io
import warnings
from collections.abc import Sequence
from typing import Any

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
