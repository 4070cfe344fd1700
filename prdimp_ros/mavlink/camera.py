"""The camera protocol: which messages answer a command, and which are due. It does no input or output."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Any

from prdimp_ros.errors import BoxError, PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.mavlink import messages, pointing
from prdimp_ros.mavlink.constants import (
    FOLLOW_INTERVAL,
    HEARTBEAT_SECONDS,
    PROGRESS_SECONDS,
    PROMPT_SECONDS,
    RETRANSMISSION_SECONDS,
)
from prdimp_ros.mavlink.extra import mavlink
from prdimp_ros.mavlink.settings import CameraSettings
from prdimp_ros.mavlink.streams import Streams
from prdimp_ros.mavlink.tracker import (
    NotReadyError,
    PendingStart,
    PointTracker,
    RemoteLocator,
    RemoteTracker,
    Selection,
    Status,
)

Answer = tuple[int, list[Any]]
"""A MAV_RESULT, and the messages that follow the acknowledgement."""

_ACCEPTED, _DENIED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_DENIED
_IN_PROGRESS = mavlink.MAV_RESULT_IN_PROGRESS
_CANCELLED = 6  # MAV_RESULT_CANCELLED, which only recent versions of pymavlink name
_HEARTBEAT, _FOLLOW = mavlink.MAVLINK_MSG_ID_HEARTBEAT, mavlink.MAVLINK_MSG_ID_FOLLOW_TARGET
_INFORMATION, _INTERVAL = mavlink.MAVLINK_MSG_ID_CAMERA_INFORMATION, mavlink.MAVLINK_MSG_ID_MESSAGE_INTERVAL
_MOST_MICROSECONDS = 2**31 - 1
_log = logging.getLogger(__name__)


class _NotForThisCamera(Exception):
    """Another component may do it, so a broadcast gets no answer: a refusal would be taken for that one's."""

    def __init__(self, result: int = _DENIED) -> None:
        self.result = result


@dataclass
class _OpenPoint:
    """A track point for which the tracker is still finding a box."""

    command: Any
    request: object
    start: PendingStart
    square: Box
    """What the target starts on if nothing better is found."""
    next_report: float
    has_told_of_loading: bool = False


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
        self._point: _OpenPoint | None = None
        self._cancelled: list[Any] = []
        self._told_reason = ""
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
        streamed = [self._builders[kind]() for kind in self._streams.take_due(self._clock())]
        return self._frames([*self._progress(), *streamed])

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

    def _steer(self, camera_id: float, act: Callable[[], Answer]) -> Answer:
        if not math.isnan(camera_id) and camera_id not in (0, self._settings.component_id):
            raise _NotForThisCamera
        try:
            return act()
        except PrdimpError as error:
            self._report(f"a command was refused: {error}")
            if isinstance(error, NotReadyError):
                return mavlink.MAV_RESULT_TEMPORARILY_REJECTED, self._text(error)
            return _DENIED if isinstance(error, BoxError) else mavlink.MAV_RESULT_FAILED, self._text(error)

    def _text(self, words: object) -> list[Any]:
        return messages.warning(f"Tracker: {words}", next(self._warning_numbers))

    def _start(self, command: Any, *coordinates: float) -> Answer:
        is_point = command.command == mavlink.MAV_CMD_CAMERA_TRACK_POINT
        (pointing.check_coordinates if is_point else pointing.check_rectangle)(*coordinates)
        # The target has moved since a command's first copy, so a retransmission must not start it again.
        # `confirmation` does not tell one: COMMAND_INT lacks it, and MAVSDK leaves it at zero.
        request, (last, when) = (_sender(command), coordinates), self._last_start
        if self._point and request == self._point.request:
            return _IN_PROGRESS, []
        if request == last and self._clock() - when < RETRANSMISSION_SECONDS and self._tracker.target()[1]:
            return _ACCEPTED, []
        select: Callable[..., Selection] = pointing.select_point if is_point else pointing.select_rectangle
        picture = self._tracker.picture()
        selection = select(*coordinates, picture)
        if is_point and not selection.detection_id and isinstance(self._tracker, PointTracker):
            (x, y, _), (width, height) = coordinates, picture.size
            if start := self._tracker.start_at(x * width, y * height):
                self._cancel_point(command)
                self._last_start = None, -math.inf
                point = _OpenPoint(command, request, start, selection.box, self._clock() + PROGRESS_SECONDS)
                return self._await_point(point, PROMPT_SECONDS)
        self._tracker.start(selection)
        self._cancel_point(command)
        self._last_start = request, self._clock()
        return _ACCEPTED, []

    def _await_point(self, point: _OpenPoint, seconds: float) -> Answer:
        self._point = None  # also if it is refused
        if (answer := point.start.answer(seconds)) is None:
            self._point = point
            if point.has_told_of_loading or not point.start.is_loading:
                return _IN_PROGRESS, []
            point.has_told_of_loading = True
            return _IN_PROGRESS, self._text("loading SAM, which takes seconds")
        (offers, stamp), texts = answer, []
        if offers.source == "guess":
            self._tracker.start(Selection(point.square, stamp))
            if offers.reason != self._told_reason:  # a ground station may read each text aloud
                self._told_reason, texts = offers.reason, self._text(f"took a square. {offers.reason}")
        self._last_start = point.request, self._clock()
        return _ACCEPTED, texts

    def _progress(self) -> list[Any]:
        """What is due about a point that was not answered at once."""
        cancelled, self._cancelled = self._cancelled, []
        if not (point := self._point):
            return cancelled
        result, following = self._steer(0, partial(self._await_point, point, 0))
        if result == _IN_PROGRESS and self._clock() < point.next_report:
            return [*cancelled, *following]
        point.next_report = self._clock() + PROGRESS_SECONDS
        return [*cancelled, messages.acknowledgement(point.command, result), *following]

    def _cancel_point(self, by: Any = None) -> None:
        """A sender whose own next point replaces it is not told: it would take that for the new one's answer."""
        if point := self._point:
            point.start.drop()
            if not (by and by.command == point.command.command and _sender(by) == _sender(point.command)):
                self._cancelled.append(messages.acknowledgement(point.command, _CANCELLED))
        self._point = None

    def _stop(self) -> Answer:
        self._last_start = None, -math.inf
        self._tracker.stop()
        self._cancel_point()
        return _ACCEPTED, []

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


def _sender(command: Any) -> tuple[int, int]:
    return command.get_srcSystem(), command.get_srcComponent()


def _fifth(command: Any) -> float:
    """COMMAND_INT has a whole number there, whose largest value stands for NaN."""
    if command.get_type() == "COMMAND_LONG":
        return command.param5
    return math.nan if command.x == 2**31 - 1 else command.x
