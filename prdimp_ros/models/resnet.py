"""ResNet-18 and -50 (He et al., CVPR 2016) up to stride 16, with torchvision's tensor names."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from prdimp_ros.errors import ModelError
from prdimp_ros.models.network import Maps, Network
from prdimp_ros.models.tensors import fill_module
from prdimp_ros.models.weights_source import Container, naming_errors, read_weights, safetensors_arrays
from prdimp_ros.models.weights_torch import TorchFile

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_DEVIATION = (0.229, 0.224, 0.225)


def _conv(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Conv2d:
    conv = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False)
    nn.init.kaiming_normal_(conv.weight, mode="fan_out", nonlinearity="relu")
    return conv


def _shortcut(inputs: int, outputs: int, stride: int) -> nn.Module:
    if inputs == outputs and stride == 1:
        return nn.Identity()
    return nn.Sequential(_conv(inputs, outputs, 1, stride), nn.BatchNorm2d(outputs))


class BasicBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__()
        self.conv1, self.bn1 = _conv(inputs, outputs, 3, stride), nn.BatchNorm2d(outputs)
        self.conv2, self.bn2 = _conv(outputs, outputs, 3), nn.BatchNorm2d(outputs)
        self.downsample = _shortcut(inputs, outputs, stride)

    def forward(self, maps: Tensor) -> Tensor:
        inner = self.bn1(self.conv1(maps)).relu_()
        return (self.bn2(self.conv2(inner)) + self.downsample(maps)).relu_()


class Bottleneck(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int = 1) -> None:
        super().__init__()
        width = outputs // 4
        self.conv1, self.bn1 = _conv(inputs, width, 1), nn.BatchNorm2d(width)
        self.conv2, self.bn2 = _conv(width, width, 3, stride), nn.BatchNorm2d(width)
        self.conv3, self.bn3 = _conv(width, outputs, 1), nn.BatchNorm2d(outputs)
        self.downsample = _shortcut(inputs, outputs, stride)

    def forward(self, maps: Tensor) -> Tensor:
        inner = self.bn1(self.conv1(maps)).relu_()
        inner = self.bn2(self.conv2(inner)).relu_()
        return (self.bn3(self.conv3(inner)) + self.downsample(maps)).relu_()


# The block, and each stage's depth and channels.
_LAYOUTS: dict[str, tuple[type[BasicBlock | Bottleneck], tuple[int, ...], tuple[int, ...]]] = {
    "resnet18": (BasicBlock, (2, 2, 2), (64, 128, 256)),
    "resnet50": (Bottleneck, (3, 4, 6), (256, 512, 1024)),
}


class ResNet(nn.Module):
    """RGB patches (N, 3, S, S) from 0 to 255, to the maps at strides 8 and 16."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, trunk: str) -> None:
        super().__init__()
        self.block, depths, widths = _LAYOUTS[trunk]
        self.channels = widths[1], widths[2]
        self.register_buffer("mean", 255 * torch.tensor(IMAGENET_MEAN)[:, None, None], persistent=False)
        self.register_buffer("deviation", 255 * torch.tensor(IMAGENET_DEVIATION)[:, None, None], persistent=False)
        self.conv1, self.bn1 = _conv(3, 64, 7, 2), nn.BatchNorm2d(64)
        self.pool = nn.MaxPool2d(3, 2, 1)
        self.layer1 = self._stage(64, widths[0], depths[0], 1)
        self.layer2 = self._stage(widths[0], widths[1], depths[1], 2)
        self.layer3 = self._stage(widths[1], widths[2], depths[2], 2)

    def _stage(self, inputs: int, outputs: int, depth: int, stride: int) -> nn.Sequential:
        first = self.block(inputs, outputs, stride)
        return nn.Sequential(first, *(self.block(outputs, outputs) for _ in range(depth - 1)))

    def forward(self, patches: Tensor) -> Maps:
        stem = self.bn1(self.conv1((patches - self.mean) / self.deviation)).relu_()
        fine = self.layer2(self.layer1(self.pool(stem)))
        return fine, self.layer3(fine)


def load_imagenet_weights(network: Network, path: str | Path) -> None:
    """Fill the backbone from a ResNet state dict with torchvision's names, as `.pth` or safetensors."""
    path = Path(path).expanduser()
    with naming_errors(path):
        if not isinstance(network.backbone, ResNet):
            raise ModelError(f"ResNet weights do not fit the {network.architecture.trunk} trunk")
        container, content = read_weights(path)
        if container is Container.SAFETENSORS:
            tensors = safetensors_arrays(content)
        else:
            file = TorchFile(content)
            tensors = file.arrays(file.root)
        _fill_backbone(network, tensors)


def load_torchvision_weights(network: Network) -> None:
    """The weights that the paper starts from. torchvision downloads them once, to PyTorch's cache."""
    trunk, cure = network.architecture.trunk, "or set run.imagenet_weights to the file's path"
    try:
        from torchvision.models import get_model_weights
    except (ImportError, RuntimeError, OSError, AttributeError) as error:  # the others: one built for another PyTorch
        raise ModelError(f"torchvision does not import ({error}): install the one for your PyTorch, {cure}") from None
    weights = get_model_weights(trunk)["IMAGENET1K_V1"]
    try:
        state = weights.get_state_dict(check_hash=True, weights_only=True)
    except (OSError, RuntimeError) as error:
        raise ModelError(f"torchvision cannot get {weights.url} ({error}): try again, {cure}") from None
    _fill_backbone(network, {name: values.detach().numpy() for name, values in state.items()})


def _fill_backbone(network: Network, tensors: Mapping[str, np.ndarray]) -> None:
    used = {name: values for name, values in tensors.items() if not name.startswith(("layer4.", "fc."))}
    fill_module(network.backbone, used, network.architecture.trunk)
