"""Wide 3×3 convolutions with a third of the products (Lavin and Gray, CVPR 2016). ONNX Runtime has none of its own."""

import numpy as np
import torch
from torch import Tensor, nn

_TILE = 3  # outputs a side. 4 is hardly faster, since the weights grow from 2.8 to 4 times their size
_POINTS = (0.0, 1.0, -1.0, 2.0)  # and infinity
_SPAN = _TILE + 2
_LEAST_CHANNELS = 256  # with fewer, the transforms cost what the products save


def _evaluation(terms: int) -> np.ndarray:
    """From a polynomial's coefficients to its values at the points."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


def _floats(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))


class WinogradConv(nn.Module):
    """For one map at a time, of any height and width up to `longest`."""

    def __init__(self, conv: nn.Conv2d, longest: int) -> None:
        super().__init__()
        count = -(-longest // _TILE)
        spread, gather = np.zeros((_SPAN, count, count * _TILE + 2)), np.zeros((count * _TILE, _SPAN, count))
        for tile, start in enumerate(range(0, count * _TILE, _TILE)):
            spread[:, tile, start : start + _SPAN] = np.linalg.inv(_evaluation(_SPAN)).T
            gather[start : start + _TILE, :, tile] = _evaluation(_TILE).T
        self._spread, self._gather = _floats(spread[..., 1:]), _floats(gather)  # without the padding's column
        taps, kernel = _floats(_evaluation(3)), conv.weight.detach().permute(2, 3, 1, 0).flatten(0, 1)
        # One matrix for each pair of points: ONNX Runtime packs a matrix ahead of time, but not a stack of them.
        self._weights = [torch.tensordot(pair, kernel, 1) for pair in torch.kron(taps, taps)]
        self._bias = None if conv.bias is None else conv.bias.detach()

    def forward(self, maps: Tensor) -> Tensor:
        _, channels, height, width = maps.shape
        down, across = (height + _TILE - 1) // _TILE, (width + _TILE - 1) // _TILE
        cells = maps.reshape(channels, -1).t().reshape(height, -1)
        cells = (self._spread[:, :down, :height].flatten(0, 1) @ cells).reshape(-1, width, channels)
        cells = self._spread[:, :across, :width].flatten(0, 1) @ cells
        cells = cells.reshape(_SPAN, down, _SPAN, -1).transpose(1, 2).reshape(_SPAN**2, -1, channels)
        cells = torch.cat([part @ weights for part, weights in zip(cells.split(1), self._weights, strict=True)])
        cells = cells.reshape(_SPAN, _SPAN, down, -1).transpose(1, 2).reshape(_SPAN * down, _SPAN * across, -1)
        cells = (self._gather[:width, :, :across].flatten(1) @ cells).flatten(1)
        cells = (self._gather[:height, :, :down].flatten(1) @ cells).reshape(height * width, -1)
        return (cells if self._bias is None else cells + self._bias).t().reshape(1, -1, height, width)


def use_winograd(module: nn.Module, longest: int) -> None:
    """Replace each convolution inside `module` that gains by it."""
    for parent in list(module.modules()):
        for name, layer in parent.named_children():
            if isinstance(layer, nn.Conv2d) and layer.in_channels >= _LEAST_CHANNELS and _is_plain(layer):
                setattr(parent, name, WinogradConv(layer, longest))


def _is_plain(conv: nn.Conv2d) -> bool:
    return conv.kernel_size == (3, 3) and conv.groups == 1 and conv.stride == conv.padding == conv.dilation == (1, 1)
