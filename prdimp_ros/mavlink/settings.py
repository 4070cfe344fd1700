"""The camera's settings."""

from dataclasses import dataclass

from prdimp_ros.options import option


@dataclass(frozen=True)
class CameraSettings:
    url: str = option("", "Where the link goes, as in `udpout://127.0.0.1:14550`; empty opens nothing")
    system_id: int = option(1, "The vehicle's MAVLink system", 1, 255)
    component_id: int = option(100, "The camera's component; ground stations look for 100 to 105", 7, 255)
    claim_capture: bool = option(False, "Claim to take photos, for ground stations that hide other cameras")
    follow_target: bool = option(False, "Send FOLLOW_TARGET while the target is safe to follow")
    follow_system_id: int = option(0, "The system that FOLLOW_TARGET comes from; 0 is `system_id`", 0, 255)
