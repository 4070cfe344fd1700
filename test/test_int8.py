"""int8 graphs against the float ones that they came from."""

import numpy as np
import onnx
import torch
from torch import nn

from prdimp_ros.runtime import int8
from prdimp_ros.runtime.sessions import open_session
from prdimp_ros.runtime.tracing import trace


def error(network, patches):
    graph = trace(network, {"patch": torch.from_numpy(patches[0])}, ["out"])
    quantized = int8.quantize(graph, patches[1:], whole=True)
    exact, rough = (open_session(each, 1).run(None, {"patch": patches[0]})[0] for each in (graph, quantized))
    return np.linalg.norm(rough - exact) / np.linalg.norm(exact), onnx.load_from_string(quantized)


def test_large_products_do_not_overflow():
    network, rng = nn.Conv2d(32, 32, 1), np.random.default_rng(0)
    nn.init.uniform_(network.weight, 0.9, 1)
    missed, model = error(network, rng.uniform(0.9, 1, (9, 1, 32, 8, 8)).astype(np.float32))
    weights = [onnx.numpy_helper.to_array(t) for t in model.graph.initializer if t.data_type == t.INT8]
    assert missed < 0.01 and 2 * 255 * max(int(np.abs(each).max()) for each in weights) < 2**15


def test_fitted_rounding_beats_the_nearest_step(monkeypatch):
    torch.manual_seed(0)
    network, rng = nn.Conv2d(32, 16, 1), np.random.default_rng(0)
    patches = np.einsum("ck,nbkyx->nbcyx", rng.uniform(0, 1, (32, 3)), rng.uniform(0, 1, (9, 1, 3, 8, 8)))
    patches = patches.astype(np.float32)
    patches[:, :, 0], network.weight.data[:, 0] = 0, 3  # a dead channel's weight makes the grid coarse
    fitted, _ = error(network, patches)
    monkeypatch.setattr(int8, "round_weights", lambda *_: None)
    assert fitted < 0.5 * error(network, patches)[0]
