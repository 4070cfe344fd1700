"""How far each cue to a target's place may be off."""

from dataclasses import dataclass

from prdimp_ros.options import option, validate


@dataclass(frozen=True)
class LocatorSettings:
    """The cues' errors and `coast_seconds`, which [the manual](world.md#what-gives-the-range) explains."""

    target_height_error: float = option(0.07, "Standard deviation of that height, as a share of it", 0.0, 1.0)
    depth_error: float = option(0.02, "Least standard deviation of a depth, as a share of it", 0.0001, 1.0)
    ground_error: float = option(0.15, "Metres by which the ground's height may be off, as by a kerb", 0.0, 1e3)
    ground_slope: float = option(1.5, "Degrees by which the ground may rise or fall toward the target", 0.0, 45.0)
    mounting_error: float = option(0.25, "Degrees by which the camera's orientation may be off for good", 0.0, 45.0)
    pose_noise: float = option(0.5, "Degrees by which that orientation jitters from image to image", 0.0, 45.0)
    coast_seconds: float = option(5.0, "Seconds for which a hidden target's place is predicted", 0.0, 3600.0)

    def __post_init__(self) -> None:
        validate(self)
