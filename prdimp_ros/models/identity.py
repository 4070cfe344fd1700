"""Who is in a box: a small network on the box's own pixels, apart from the network that finds boxes."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

_BANDS = 4


def _layer(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class IdentityNetwork(nn.Module):
    """(N, 32, 32, 3) RGB portraits from 0 to 255, to (N, channels) unit vectors that agree for one object.

    Features are averaged over horizontal bands, so that turning round changes little, and weighted by a predicted
    mask, so that the background counts for little.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.fine = nn.Sequential(_layer(3, 32, 4, 2), _layer(32, 32, 1))
        self.coarse = nn.Sequential(_layer(32, 48, 3, 2), _layer(48, 48), _layer(48, 48))
        self.mask = nn.Conv2d(48, 5, 3, padding=1)
        self.embed = nn.Sequential(nn.Linear(_BANDS * (32 + 48), 128), nn.ReLU(), nn.Linear(128, channels))

    def forward(self, portraits: Tensor) -> Tensor:
        fine = self.fine((portraits.permute(0, 3, 1, 2) - 127) / 64)
        coarse = self.coarse(fine)
        masks = self.mask(coarse).sigmoid()
        bands = [_band_means(fine, F.pixel_shuffle(masks[:, 1:], 2), 16), _band_means(coarse, masks[:, :1], 8)]
        return F.normalize(self.embed(torch.cat(bands, 1).flatten(1)).float(), dim=1, eps=1e-6)


def _band_means(features: Tensor, mask: Tensor, side: int) -> Tensor:
    band = (side // _BANDS, side)
    return F.avg_pool2d(features * mask, band) / (F.avg_pool2d(mask, band) + 0.05)
