"""The paper's four regression models, for the centre's grid and for sampled boxes.

Every loss returns one value for each frame. Boxes are drawn and labelled in the coordinates
`(cx / w0, cy / h0, log w, log h)`, relative to the true box.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from prdimp_ros.models.architecture import BACKGROUND_LABEL, DENSITY_LOSSES, PROPOSAL_REACH
from prdimp_ros.training.recipe import Loss

# Squared errors are far smaller than cross-entropies; these bring them level, so one recipe serves all four.
_CENTER_L2_SCALE, _BOX_L2_SCALE = 0.5, 100.0
_LINEUP_SHARPNESS, _SAME_FROM = 10.0, 0.6


def _squared_error(scores: Tensor, labels: Tensor, kind: str) -> Tensor:
    if kind == "robust_l2":
        return torch.where(labels > BACKGROUND_LABEL, scores - labels, scores.clamp(min=0)).square()
    return (scores - labels).square()


def center_loss(scores: Tensor, labels: Tensor, kind: str) -> Tensor:
    """Of (..., H, W) scores against `center_labels`."""
    scores, labels = scores.flatten(-2), labels.flatten(-2)
    if kind in DENSITY_LOSSES:
        return scores.logsumexp(-1) - (scores * labels).sum(-1)
    return _CENTER_L2_SCALE * _squared_error(scores, labels, kind).sum(-1)


def mass_lost_to_strangers(scores: Tensor, present: Tensor) -> Tensor:
    """What `center_loss` gains if each frame shares one density with its example's frames that lack the target.

    A density of its own cannot say that a lone stranger is not the target. `scores` is (..., B, F, H, W), taken
    above each frame's mean as in tracking, and `present` is (B, F).
    """
    flat = scores.flatten(-2)
    masses = (flat - flat.mean(-1, keepdim=True)).logsumexp(-1)
    strangers = masses.masked_fill(present, -1e4).logsumexp(-1, keepdim=True)
    return F.softplus(strangers - masses)


def gaussian_log_density(offsets: Tensor, sigma: float) -> Tensor:
    return -offsets.square().sum(-1) / (2 * sigma**2) - offsets.shape[-1] * math.log(sigma * math.sqrt(2 * math.pi))


def sample_offsets(frames: int, settings: Loss, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """(frames, K, 4) offsets from an even mixture of Gaussians, and their log-densities under it."""
    ratio = settings.sample_sigma_wide / settings.sample_sigma_narrow
    count = settings.sample_sigmas
    sigmas = [settings.sample_sigma_narrow * ratio ** (index / (count - 1)) for index in range(count)]
    scales = torch.tensor(sigmas)[torch.arange(settings.box_samples) % count]
    offsets = torch.randn(frames, settings.box_samples, 4, generator=generator) * scales[:, None]
    parts = torch.stack([gaussian_log_density(offsets, sigma) for sigma in sigmas])
    return offsets, parts.logsumexp(0) - math.log(count)


def displace(boxes: Tensor, offsets: Tensor) -> Tensor:
    """(N, 4) boxes moved by (N, K, 4) offsets."""
    corner, size = boxes[:, None, :2], boxes[:, None, 2:]
    new_size = size * offsets[..., 2:].exp()
    return torch.cat([corner + size * (0.5 + offsets[..., :2]) - new_size / 2, new_size], -1)


def overlap(first: Tensor, second: Tensor) -> Tensor:
    """Differentiable IoU of `x, y, w, h` boxes."""
    far = torch.minimum(first[..., :2] + first[..., 2:], second[..., :2] + second[..., 2:])
    shared = (far - torch.maximum(first[..., :2], second[..., :2])).clamp(min=0).prod(-1)
    return shared / (first[..., 2:].prod(-1) + second[..., 2:].prod(-1) - shared + 1e-9)


def box_loss(
    scores: Tensor, true_scores: Tensor, offsets: Tensor, log_proposal: Tensor, kind: str, sigma: float
) -> Tensor:
    """Of (N, K) scores of the boxes at `offsets`, and (N,) scores of the true boxes."""
    if kind not in DENSITY_LOSSES:
        unit = offsets.new_tensor([[0.0, 0.0, 1.0, 1.0]])
        return _BOX_L2_SCALE * _squared_error(scores, overlap(displace(unit, offsets), unit), kind).mean(-1)
    log_normalizer = (scores - log_proposal).logsumexp(-1) - math.log(scores.shape[-1])
    if kind == "nll":
        return log_normalizer - true_scores
    # The paper divides the label's importance weights by K. Dividing by their sum has the same limit,
    # and keeps a constant added to all scores from changing the loss.
    label = torch.softmax(gaussian_log_density(offsets, sigma) - log_proposal, -1)
    return log_normalizer - (label * scores).sum(-1)


def proposal_loss(proposals: Tensor, boxes: Tensor, present: Tensor, stride: int) -> tuple[Tensor, Tensor]:
    """The loss on `lite`'s (N, 5, H, W) per-cell boxes and overlaps, and the mean IoU of the target's cells."""
    cells = torch.arange(proposals.shape[-1], device=proposals.device) * float(stride)
    points = torch.stack(torch.meshgrid(cells, cells, indexing="xy"), -1).flatten(0, 1)
    values = proposals.flatten(2).transpose(1, 2)
    reach = PROPOSAL_REACH * values[..., :4].clamp(-4, 3).exp()
    predicted = torch.cat([points - reach[..., :2], reach[..., :2] + reach[..., 2:]], -1)
    truth = boxes[:, None]
    ious = overlap(predicted, truth)
    distance = (points - truth[..., :2] - truth[..., 2:] / 2) / (truth[..., 2:] / 2).clamp(min=stride)
    closeness = torch.exp(-2 * distance.square().sum(-1)) * (distance.abs().amax(-1) < 0.8) * present[:, None]
    weights = closeness / closeness.sum(1, keepdim=True).clamp(min=1e-6)
    edges = torch.cat([points - truth[..., :2], truth[..., :2] + truth[..., 2:] - points], -1)
    edge_error = ((reach - edges).abs() / truth[..., 2:].repeat(1, 1, 2)).sum(-1)
    regression = (weights * (2 * (1 - ious) + edge_error)).sum(1)
    # Quality focal loss (Li et al., 2020): the many easy background cells count for little.
    label = ious.detach() * (closeness > 0) * (2.5 * closeness).clamp(max=1)
    quality = F.binary_cross_entropy_with_logits(values[..., 4], label, reduction="none")
    focal = (quality * (values[..., 4].sigmoid() - label).square()).sum(1) / 6
    return regression + focal, (weights * ious.detach()).sum(1)


def lineup_loss(embeddings: Tensor, identities: Tensor) -> tuple[Tensor, Tensor]:
    """The loss on (B, N, C) unit vectors, and the share of pairs of one object that beat all of their line-up.

    Each pair of one object must beat the others in its line-up, and a fixed likeness that stands for "nobody here".
    Other line-ups do not count: their cameras differ, which would be easier to learn than their objects.
    """
    logits = _LINEUP_SHARPNESS * (embeddings @ embeddings.transpose(1, 2) - _SAME_FROM)
    same = identities[:, :, None] == identities[:, None]
    pairs = same & ~torch.eye(same.shape[1], dtype=torch.bool, device=same.device)
    others = logits.masked_fill(same, -1e4)
    rivals = others.logsumexp(-1, keepdim=True)
    losses = F.softplus(rivals - logits) + (F.softplus(-logits) + F.softplus(rivals)) / 2
    return losses[pairs].mean(), (logits > others.amax(-1, keepdim=True))[pairs].float().mean()
