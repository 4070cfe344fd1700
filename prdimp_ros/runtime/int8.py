"""Networks in int8, with the range of each activation taken from sample patches."""

import logging
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import onnx
from onnxruntime import quantization

from prdimp_ros.runtime.rounding import round_weights

_QUANTIZED = ("Conv", "Clip", "Relu", "Add", "MaxPool")


def quantize(graph: bytes, patches: Iterable[np.ndarray], whole: bool = False) -> bytes:
    """The backbone of a graph whose input is `patch`, or the `whole` graph, in int8."""
    return quantize_nodes(graph, ({"patch": patch} for patch in patches), None if whole else ("/backbone/",))


def quantize_nodes(graph: bytes, samples: Iterable[dict[str, np.ndarray]], prefixes: tuple[str, ...] | None) -> bytes:
    """The layers whose names start with one of `prefixes`, and the ReLU after each. None takes all."""
    model, samples = onnx.load_from_string(graph), list(samples)
    nodes, remaining = model.graph.node, iter(samples)
    chosen = [node for node in nodes if node.name.startswith(prefixes or "") and node.op_type in _QUANTIZED]
    outputs = {node.output[0] for node in chosen}
    chosen += [node for node in nodes if node.op_type == "Relu" and node.input[0] in outputs]
    round_weights(model, [node for node in chosen if node.op_type == "Conv"], samples)

    class Reader(quantization.CalibrationDataReader):
        def get_next(self) -> Any:
            return next(remaining, None)

    root = logging.getLogger()
    root.addFilter(silence := lambda _: False)  # it advises on the root logger
    try:
        with tempfile.TemporaryDirectory() as folder:
            source, path = Path(folder) / "float.onnx", Path(folder) / "int8.onnx"
            onnx.save(model, source)  # ONNX Runtime 1.18 loses the weights of a graph that is given in memory
            quantization.quantize_static(
                source,
                path,
                Reader(),
                per_channel=True,
                reduce_range=True,  # with weights of all 8 bits, AVX2's sums of two products overflow
                nodes_to_quantize=[node.name for node in chosen] if prefixes else None,
                activation_type=quantization.QuantType.QUInt8,
            )
            return path.read_bytes()
    finally:
        root.removeFilter(silence)


def synthetic_patches(side: int, count: int = 12) -> Iterator[np.ndarray]:
    """Overlapping shapes of all sizes, which excite a network much as photographs do."""
    rng = np.random.RandomState(0)
    for index in range(count):
        patch = np.full((side, side, 3), 127, np.uint8)
        for radius in np.sort(2 / rng.uniform(0.02, 1, 60 + 60 * index))[::-1]:
            colour = np.clip(rng.uniform(0, 255) + rng.normal(0, 15 + 4 * index, 3), 0, 255).tolist()
            center, axes = (rng.randint(0, side, 2).tolist(), (radius * rng.uniform(0.3, 2, 2)).astype(int).tolist())
            cv2.ellipse(patch, center, axes, rng.uniform(0, 180), 0, 360, colour, -1, cv2.LINE_AA)
        yield cv2.GaussianBlur(patch, (0, 0), 0.4 + 0.5 * (index % 3))[None]
