"""EfficientNet-Lite0 up to stride 16, with its batch norms folded into the convolutions."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from prdimp_ros.errors import ModelError
from prdimp_ros.models.weights import load_model

# Output channels, kernel and stride of each inverted residual block.
_BLOCKS = (
    (16, 3, 1),
    *((24, 3, 2), (24, 3, 1)),
    *((40, 5, 2), (40, 5, 1)),
    *((80, 3, 2), (80, 3, 1), (80, 3, 1), (112, 5, 1), (112, 5, 1), (112, 5, 1)),
)
_TAPS = (2, 4, 10)
_BATCH_NORM_EPSILON = 1e-3


class _InvertedResidual(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int, expansion: int) -> None:
        super().__init__()
        hidden = inputs * expansion
        expand = [nn.Conv2d(inputs, hidden, 1), nn.ReLU6(inplace=True)] if expansion > 1 else []
        self.layers = nn.Sequential(
            *expand,
            nn.Conv2d(hidden, hidden, kernel, stride, kernel // 2, groups=hidden),
            nn.ReLU6(inplace=True),
            nn.Conv2d(hidden, outputs, 1),
        )
        self.residual = stride == 1 and inputs == outputs

    def forward(self, x: Tensor) -> Tensor:
        return x + self.layers(x) if self.residual else self.layers(x)


class LiteTrunk(nn.Module):
    """RGB patches to colour and features at stride 4, and features at strides 8 and 16.

    Padding is symmetric, unlike TensorFlow's, which only shifts the maps: cell `k` lies at `stride · k`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Conv2d(3, 32, 3, 2, 1)
        inputs = [32] + [block[0] for block in _BLOCKS]
        self.blocks = nn.ModuleList(
            _InvertedResidual(inputs[index], *block, expansion=6 if index else 1) for index, block in enumerate(_BLOCKS)
        )

    def forward(self, patches: Tensor) -> tuple[Tensor, ...]:
        scaled = (patches - 127) / 128
        return F.avg_pool2d(scaled, 4), *self.after_stem(F.relu6(self.stem(scaled), inplace=True))

    def after_stem(self, x: Tensor) -> list[Tensor]:
        levels = []
        for index, block in enumerate(self.blocks):
            x = block(x)
            if index in _TAPS:
                levels.append(x)
        return levels


def load_imagenet_weights(trunk: nn.Module, path: str = "") -> None:
    """Fill a `LiteTrunk` from `path`, a state dict. By default from the bundled model, whose trunk is frozen."""
    if not path:
        bundled = load_model("lite").tensors
        trunk.load_state_dict({name: torch.tensor(bundled[f"backbone.{name}"]) for name in trunk.state_dict()})
        return
    stored = torch.load(path, map_location="cpu", weights_only=True)
    names = list(stored)
    kernels = [index for index, name in enumerate(names) if stored[name].ndim == 4]
    convolutions = [module for module in trunk.modules() if isinstance(module, nn.Conv2d)]
    shapes = [stored[names[index]].shape for index in kernels[: len(convolutions)]]
    if shapes != [convolution.weight.shape for convolution in convolutions]:
        raise ModelError(f"{path} does not hold EfficientNet-Lite0's weights")
    for convolution, index in zip(convolutions, kernels, strict=False):
        kernel, gain, shift, mean, variance = (stored[name] for name in names[index : index + 5])
        scale = gain / torch.sqrt(variance + _BATCH_NORM_EPSILON)
        convolution.load_state_dict({"weight": kernel * scale[:, None, None, None], "bias": shift - mean * scale})
