"""PyTorch modules as ONNX graphs."""

import inspect
import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import torch

_ROWS_AXIS = {"patch": 1, "center": 2, "map_a": 2, "map_b": 2, "features_a": 2, "features_b": 2}


def free_sides(inputs: Iterable[str]) -> dict[str, dict[int, str]]:
    """The axes that let the pictures and maps among `inputs` have any height and width."""
    named = ((name, _ROWS_AXIS[name]) for name in inputs if name in _ROWS_AXIS)
    return {name: {axis: f"{name}_rows", axis + 1: f"{name}_columns"} for name, axis in named}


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
