"""A network cut into the calls that tracking makes, as modules that PyTorch runs and ONNX exports."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from prdimp_ros.models.architecture import FILTER_SIZE
from prdimp_ros.models.center_filter import filter_padding
from prdimp_ros.models.network import Maps, Network
from prdimp_ros.runtime.box_samples import normal_points

_FILTERS = 2  # the learned one and the first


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


class CenterScores(Stage):
    shifts: Tensor

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        one_hot = torch.eye(FILTER_SIZE**2).repeat(_FILTERS, 1).reshape(-1, 1, FILTER_SIZE, FILTER_SIZE)
        self.register_buffer("shifts", one_hot * network.architecture.center_gain)

    def forward(self, center: Tensor, filters: Tensor) -> Maps:
        """(2, H', W') log-densities above their mean, of (2, C, 4, 4) filters on (1, C, H, W) features.

        A convolution with changing weights is slow. So all taps are one product, whose maps are shifted and added.
        """
        _, channels, height, width = center.shape
        dilation, count = self.network.architecture.filter_dilation, _FILTERS * FILTER_SIZE**2
        taps = filters.permute(0, 2, 3, 1).reshape(count, channels) @ center.reshape(channels, -1)
        padding = filter_padding(dilation)
        shifted = F.conv2d(taps.reshape(1, count, height, width), self.shifts, None, 1, padding, dilation, count)
        scores = torch.cat([each.sum(1) for each in shifted.split(FILTER_SIZE**2, 1)])
        return (scores - scores.mean((1, 2), keepdim=True),)


class BoxMoments(Stage):
    points: Tensor
    powers: Tensor
    energies: Tensor

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        points = torch.tensor(normal_points()).float()
        self.register_buffer("points", points)
        self.register_buffer("powers", torch.cat([points, (points[:, :, None] * points[:, None]).flatten(1)], 1))
        self.register_buffer("energies", points.square().sum(1)[None] / 2)

    def forward(self, first: Tensor, second: Tensor, box: Tensor, spread: Tensor) -> Maps:
        """Importance sampling round a (1, 4) box, in `(cx / w, cy / h, log w, log h)`.

        `spread` is the samples' deviation, and how far their own density is divided out. The result is (5, 4): the
        mean and then the second moments about the box, in units of that deviation.
        """
        (corner, size), (sigma, correction) = box.split(2, 1), spread.split(1)
        moves, growths = (self.points * sigma).split(2, 1)
        factors = growths.exp()
        boxes = torch.cat([corner + size * (moves + (1 - factors) / 2), size * factors], 1)
        scores = self.network.box_scores((first, second), boxes[None]) * self.network.architecture.box_gain
        return ((torch.softmax(scores + correction * self.energies, 1) @ self.powers).reshape(5, 4),)


STAGES: dict[str, type[Stage]] = {
    "frame": Frame,
    "first_filter": FirstFilter,
    "reference": Reference,
    "box_features": BoxFeatures,
    "box_scores": BoxScores,
    "ascent_step": AscentStep,
    "identity": Identity,
    "center_scores": CenterScores,
    "box_moments": BoxMoments,
}
