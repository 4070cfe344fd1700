"""Precise RoI pooling (Jiang et al., ECCV 2018) as two matrix products."""

import torch
from torch import Tensor


def _triangle_integral(t: Tensor) -> Tensor:
    """The integral of max(0, 1 − |u|) from 0 to `t`."""
    t = t.clamp(-1, 1)
    return t - t * t.abs() / 2


def bin_weights(start: Tensor, length: Tensor, bins: int, cells: int) -> Tensor:
    """(..., bins, cells): each cell's share in the mean over each of `bins` equal parts of an interval."""
    steps = torch.arange(bins + 1, dtype=start.dtype, device=start.device)
    width = (length / bins).clamp(min=1e-4)[..., None]
    edges = start[..., None] + width * steps
    area = _triangle_integral(edges[..., None] - torch.arange(cells, dtype=start.dtype, device=start.device))
    return (area[..., 1:, :] - area[..., :-1, :]) / width[..., None]


def precise_roi_pool(features: Tensor, boxes: Tensor, bins: int, stride: float) -> Tensor:
    """Exact means of a bilinear feature map over the bins of boxes; differentiable in both.

    `features` is (N, C, H, W); value `[i, j]` sits at pixel coordinate `(stride·j, stride·i)`, and the map
    is zero outside. `boxes` is (N, K, 4) as `x, y, w, h` in pixels. Returns (N, K, C, bins, bins).
    """
    count, channels, height, width = features.shape
    x, y, w, h = (boxes / stride).unbind(-1)
    rows = bin_weights(y, h, bins, height).to(features.dtype)
    columns = bin_weights(x, w, bins, width).to(features.dtype)
    strips = rows.flatten(1, 2) @ features.permute(0, 2, 1, 3).reshape(count, height, channels * width)
    pooled = strips.reshape(count, -1, bins * channels, width) @ columns.transpose(-1, -2)
    return pooled.reshape(count, -1, bins, channels, bins).transpose(2, 3)
