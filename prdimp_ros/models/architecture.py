"""What defines a network apart from its weights. Reading this needs no PyTorch."""

from dataclasses import dataclass

from prdimp_ros.options import option, validate

LOSSES = ("l2", "robust_l2", "nll", "kl")
DENSITY_LOSSES = ("nll", "kl")


@dataclass(frozen=True)
class Architecture:
    trunk: str = option("resnet18", "The backbone, which picks the heads", choices=("resnet18", "resnet50", "lite"))
    center_blocks: int = option(1, "Residual blocks before the centre features (ResNets)", 0, 4)
    center_channels: int = option(256, "Channels of the centre features", 8, 2048)
    center_sigma: float = option(0.9, "Deviation of the centre label, in score cells", 0.01, 8.0)
    min_regularization: float = option(0.05, "Lower bound on the root of the filter's weight decay", 0.0, 10.0)
    step_damping: float = option(0.05, "Added to the curvature of each filter step", 0.0, 10.0)
    center_loss: str = option("kl", "Regression model of the centre branch", choices=LOSSES)
    box_loss: str = option("kl", "Regression model of the box branch", choices=LOSSES)

    def __post_init__(self) -> None:
        validate(self)

    @property
    def stride(self) -> int:
        """Score index `k` stands for patch coordinate `stride · k`."""
        return 8 if self.trunk == "lite" else 16

    @property
    def filter_dilation(self) -> int:
        """Cells between the 4×4 filter's taps, which are 16 pixels apart in every network."""
        return 16 // self.stride


PRESETS = {
    "prdimp18": Architecture(),
    "prdimp50": Architecture("resnet50", center_blocks=0, center_channels=512),
    "lite": Architecture("lite", center_blocks=0, center_channels=64, center_sigma=1.1),
}
