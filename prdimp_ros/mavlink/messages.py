"""The messages that the camera sends."""

import math
from typing import Any

from prdimp_ros import __version__
from prdimp_ros.mavlink.constants import MOST_TEXT
from prdimp_ros.mavlink.extra import mavlink, mavlink1
from prdimp_ros.mavlink.tracker import GeoTarget, Status

_FLAGS = {
    Status.IDLE: mavlink.CAMERA_TRACKING_STATUS_FLAGS_IDLE,
    Status.ACTIVE: mavlink.CAMERA_TRACKING_STATUS_FLAGS_ACTIVE,
    Status.COASTING: 8,  # CAMERA_TRACKING_STATUS_FLAGS_COASTING, which only recent versions of pymavlink name
    Status.ERROR: mavlink.CAMERA_TRACKING_STATUS_FLAGS_ERROR,
}
_NAME_BYTES, _TEXT_BYTES = 32, 50
_POSITION_AND_VELOCITY = 0b11
_UNKNOWN_PROGRESS = 255
_NO_DEGREES = 2**31 - 1  # MAVLink's usual mark of an unknown latitude or longitude


def heartbeat() -> Any:
    return mavlink.MAVLink_heartbeat_message(
        mavlink.MAV_TYPE_CAMERA, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE, mavlink_version=3
    )


def acknowledgement(command: Any, result: int) -> Any:
    """In the command's own version. MAVLink 1 has no room for the sender's address."""
    if command.get_msgbuf()[0] == mavlink.PROTOCOL_MARKER_V1:
        return mavlink1.MAVLink_command_ack_message(command.command, result)
    progress = _UNKNOWN_PROGRESS if result == mavlink.MAV_RESULT_IN_PROGRESS else 0
    return mavlink.MAVLink_command_ack_message(
        command.command,
        result,
        progress,
        target_system=command.get_srcSystem(),
        target_component=command.get_srcComponent(),
    )


def warning(text: str, number: int) -> list[Any]:
    """In parts that share `number`, from 1 to 65535. The last part must not be full."""
    data = text.encode("ascii", "replace")[:MOST_TEXT]
    parts = [data[start : start + _TEXT_BYTES] for start in range(0, len(data) + 1, _TEXT_BYTES)]
    return [
        mavlink.MAVLink_statustext_message(mavlink.MAV_SEVERITY_WARNING, part, number if len(parts) > 1 else 0, index)
        for index, part in enumerate(parts)
    ]


def message_interval(kind: int, microseconds: int) -> Any:
    return mavlink.MAVLink_message_interval_message(kind, microseconds)


def camera_information(uptime: float, size: tuple[int, int], has_geo: bool, claims_capture: bool) -> Any:
    flags = mavlink.CAMERA_CAP_FLAGS_HAS_TRACKING_POINT | mavlink.CAMERA_CAP_FLAGS_HAS_TRACKING_RECTANGLE
    flags |= mavlink.CAMERA_CAP_FLAGS_HAS_TRACKING_GEO_STATUS if has_geo else 0
    flags |= mavlink.CAMERA_CAP_FLAGS_CAPTURE_IMAGE if claims_capture else 0
    width, height = size if max(size) < 2**16 else (0, 0)
    return mavlink.MAVLink_camera_information_message(
        time_boot_ms=int(uptime * 1e3) % 2**32,
        vendor_name=list(b"prdimp_ros".ljust(_NAME_BYTES, b"\0")),
        model_name=list(b"PrDiMP tracker".ljust(_NAME_BYTES, b"\0")),
        firmware_version=int.from_bytes(bytes(map(int, __version__.split(".")[:3])), "little"),
        focal_length=math.nan,
        sensor_size_h=math.nan,
        sensor_size_v=math.nan,
        resolution_h=width,
        resolution_v=height,
        lens_id=0,
        flags=flags,
        cam_definition_version=0,
        cam_definition_uri=b"",
    )


def image_status(status: Status, corners: list[float] | None) -> Any:
    """Always a rectangle, also after a start on a point, since that is what is tracked."""
    if corners is None:
        mode, data, corners = mavlink.CAMERA_TRACKING_MODE_NONE, 0, [math.nan] * 4
    else:
        mode, data = mavlink.CAMERA_TRACKING_MODE_RECTANGLE, mavlink.CAMERA_TRACKING_TARGET_DATA_IN_STATUS
    no_point = [math.nan] * 3
    return mavlink.MAVLink_camera_tracking_image_status_message(_FLAGS[status], mode, data, *no_point, *corners)


def geo_status(status: Status, target: GeoTarget | None) -> Any:
    if target is None:
        unknown = [_NO_DEGREES] * 2 + [math.nan] * 10
        return mavlink.MAVLink_camera_tracking_geo_status_message(_FLAGS[status], *unknown)
    north, east, down = target.velocity
    return mavlink.MAVLink_camera_tracking_geo_status_message(
        tracking_status=_FLAGS[status],
        lat=round(target.latitude * 1e7),
        lon=round(target.longitude * 1e7),
        alt=target.altitude,
        h_acc=target.horizontal_accuracy,
        v_acc=target.vertical_accuracy,
        vel_n=north,
        vel_e=east,
        vel_d=down,
        vel_acc=target.velocity_accuracy,
        dist=target.distance,
        hdg=target.heading,
        hdg_acc=target.heading_accuracy,
    )


def follow_target(uptime: float, target: GeoTarget) -> Any:
    return mavlink.MAVLink_follow_target_message(
        timestamp=max(int(uptime * 1e3), 0),
        est_capabilities=_POSITION_AND_VELOCITY,
        lat=round(target.latitude * 1e7),
        lon=round(target.longitude * 1e7),
        alt=target.altitude,
        vel=target.velocity,
        acc=[0.0] * 3,
        attitude_q=[0.0] * 4,
        rates=[0.0] * 3,
        position_cov=[target.horizontal_accuracy, target.vertical_accuracy, 0.0],
        custom_state=0,
    )
