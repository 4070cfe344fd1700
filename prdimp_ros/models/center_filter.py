"""The centre filter: its first guess, and the steepest descent that fits it to labelled samples.

Features are (B, S, C, H, W): `S` samples of each of `B` targets. Filters are (B, C, 4, 4).
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from prdimp_ros.models.architecture import BACKGROUND_LABEL, DENSITY_LOSSES, FILTER_SIZE, Architecture
from prdimp_ros.models.pooling import precise_roi_pool


def normalize_features(features: Tensor) -> Tensor:
    """Scale each (C, H, W) sample so that a filter-sized window has about unit norm."""
    features = features.float()
    cells = features.shape[-2] * features.shape[-1]
    energy = features.square().sum((-3, -2, -1), keepdim=True)
    return features * torch.rsqrt((energy + 1e-5) * FILTER_SIZE**2 / cells)


def filter_padding(dilation: int) -> int:
    return ((FILTER_SIZE - 1) * dilation + 1) // 2


def score_side(feature_side: int, dilation: int) -> int:
    return feature_side + 2 * filter_padding(dilation) - (FILTER_SIZE - 1) * dilation


def correlate(features: Tensor, filters: Tensor, dilation: int = 1) -> Tensor:
    """Scores (B, S, H', W'), by one matrix product for all taps and a sum of shifted maps."""
    targets, samples, _, height, width = features.shape
    taps = filters.flip(-2, -1).flatten(2).transpose(1, 2)[:, None] @ features.flatten(3)
    side = (score_side(height, dilation), score_side(width, dilation))
    margin = (FILTER_SIZE - 1) * dilation - filter_padding(dilation)
    return F.fold(taps.flatten(0, 1), side, FILTER_SIZE, dilation, margin).reshape(targets, samples, *side)


def correlate_transposed(features: Tensor, maps: Tensor, dilation: int = 1) -> Tensor:
    """The adjoint of `correlate` in the filter: (B, S, H', W') maps to a filter, summed over samples."""
    targets, samples, channels = features.shape[:3]
    margin = (FILTER_SIZE - 1) * dilation - filter_padding(dilation)
    taps = F.unfold(maps.flatten(0, 1)[:, None], FILTER_SIZE, dilation, margin).unflatten(0, (targets, samples))
    filters = (features.flatten(3) @ taps.transpose(-1, -2)).sum(1)
    return filters.reshape(targets, channels, FILTER_SIZE, FILTER_SIZE).flip(-2, -1)


def center_labels(centers: Tensor, side: int, architecture: Architecture) -> Tensor:
    """(..., side, side) labels for (..., 2) centres in patch pixels, as the centre's regression model needs."""
    cells = torch.arange(side, dtype=centers.dtype, device=centers.device)
    distance = (cells - centers[..., None] / architecture.stride).square()
    if architecture.center_loss == "nll":
        profile = (cells == distance.argmin(-1, keepdim=True)).to(centers.dtype)
    elif architecture.center_loss == "kl":
        profile = torch.softmax(distance / (-2 * architecture.center_sigma**2), -1)
    else:
        profile = torch.exp(distance / (-2 * architecture.center_sigma**2))
    return profile[..., 1, :, None] * profile[..., 0, None, :]


class FilterPredictor(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        channels, kernel = architecture.center_channels, architecture.capabilities.first_filter_kernel
        self.conv = nn.Conv2d(channels, channels, kernel, padding=kernel // 2)
        for parameter in self.conv.parameters():
            nn.init.zeros_(parameter)
        self.log_step_length = nn.Parameter(torch.zeros(1))
        self.regularization = nn.Parameter(torch.full((1,), 0.05))

    def initial(self, features: Tensor, boxes: Tensor) -> Tensor:
        """The first filter, from the features inside `boxes` (B, S, 4)."""
        maps = self.conv(features.flatten(0, 1))
        pooled = precise_roi_pool(maps, boxes.reshape(-1, 1, 4), FILTER_SIZE, self.architecture.stride)
        return pooled[:, 0].unflatten(0, features.shape[:2]).mean(1)

    def decay(self) -> Tensor:
        return self.regularization.square().clamp(min=self.architecture.min_regularization**2)

    def descent(
        self, filters: Tensor, features: Tensor, scores: Tensor, labels: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The loss's gradient, its scores on the samples, and the (B,) Newton step length along it."""
        dilation, loss = self.architecture.filter_dilation, self.architecture.center_loss
        if loss in DENSITY_LOSSES:
            density = torch.softmax(scores.flatten(2), -1).reshape(scores.shape)
            residual = density - labels
        else:
            active = (labels > BACKGROUND_LABEL) | (scores > 0) if loss == "robust_l2" else labels >= 0
            target = labels * (labels > BACKGROUND_LABEL) if loss == "robust_l2" else labels
            residual = active * (scores - target)
        decay = self.decay()
        gradient = correlate_transposed(features, residual * weights[..., None, None], dilation) + decay * filters
        change = correlate(features, gradient, dilation)
        if loss in DENSITY_LOSSES:
            weighted = density * change
            curvature = ((weighted * change).sum((2, 3)) - weighted.sum((2, 3)).square()).clamp(min=0)
        else:
            curvature = (active * change.square()).sum((2, 3))
        slope = gradient.square().sum((1, 2, 3))
        total = (weights * curvature).sum(1) + (decay + self.architecture.step_damping) * slope
        return gradient, change, slope / total.clamp(min=1e-8)

    def optimize(
        self, filters: Tensor, features: Tensor, centers: Tensor, steps: int, weights: Tensor | None = None
    ) -> list[Tensor]:
        """Algorithm 1 of the paper: `filters` and each iterate. `centers` is (B, S, 2), `weights` (B, S)."""
        scores = correlate(features, filters, self.architecture.filter_dilation)
        labels = center_labels(centers, scores.shape[-1], self.architecture)
        if weights is None:
            weights = torch.full_like(centers[..., 0], 1 / centers.shape[1])
        iterates = [filters]
        for _ in range(steps):
            gradient, change, length = self.descent(iterates[-1], features, scores, labels, weights)
            length = (length * self.log_step_length.exp())[:, None, None, None]
            iterates.append(iterates[-1] - length * gradient)
            scores = scores - length * change  # scores are linear in the filter
        return iterates
