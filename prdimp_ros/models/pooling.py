"""Precise RoI pooling (Jiang et al., ECCV 2018) as two matrix products."""

import torch
from torch import Tensor


def _triangle_integral(t: Tensor) -> Tensor:
    """The integral of max(0, 1 − |u|) from 0 to `t`."""
    t = t.clamp(-1, 1)
    return t - t * t.abs() / 2


def _edge_offsets(start: Tensor, length: Tensor, bins: int, cells: int) -> tuple[Tensor, Tensor, Tensor]:
    """Each bin edge less each cell's position (..., bins + 1, cells), the edges' indices and a bin's width."""
    indices = torch.arange(bins + 1, dtype=start.dtype, device=start.device)[:, None]
    width = (length / bins).clamp(min=1e-4)[..., None, None]
    positions = torch.arange(cells, dtype=start.dtype, device=start.device)
    return start[..., None, None] + width * indices - positions, indices, width


def _across_bins(at_edges: Tensor, width: Tensor) -> Tensor:
    return (at_edges[..., 1:, :] - at_edges[..., :-1, :]) / width


def bin_weights(start: Tensor, length: Tensor, bins: int, cells: int) -> Tensor:
    """(..., bins, cells): each cell's share in the mean over each of `bins` equal parts of an interval."""
    offsets, _, width = _edge_offsets(start, length, bins, cells)
    return _across_bins(_triangle_integral(offsets), width)


def _weights_and_slopes(start: Tensor, length: Tensor, bins: int, cells: int) -> Tensor:
    """(..., 3, bins, cells): `bin_weights`, and its derivatives by `start` and by `length`."""
    offsets, indices, width = _edge_offsets(start, length, bins, cells)
    weights, triangle = _across_bins(_triangle_integral(offsets), width), (1 - offsets.abs()).clamp(min=0)
    by_length = (_across_bins(triangle * indices, width) - weights / width) / bins
    return torch.stack([weights, _across_bins(triangle, width), by_length], -3)


def precise_roi_pool(features: Tensor, boxes: Tensor, bins: int, stride: float) -> Tensor:
    """Exact means of a bilinear feature map over the bins of boxes; differentiable in both.

    `features` is (N, C, H, W); value `[i, j]` sits at pixel coordinate `(stride·j, stride·i)`, and the map
    is zero outside. `boxes` is (N, K, 4) as `x, y, w, h` in pixels. Returns (N, K, C, bins, bins).
    """
    count, channels, height, width = features.shape
    # Both axes at once, as each step of a graph costs more than its sums. `max` would be fixed when it is traced.
    longer = (height + width + abs(height - width)) // 2
    corners, sizes = (boxes / stride).split(2, -1)
    weights = bin_weights(corners, sizes, bins, longer).to(features.dtype)
    columns, rows = weights[:, :, 0, :, :width], weights[:, :, 1, :, :height]
    strips = rows.flatten(1, 2) @ features.permute(0, 2, 1, 3).reshape(count, height, channels * width)
    pooled = strips.reshape(count, -1, bins * channels, width) @ columns.transpose(-1, -2)
    return pooled.reshape(count, -1, bins, channels, bins).transpose(2, 3)


def precise_roi_pool_gradient(features: Tensor, boxes: Tensor, by_pooled: Tensor, stride: float) -> Tensor:
    """(N, K, 4): what autograd gives for the boxes, from the gradient `by_pooled` of the pooled values."""
    count, channels, height, width = features.shape
    bins = by_pooled.shape[-1]
    x, y, w, h = (boxes / stride).unbind(-1)
    rows, columns = _weights_and_slopes(y, h, bins, height), _weights_and_slopes(x, w, bins, width)
    by_cell = by_pooled.permute(0, 1, 3, 4, 2).reshape(count, -1, channels) @ features.flatten(2)
    by_cell = by_cell.reshape(count, -1, bins, bins, height, width).transpose(3, 4)
    by_cell = by_cell.reshape(count, -1, bins * height, bins * width)
    terms = rows.flatten(3) @ by_cell @ columns.flatten(3).transpose(2, 3)
    return torch.stack([terms[..., 0, 1], terms[..., 1, 0], terms[..., 0, 2], terms[..., 2, 0]], -1) / stride
