"""Rounding convolutions' weights to few bits, so that their outputs change as little as they can.

Weights are rounded in turn, and those still to come make up for each error as far as their inputs are correlated
(Frantar et al., GPTQ, 2023). The bias comes last, and takes what is left.
"""

import copy
from collections import Counter
from collections.abc import Sequence

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view
from onnx import numpy_helper

from prdimp_ros.runtime.sessions import open_session

_STEPS = 64  # each side of zero, in ONNX Runtime's reduced range
_DAMPING = 0.02  # of the inputs' mean variance
_MOST_INPUTS, _PLACES = 1200, 3000  # of a layer that is worth the time, and places at which each is read


def round_weights(
    model: onnx.ModelProto, convolutions: Sequence[onnx.NodeProto], samples: Sequence[dict[str, np.ndarray]]
) -> None:
    """In place. The weights stay floats, on the grid that quantising by channel will choose."""
    readers = Counter(name for node in model.graph.node for name in node.input)  # export shares equal tensors
    tensors = {tensor.name: tensor for tensor in model.graph.initializer if readers[tensor.name] == 1}
    stored = {name: numpy_helper.to_array(tensor) for name, tensor in tensors.items()}
    layers = [node for node in convolutions if len(node.input) == 3 and {*node.input[1:]} <= stored.keys()]
    layers = [node for node in layers if stored[node.input[1]][0].size <= _MOST_INPUTS]
    if not layers:
        return
    probe, names = copy.deepcopy(model), sorted({node.input[0] for node in layers})
    del probe.graph.output[:]
    probe.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    session, rng, seen = open_session(probe.SerializeToString(), 1), np.random.RandomState(0), []
    for sample in samples:
        inputs, places = dict(zip(names, session.run(None, sample), strict=True)), -(-_PLACES // len(samples))
        seen.append([_windows(inputs[node.input[0]], stored[node.input[1]].shape, places, rng) for node in layers])
    for node, windows in zip(layers, zip(*seen, strict=True), strict=True):
        _, weight, bias = node.input
        for name, values in zip(
            (weight, bias), _rounded(stored[weight], stored[bias], np.hstack(windows)), strict=True
        ):
            tensors[name].CopyFrom(numpy_helper.from_array(values.astype(np.float32), name))


def _windows(values: np.ndarray, shape: Sequence[int], places: int, rng: np.random.RandomState) -> np.ndarray:
    """(groups, places, inputs): what a kernel of a `shape` reads at random places."""
    _, channels, height, width = shape
    if height * width > 1:
        values = np.pad(values, ((0, 0), (0, 0), (height // 2,) * 2, (width // 2,) * 2))
    windows = sliding_window_view(values[0], (height, width), (1, 2))
    rows, columns = (rng.randint(0, side, places) for side in windows.shape[1:3])
    picked = windows[:, rows, columns].reshape(-1, channels, places, height * width)
    return picked.transpose(0, 2, 1, 3).reshape(len(picked), places, -1)


def _rounded(weight: np.ndarray, bias: np.ndarray, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups, places, inputs = windows.shape
    exact, mean = weight.reshape(groups, -1, inputs).astype(float), windows.mean(1, keepdims=True)
    windows = windows - mean
    spread = (windows.transpose(0, 2, 1) @ windows).astype(float) / places
    spread += np.eye(inputs) * (_DAMPING * spread.trace(0, 1, 2) / inputs + 1e-8)[:, None, None]
    shares = np.linalg.cholesky(np.linalg.inv(spread))
    shares /= shares.diagonal(0, 1, 2)[:, None]
    largest = np.abs(exact).max(2)
    step, rounded, errors = largest / _STEPS + 1e-30, exact.copy(), np.zeros_like(exact)
    for index in range(inputs):
        wanted = exact[..., index] - (errors[..., :index] @ shares[:, index, :index, None])[..., 0]
        is_free = np.abs(exact[..., index]) < largest  # the largest sets the grid
        rounded[..., index][is_free] = ((wanted / step).round().clip(-_STEPS, _STEPS) * step)[is_free]
        errors[..., index] = wanted - rounded[..., index]
    return rounded.reshape(weight.shape), bias + ((exact - rounded) * mean).sum(2).ravel()
