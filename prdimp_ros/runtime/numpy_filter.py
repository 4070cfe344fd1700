"""`models.center_filter` for one target in NumPy, so that tracking on a CPU needs no PyTorch.

The samples' scores are kept up to date, so a step reads the memory twice, with one matrix product each time.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import as_strided

from prdimp_ros.models.architecture import BACKGROUND_LABEL, DENSITY_LOSSES, FILTER_SIZE, Architecture
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.threads import on_one_blas_thread

_TAPS = FILTER_SIZE**2


def step_constants(model: ModelFile) -> tuple[float, float]:
    """The optimiser's weight decay, and the factor on its step length."""
    root = max(abs(model.tensors["filter.regularization"].item()), model.architecture.min_regularization)
    return root**2, math.exp(model.tensors["filter.log_step_length"].item())


class Correlator:
    """Filter taps as shifts of flat maps: rows are padded, so that every shift is one contiguous copy."""

    def __init__(self, feature_side: int, dilation: int) -> None:
        span = (FILTER_SIZE - 1) * dilation
        self._side, self._dilation, self._padding = feature_side, dilation, (span + 1) // 2
        self._margin = span - self._padding
        self.score_side = feature_side + 2 * self._padding - span
        self._row = feature_side + 2 * self._padding

    @on_one_blas_thread
    def forward(self, features: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """(N, H', W') scores from (N or 1, C, H·W) features and (N or 1, C, 16) filters."""
        products = filters.transpose(0, 2, 1) @ features
        count, row, inner = len(products), self._row, slice(self._padding, self._padding + self._side)
        taps = np.zeros((count, _TAPS, row + 1, row), np.float32)  # not kept: trackers on other threads share this
        taps[:, :, inner, inner] = products.reshape(count, _TAPS, self._side, self._side)
        by_sample, by_tap, by_row, by_cell = taps.strides
        strides = (by_sample, FILTER_SIZE * by_tap + self._dilation * by_row, by_tap + self._dilation * by_cell)
        shifted = as_strided(taps, (count, FILTER_SIZE, FILTER_SIZE, self.score_side * row), (*strides, by_cell))
        return shifted.sum((1, 2)).reshape(count, self.score_side, row)[:, :, : self.score_side]

    @on_one_blas_thread
    def transposed(self, features: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """The adjoint in the filter: (N, H', W') maps to one (C, 16) filter."""
        count, side, row = len(maps), self._side, self.score_side + 2 * self._margin
        padded = np.zeros((count, row, row), np.float32)
        padded[:, self._margin : row - self._margin, self._margin : row - self._margin] = maps
        by_sample, by_row, by_cell = padded.strides
        strides = (by_sample, self._dilation * by_row, self._dilation * by_cell, by_row, by_cell)
        taps = as_strided(padded, (count, FILTER_SIZE, FILTER_SIZE, side, side), strides).reshape(count, _TAPS, -1)
        return (features @ taps.transpose(0, 2, 1)).sum(0)[:, ::-1]


def center_label(center: Sequence[float], side: int, architecture: Architecture) -> np.ndarray:
    distance = (np.arange(side) - np.asarray(center)[:, None] / architecture.stride) ** 2
    if architecture.center_loss in DENSITY_LOSSES:
        distance -= distance.min(1, keepdims=True)
    profile = np.exp(distance / (-2 * architecture.center_sigma**2))
    if architecture.center_loss == "nll":
        profile = np.eye(side)[distance.argmin(1)]
    label = np.outer(profile[1], profile[0])
    label[label < 1e-12] = 0  # denormal floats are slow
    return label / label.sum() if architecture.center_loss == "kl" else label


class NumpyLearner:
    def __init__(
        self,
        first_filter: np.ndarray,
        sample_shape: Sequence[int],
        capacity: int,
        architecture: Architecture,
        decay: float,
        step_length: float,
    ) -> None:
        channels, side, _ = sample_shape
        self.filter = first_filter
        self._architecture, self._decay, self._step_length = architecture, decay, step_length
        self._correlator = Correlator(side, architecture.filter_dilation)
        self._features = np.zeros((capacity, channels, side * side), np.float32)
        self._scores = np.zeros((capacity, *[self._correlator.score_side] * 2), np.float32)
        self._labels = np.zeros_like(self._scores)
        self._unscored: set[int] = set()

    def store(self, slot: int, features: np.ndarray, center: Sequence[float]) -> None:
        self._features[slot] = features.reshape(self._features.shape[1:])
        self._unscored.add(slot)
        self._labels[slot] = center_label(center, self._correlator.score_side, self._architecture)

    def restart(self, earlier_filter: np.ndarray) -> None:
        self.filter = earlier_filter
        self._unscored = set(range(len(self._features)))

    @on_one_blas_thread
    def descend(self, weights: np.ndarray, steps: int) -> None:
        if slots := sorted(self._unscored):
            self._scores[slots] = self._correlator.forward(self._features[slots], self.filter.reshape(1, -1, _TAPS))
            self._unscored.clear()
        count, loss = len(weights), self._architecture.center_loss
        features, scores, labels = self._features[:count], self._scores[:count], self._labels[:count]
        weights = weights.astype(np.float32)
        for _ in range(steps):
            if loss in DENSITY_LOSSES:
                emphasis = np.exp(np.maximum(scores - scores.max((1, 2), keepdims=True), -40))
                emphasis /= emphasis.sum((1, 2), keepdims=True)
                residual = emphasis - labels
            elif loss == "robust_l2":
                emphasis = (labels > BACKGROUND_LABEL) | (scores > 0)
                residual = emphasis * (scores - labels * (labels > BACKGROUND_LABEL))
            else:
                emphasis, residual = np.ones_like(scores), scores - labels
            gradient = self._correlator.transposed(features, residual * weights[:, None, None])
            gradient = gradient + np.float32(self._decay) * self.filter.reshape(gradient.shape)
            change = self._correlator.forward(features, gradient[None])
            weighted = emphasis * change
            curvature = (weighted * change).sum((1, 2))
            if loss in DENSITY_LOSSES:
                curvature = np.maximum(curvature - weighted.sum((1, 2)) ** 2, 0)
            slope = float((gradient**2).sum())
            total = float(weights @ curvature) + (self._decay + self._architecture.step_damping) * slope
            length = self._step_length * slope / max(total, 1e-8)
            self.filter = self.filter - length * gradient.reshape(self.filter.shape)
            scores -= length * change
