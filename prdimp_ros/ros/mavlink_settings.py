"""The `mavlink` node's parameters."""

from dataclasses import dataclass

from prdimp_ros.errors import SettingError
from prdimp_ros.mavlink.settings import CameraSettings
from prdimp_ros.options import option, validate
from prdimp_ros.targets.ids import DEFAULT_ID, checked_id

_NOT_SET = -999.0  # metres: no geoid is that low, and a ROS parameter cannot be None


@dataclass(frozen=True)
class MavlinkSettings(CameraSettings):
    tracker: str = option("prdimp", "The tracker node's name")
    target: str = option(DEFAULT_ID, "The id of the target that is started, stopped and reported")
    timeout: float = option(1.0, "Seconds without news after which the target is stale", 0.05, 3600.0)
    target_frame: str = option("", "The tracker's east-north-up frame; empty leaves out the geographic status")
    geoid_height: float = option(_NOT_SET, "Metres of sea level above the ellipsoid; -999 is unknown", _NOT_SET, 200.0)
    max_age: float = option(1.0, "Most seconds between a place's stamp and this node's clock; 0 is any", 0.0, 3600.0)

    def __post_init__(self) -> None:
        validate(self)
        checked_id(self.target)
        if self.follow_target and not (self.target_frame and self.known_geoid_height is not None):
            raise SettingError("follow_target needs target_frame and geoid_height; see docs/mavlink.md")

    @property
    def known_geoid_height(self) -> float | None:
        return None if self.geoid_height == _NOT_SET else self.geoid_height
