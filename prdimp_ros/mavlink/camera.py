"""The camera protocol: which messages answer a command, and which are due. It does no input or output."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.mavlink import messages, pointing
from prdimp_ros.mavlink.constants import FOLLOW_INTERVAL, HEARTBEAT_SECONDS, RETRANSMISSION_SECONDS
from prdimp_ros.mavlink.extra import mavlink
from prdimp_ros.mavlink.settings import CameraSettings
from prdimp_ros.mavlink.streams import Streams
from prdimp_ros.mavlink.tracker import NotReadyError, RemoteLocator, RemoteTracker, Selection, Status

Answer = tuple[int, list[Any]]
"""A MAV_RESULT, and the messages that follow the acknowledgement."""

_ACCEPTED, _DENIED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_DENIED
_HEARTBEAT, _FOLLOW = mavlink.MAVLINK_MSG_ID_HEARTBEAT, mavlink.MAVLINK_MSG_ID_FOLLOW_TARGET
_INFORMATION, _INTERVAL = mavlink.MAVLINK_MSG_ID_CAMERA_INFORMATION, mavlink.MAVLINK_MSG_ID_MESSAGE_INTERVAL
_MOST_MICROSECONDS = 2**31 - 1
_log = logging.getLogger(__name__)


class _NotForThisCamera(Exception):
    """Another component may do it, so a broadcast gets no answer: a refusal would be taken for that one's."""

    def __init__(self, result: int = _DENIED) -> None:
        self.result = result


class TrackingCamera:
    def __init__(
        self,
        settings: CameraSettings,
        tracker: RemoteTracker,
        locator: RemoteLocator | None = None,
        report: Callable[[str], None] = _log.warning,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`report` hears why a tracking command was refused."""
        self._settings, self._tracker, self._locator, self._report = settings, tracker, locator, report
        self._clock, self._began = clock, clock()
        self._sender = mavlink.MAVLink(None, settings.system_id, settings.component_id)
        self._follow_sender = self._sender
        if settings.follow_system_id not in (0, settings.system_id):
            self._follow_sender = mavlink.MAVLink(None, settings.follow_system_id, settings.component_id)
        self._warning_numbers = cycle(range(1, 256))
        self._last_start: tuple[object, float] = None, -math.inf
        self._on_request: dict[float, Callable[[], Any]] = {
            _INFORMATION: self._information,
            mavlink.MAVLINK_MSG_ID_CAMERA_TRACKING_IMAGE_STATUS: self._image_status,
        }
        if locator:
            self._on_request[mavlink.MAVLINK_MSG_ID_CAMERA_TRACKING_GEO_STATUS] = self._geo_status
        self._builders = self._on_request | {_HEARTBEAT: messages.heartbeat, _FOLLOW: self._follow_target}
        self._streams = Streams()
        self._streams.start(_HEARTBEAT, HEARTBEAT_SECONDS, self._began)
        if settings.follow_target:
            self._streams.start(_FOLLOW, FOLLOW_INTERVAL, self._began)

    def answer(self, message: Any) -> list[bytes]:
        """The frames that answer any message. It may wait for the tracker."""
        if message.get_type() not in ("COMMAND_LONG", "COMMAND_INT"):
            return []
        system, component = message.target_system, message.target_component
        if system not in (0, self._settings.system_id) or component not in (0, self._settings.component_id):
            return []
        try:
            result, following = self._obey(message)
        except _NotForThisCamera as refusal:
            if not component:
                return []
            result, following = refusal.result, []
        return self._frames([messages.acknowledgement(message, result), *following])

    def due(self) -> list[bytes]:
        """The frames to send now, unasked."""
        return self._frames([self._builders[kind]() for kind in self._streams.take_due(self._clock())])

    def seconds_until_due(self) -> float:
        return max(self._streams.next_due - self._clock(), 0.0)

    def _obey(self, command: Any) -> Answer:
        first, second, third, fourth = command.param1, command.param2, command.param3, command.param4
        match command.command:
            case mavlink.MAV_CMD_CAMERA_TRACK_POINT:
                return self._steer(fourth, partial(self._start, command, first, second, third))
            case mavlink.MAV_CMD_CAMERA_TRACK_RECTANGLE:
                return self._steer(_fifth(command), partial(self._start, command, first, second, third, fourth))
            case mavlink.MAV_CMD_CAMERA_STOP_TRACKING:
                return self._steer(first, self._stop)
            case mavlink.MAV_CMD_SET_MESSAGE_INTERVAL:
                return self._set_interval(first, second)
            case mavlink.MAV_CMD_REQUEST_MESSAGE:
                return self._interval(second, command) if first == _INTERVAL else self._request(first)
            case mavlink.MAV_CMD_GET_MESSAGE_INTERVAL:
                return self._interval(first, command)
            case mavlink.MAV_CMD_REQUEST_CAMERA_INFORMATION:
                return self._request(_INFORMATION)
        raise _NotForThisCamera(mavlink.MAV_RESULT_UNSUPPORTED)

    def _steer(self, camera_id: float, act: Callable[[], None]) -> Answer:
        if not math.isnan(camera_id) and camera_id not in (0, self._settings.component_id):
            raise _NotForThisCamera
        try:
            act()
        except PrdimpError as error:
            self._report(f"a command was refused: {error}")
            reason = messages.warning(f"Tracker: {error}", next(self._warning_numbers))
            if isinstance(error, NotReadyError):
                return mavlink.MAV_RESULT_TEMPORARILY_REJECTED, reason
            return _DENIED if isinstance(error, BoxError) else mavlink.MAV_RESULT_FAILED, reason
        return _ACCEPTED, []

    def _start(self, command: Any, *coordinates: float) -> None:
        is_point = command.command == mavlink.MAV_CMD_CAMERA_TRACK_POINT
        (pointing.check_coordinates if is_point else pointing.check_rectangle)(*coordinates)
        # The target has moved since a command's first copy, so a retransmission must not start it again.
        # `confirmation` does not tell one: COMMAND_INT lacks it, and MAVSDK leaves it at zero.
        request, (last, when) = (command.get_srcSystem(), command.get_srcComponent(), coordinates), self._last_start
        if request == last and self._clock() - when < RETRANSMISSION_SECONDS and self._tracker.target()[1]:
            return
        select: Callable[..., Selection] = pointing.select_point if is_point else pointing.select_rectangle
        self._tracker.start(select(*coordinates, self._tracker.picture()))
        self._last_start = request, self._clock()

    def _stop(self) -> None:
        self._last_start = None, -math.inf
        self._tracker.stop()

    def _request(self, kind: float) -> Answer:
        if kind not in self._on_request:
            raise _NotForThisCamera
        return _ACCEPTED, [self._on_request[kind]()]

    def _set_interval(self, kind: float, microseconds: float) -> Answer:
        if kind not in self._on_request:
            raise _NotForThisCamera
        if microseconds in (-1, 0):  # off, and the default, which is off too
            self._streams.stop(int(kind))
        elif 0 < microseconds <= _MOST_MICROSECONDS:
            self._streams.start(int(kind), microseconds / 1e6, self._clock())
        else:
            return _DENIED, []
        return _ACCEPTED, []

    def _interval(self, kind: float, command: Any) -> Answer:
        is_own = kind in self._on_request
        if not (is_own or command.target_component) or not (0 <= kind < 2**16 and kind.is_integer()):
            raise _NotForThisCamera
        if seconds := self._streams.intervals.get(int(kind)):
            return _ACCEPTED, [messages.message_interval(int(kind), round(seconds * 1e6))]
        return _ACCEPTED, [messages.message_interval(int(kind), -1 if is_own else 0)]  # off, or not available

    def _information(self) -> Any:
        uptime, has_geo = self._clock() - self._began, self._locator is not None
        return messages.camera_information(uptime, self._tracker.size(), has_geo, self._settings.claim_capture)

    def _image_status(self) -> Any:
        (status, box), size = self._tracker.target(), self._tracker.size()
        if box and not all(size):
            return messages.image_status(Status.ERROR, None)
        return messages.image_status(status, pointing.corners(box, size) if box else None)

    def _geo_status(self) -> Any:
        status = self._tracker.target()[0]
        if status is Status.IDLE:
            return messages.geo_status(status, None)
        if not (located := self._locator and self._locator.located()):
            return messages.geo_status(Status.ERROR, None)
        target, is_safe = located
        return messages.geo_status(Status.ACTIVE if is_safe and status is Status.ACTIVE else Status.COASTING, target)

    def _follow_target(self) -> Any:
        is_active = self._tracker.target()[0] is Status.ACTIVE
        if not (is_active and self._locator and (followed := self._locator.to_follow())):
            return None
        target, age = followed
        return messages.follow_target(self._clock() - self._began - age, target)

    def _frames(self, outgoing: list[Any]) -> list[bytes]:
        frames = []
        for message in filter(None, outgoing):
            sender = self._follow_sender if message.get_msgId() == _FOLLOW else self._sender
            frames.append(message.pack(sender))
            sender.seq = (sender.seq + 1) % 256
        return frames


def _fifth(command: Any) -> float:
    """COMMAND_INT has a whole number there, whose largest value stands for NaN."""
    if command.get_type() == "COMMAND_LONG":
        return command.param5
    return math.nan if command.x == 2**31 - 1 else command.x
