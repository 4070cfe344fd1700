"""Convolutions by fewer products, as ONNX Runtime runs them."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch import nn

from prdimp_ros.runtime.sessions import open_session
from prdimp_ros.runtime.tracing import free_sides, trace
from prdimp_ros.runtime.winograd import WinogradConv, use_winograd


@pytest.fixture(scope="module", params=[True, False], ids=["bias", "no bias"])
def pair(request):
    torch.manual_seed(0)
    conv = nn.Conv2d(5, 7, 3, padding=1, bias=request.param)
    graph = trace(WinogradConv(conv, 11), {"map_a": torch.zeros(1, 5, 6, 8)}, ["out"], free_sides(["map_a"]))
    return conv, open_session(graph, 1)


@given(height=st.integers(1, 11), width=st.integers(1, 11))
@example(height=11, width=1)
def test_one_graph_equals_the_convolution_at_any_size(pair, height, width):
    conv, session = pair
    maps = np.random.default_rng(0).normal(size=(1, 5, height, width)).astype(np.float32)
    expected = conv(torch.from_numpy(maps)).detach().numpy()
    np.testing.assert_allclose(session.run(None, {"map_a": maps})[0], expected, atol=2e-5)


def test_only_wide_plain_convolutions_are_replaced():
    others = [{"stride": 2}, {"dilation": 2}, {"groups": 2}, {"padding": 0}, {"kernel_size": 1}, {"in_channels": 64}]
    plain = {"in_channels": 256, "out_channels": 2, "kernel_size": 3, "padding": 1}
    layers = nn.Sequential(*(nn.Conv2d(**plain | change) for change in [{}, *others]))
    use_winograd(nn.Sequential(layers), 4)
    assert [type(layer) for layer in layers] == [WinogradConv, *[nn.Conv2d] * len(others)]
