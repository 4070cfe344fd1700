"""A network cut into the calls that tracking makes, as modules that PyTorch runs and ONNX exports."""

import torch
from torch import Tensor, nn

from prdimp_ros.models.network import Maps, Network


class Stage(nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network


class Frame(Stage):
    def forward(self, patch: Tensor) -> Maps:
        """(N, S, S, 3) uint8 RGB patches to the centre features and the box head's two input maps."""
        backbone = self.network.backbone
        levels = backbone(patch.to(next(backbone.parameters()).dtype).permute(0, 3, 1, 2))
        center, maps = self.network.neck(tuple(level.float() for level in levels))
        return center, *maps


class FirstFilter(Stage):
    def forward(self, samples: Tensor, boxes: Tensor) -> Maps:
        return (self.network.filter.initial(samples[None], boxes[None]),)


class Reference(Stage):
    def forward(self, first: Tensor, second: Tensor, box: Tensor) -> Maps:
        return (self.network.box_reference((first, second), box),)


class BoxFeatures(Stage):
    def forward(self, first: Tensor, second: Tensor, reference: Tensor) -> Maps:
        return self.network.box_features((first, second), reference)


class BoxScores(Stage):
    def forward(self, first: Tensor, second: Tensor, boxes: Tensor) -> Maps:
        return (self.network.box_scores((first, second), boxes[None])[0] * self.network.architecture.box_gain,)


class AscentStep(Stage):
    def forward(self, first: Tensor, second: Tensor, boxes: Tensor, unit: Tensor, length: Tensor) -> Maps:
        """One gradient step on (K, 4) boxes in `(cx / w0, cy / h0, log w, log h)`; `unit` is `(w0, h0)`."""
        gradient = self.network.box_gradients((first, second), boxes[None])[0] * self.network.architecture.box_gain
        corner, size, by_corner, by_size = boxes[:, :2], boxes[:, 2:], gradient[:, :2], gradient[:, 2:]
        center = corner + size / 2 + length * unit * unit * by_corner
        size = size * torch.exp((length * size * (by_size - by_corner / 2)).clamp(-1, 1))
        return (torch.cat([center - size / 2, size], 1),)


class Identity(Stage):
    def forward(self, portraits: Tensor) -> Maps:
        """(N, S, S, 3) uint8 RGB portraits to (N, C) unit vectors."""
        assert self.network.identity is not None
        return (self.network.identity(portraits.float()),)


STAGES: dict[str, type[Stage]] = {
    "frame": Frame,
    "first_filter": FirstFilter,
    "reference": Reference,
    "box_features": BoxFeatures,
    "box_scores": BoxScores,
    "ascent_step": AscentStep,
    "identity": Identity,
}
