"""One batch through the network to its loss."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from prdimp_ros.models.architecture import DENSITY_LOSSES
from prdimp_ros.models.center_filter import center_labels, correlate
from prdimp_ros.models.network import Maps, Network
from prdimp_ros.training import losses
from prdimp_ros.training.recipe import Recipe


class Objective(nn.Module):
    """The network with its losses, as the one module that DistributedDataParallel wraps."""

    def __init__(self, network: Network, recipe: Recipe, half: torch.dtype | None) -> None:
        super().__init__()
        self.network, self._recipe, self._half = network, recipe, half
        self.frozen_backbone: Callable[[Tensor], Maps] | None = None

    def forward(
        self, patches: Tensor, boxes: Tensor, present: Tensor, generator: torch.Generator
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """The loss and figures to log, from (B, F, S, S, 3) BGR patches, (B, F, 4) boxes and (B, F) flags."""
        network, trained = self.network, self._recipe.examples.train_frames
        batch, frames = patches.shape[:2]
        rgb = patches.flatten(0, 1).flip(-1).permute(0, 3, 1, 2).float()
        # Which frames take the box loss, and the training frame that each has as its reference.
        everywhere = self._recipe.loss.box_all_frames and trained > 1
        scored = slice(0 if everywhere else trained, frames)
        sources = [(frame + 1) % trained if everywhere else 0 for frame in range(frames)[scored]]
        used = slice(max(sources) + 1)
        with torch.autocast(patches.device.type, self._half, enabled=self._half is not None):
            center, maps = network.neck((self.frozen_backbone or network.backbone)(rgb))
            references = network.box_reference(_frames(maps, batch, used), boxes[:, used].flatten(0, 1))
            references = references.unflatten(0, (batch, -1))[:, sources].flatten(0, 1)
            features = network.box_features(maps if everywhere else _frames(maps, batch, scored), references)
        center = center.unflatten(0, (batch, frames))
        center_total, figures = self._center(center, boxes, present[:, trained:])
        features = tuple(feature.float() for feature in features)
        box_total, box_figures = self._box(features, boxes[:, scored].flatten(0, 1), present[:, scored], generator)
        total = center_total + box_total
        return total, {name: value.detach() for name, value in {"loss": total, **figures, **box_figures}.items()}

    def _center(self, features: Tensor, boxes: Tensor, present: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        share = _shares(present)
        predictor, architecture = self.network.filter, self.network.architecture
        settings, trained = self._recipe.loss, self._recipe.examples.train_frames
        centers = boxes[..., :2] + boxes[..., 2:] / 2
        samples, tests = features[:, :trained].contiguous(), features[:, trained:].contiguous()
        first = predictor.initial(samples, boxes[:, :trained])
        filters = predictor.optimize(first, samples, centers[:, :trained], settings.filter_steps)
        scores = torch.stack([correlate(tests, each, architecture.filter_dilation) for each in filters])
        side = scores.shape[-1]
        labels = center_labels(centers[:, trained:], side, architecture)
        by_frame = losses.center_loss(scores, labels, architecture.center_loss)
        if settings.shared_density and architecture.center_loss in DENSITY_LOSSES:
            by_frame = by_frame + losses.mass_lost_to_strangers(scores, present)
        steps = by_frame.flatten(1) @ share
        total = settings.first_weight * steps[0] + settings.last_weight * steps[-1]
        if len(steps) > 2:
            total = total + settings.middle_weight * steps[1:-1].mean()
        best = scores[-1].flatten(2).argmax(-1)
        peaks = torch.stack([best % side, best // side], -1) * architecture.stride
        hit = (peaks - centers[:, trained:]).norm(dim=-1) < boxes[:, trained:, 2:].prod(-1).sqrt() / 2
        return total, {"center_loss": steps[-1], "center_hits": hit.flatten().float() @ share}

    def _box(
        self, features: Maps, truth: Tensor, present: Tensor, generator: torch.Generator
    ) -> tuple[Tensor, dict[str, Tensor]]:
        settings, architecture = self._recipe.loss, self.network.architecture
        share = _shares(present)
        offsets, log_proposal = (x.to(truth.device) for x in losses.sample_offsets(len(truth), settings, generator))
        drawn = losses.displace(truth, offsets)
        scores = self.network.box_scores(features, torch.cat([truth[:, None], drawn], 1))
        kind = architecture.box_loss
        loss = losses.box_loss(scores[:, 1:], scores[:, 0], offsets, log_proposal, kind, settings.box_sigma) @ share
        best = drawn[torch.arange(len(drawn)), scores[:, 1:].argmax(1)]
        total, figures = (
            settings.box_weight * loss,
            {"box_loss": loss, "box_iou": losses.overlap(best, truth) @ share},
        )
        if architecture.has_proposals:
            proposal, ious = losses.proposal_loss(features[1], truth, present.flatten(), architecture.stride)
            total = total + settings.proposal_weight * proposal.mean()
            figures.update(proposal_loss=proposal.mean(), proposal_iou=ious @ share)
        return total, figures


class IdentityObjective(nn.Module):
    """The identity network with its contrastive loss."""

    def __init__(self, network: nn.Module, half: torch.dtype | None) -> None:
        super().__init__()
        self.network, self._half = network, half

    def forward(self, portraits: Tensor, identities: Tensor, _: torch.Generator) -> tuple[Tensor, dict[str, Tensor]]:
        """From (B, N, S, S, 3) BGR portraits, and (B, N) numbers that are equal for one object within a line-up."""
        with torch.autocast(portraits.device.type, self._half, enabled=self._half is not None):
            embeddings = self.network(portraits.flatten(0, 1).flip(-1).float())
        loss, hits = losses.lineup_loss(embeddings.unflatten(0, identities.shape), identities)
        return loss, {"loss": loss.detach(), "lineup_hits": hits}


def _shares(present: Tensor) -> Tensor:
    """Weights that average over the frames that show the target."""
    return present.flatten() / present.sum().clamp(min=1)


def _frames(maps: Maps, batch: int, which: slice) -> Maps:
    """Some of each example's frames, in the channels-last layout that the convolutions run in."""
    return tuple(
        m.permute(0, 2, 3, 1).unflatten(0, (batch, -1))[:, which].flatten(0, 1).permute(0, 3, 1, 2) for m in maps
    )
