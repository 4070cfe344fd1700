"""The `lite` network: PrDiMP's two branches at stride 8 on a small frozen trunk.

The centre features see colour and fine detail, so that look-alikes differ. The box head is conditioned by
matching every cell against a grid of points in and round the first box. Beside the box density it
predicts, for each cell, a box and that box's overlap with the target: the first proposes where to sample
the density, and the second is an opinion on the target that online learning cannot corrupt.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from prdimp_ros.models import lite_trunk
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.center_filter import normalize_features
from prdimp_ros.models.network import Maps, Network
from prdimp_ros.models.pooling import precise_roi_pool

_WIDTH = 48
_GRID, _GRID_INSIDE = 9, 5  # reference points a side, and how many of them lie in the box
_BINS, _BINS_INSIDE = 7, 5  # the outer bins let the score see both sides of each edge
_VALUES, _MAP = 13, 16


def _conv(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs))


def _upsample(x: Tensor) -> Tensor:
    return F.interpolate(x, scale_factor=2.0, mode="bilinear")


def _largest(x: Tensor) -> Tensor:
    """`max` has the faster gradient, and `amax` the faster export."""
    return x.max(-1, keepdim=True).values if x.requires_grad else x.amax(-1, keepdim=True)


def _unit(x: Tensor, dim: int) -> Tensor:
    """`F.normalize`, without the copy that its export makes of the norms."""
    return x * (x * x).sum(dim, keepdim=True).clamp(min=1e-8).rsqrt()


def _enlarge(boxes: Tensor, factor: float) -> Tensor:
    corner, size = boxes.split(2, -1)
    return torch.cat([corner + size * ((1 - factor) / 2), size * factor], -1)


class LiteNetwork(Network):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        channels = architecture.center_channels
        self.backbone = lite_trunk.LiteTrunk()
        self.colour = _conv(3, 16, 1)
        self.detail = _conv(24, 32, 2, 2)
        self.colour_detail = _conv(16, 32, 2, 2)
        self.middle = _conv(40, _WIDTH, 3)
        self.coarse = _conv(112, 96, 1)
        self.center_fine = _conv(32 + _WIDTH, channels, 1)
        self.center_coarse = _conv(96, channels, 3)
        self.box_fine = _conv(32 + _WIDTH, _WIDTH, 1)
        self.box_coarse = _conv(96, _WIDTH, 1)
        self.keys = nn.Conv2d(channels + _WIDTH, _WIDTH, 1)
        self.values = nn.Parameter(torch.randn(_GRID**2, _VALUES) / 2)
        self.modulation = nn.Linear(_WIDTH, _WIDTH)
        self.matches = _conv(_VALUES + 3, _WIDTH, 1)
        self.fuse = _conv(_WIDTH, _WIDTH, 3)
        self.context = nn.Sequential(
            *(_conv(_WIDTH, 80, 3, 2), nn.ReLU(inplace=True), _conv(80, 80, 3), nn.ReLU(inplace=True)),
            *(_conv(80, 80, 3), nn.ReLU(inplace=True), _conv(80, _WIDTH, 3)),
        )
        self.finish = _conv(_WIDTH, _WIDTH, 3)
        self.box_map = nn.Conv2d(_WIDTH, _MAP, 1)
        self.proposals = nn.Conv2d(_WIDTH, 5, 3, padding=1)
        self.score = nn.Sequential(
            *(nn.Linear(_MAP * _BINS**2, 96), nn.ReLU(), nn.Linear(96, 48), nn.ReLU()), nn.Linear(48, 1)
        )
        nn.init.normal_(self.proposals.weight, std=0.01)
        self.proposals.bias = nn.Parameter(torch.tensor([0.0, 0.0, 0.0, 0.0, -4.0]))
        inside = (torch.arange(_GRID) - _GRID // 2).abs() <= _GRID_INSIDE // 2
        inside_first = torch.argsort((inside[:, None] & inside).flatten().int(), descending=True, stable=True)
        self.order: Tensor
        self.register_buffer("order", inside_first, persistent=False)

    def load_imagenet_weights(self, source: str) -> None:
        lite_trunk.load_imagenet_weights(self.backbone, source)

    def neck(self, levels: Maps) -> tuple[Tensor, Maps]:
        colour, stride_4, stride_8, stride_16 = levels
        detail = F.relu(self.detail(stride_4) + self.colour_detail(F.relu(self.colour(colour))))
        fine = torch.cat([detail, F.relu(self.middle(stride_8))], 1)
        coarse = self.coarse(stride_16)
        center = self.center_fine(fine) + _upsample(self.center_coarse(coarse))
        shape = F.relu(self.box_fine(fine) + _upsample(self.box_coarse(coarse)))
        keys = self.keys(torch.cat([center, shape], 1))
        if center.requires_grad:
            # The filter's gradient arrives channels-first, which makes the batch norms ten times slower.
            center.register_hook(lambda gradient: gradient.contiguous(memory_format=torch.channels_last))
        return normalize_features(center.contiguous()), (shape, keys)

    def box_reference(self, maps: Maps, boxes: Tensor) -> Tensor:
        """(N, 81, C): unit vectors of 25 points in the box, then of those round it."""
        region = _enlarge(boxes, _GRID / _GRID_INSIDE)[:, None]
        points = precise_roi_pool(maps[1].float(), region, _GRID, self.architecture.stride)
        return _unit(points[:, 0].flatten(2).transpose(1, 2)[:, self.order], -1)

    def box_features(self, maps: Maps, reference: Tensor) -> Maps:
        """The map that `box_scores` pools, and the proposals (see `PROPOSAL_REACH`)."""
        shape, keys = maps
        count, _, height, width = keys.shape
        cells = _unit(keys.float().flatten(2), 1).transpose(1, 2).to(shape.dtype)
        target = reference[:, : _GRID_INSIDE**2].mean(1)
        likeness = cells @ reference.transpose(1, 2)
        inside, outside = likeness.split([_GRID_INSIDE**2, _GRID**2 - _GRID_INSIDE**2], -1)
        places = torch.softmax(12 * likeness, -1) @ self.values
        matches = torch.cat([places, cells @ target[..., None], _largest(inside), _largest(outside)], -1)
        matched = matches.reshape(count, height, width, -1).permute(0, 3, 1, 2)
        gain = 1 + self.modulation(target)[..., None, None]
        x = F.relu(self.fuse(F.relu(shape * gain + self.matches(matched))))
        x = F.relu(self.finish(F.relu(x + _upsample(self.context(x)))))
        return self.box_map(x).float(), self.proposals(x).float()

    def box_scores(self, features: Maps, boxes: Tensor) -> Tensor:
        region = _enlarge(boxes, _BINS / _BINS_INSIDE)
        pooled = precise_roi_pool(features[0], region, _BINS, self.architecture.stride)
        scores = self.score(pooled.transpose(2, 3).reshape(-1, _MAP * _BINS**2)).reshape(boxes.shape[0], -1)
        # Densities are sharp, so their logarithms span far more than a fresh layer's outputs.
        return scores * (8 / self.architecture.box_gain)
