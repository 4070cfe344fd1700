"""The `web` node: the operator's page, on the tracker's public topics and services."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.options import option
from prdimp_ros.ros.conversion import header
from prdimp_ros.ros.inputs.suggestions_proxy import SuggestionsProxy
from prdimp_ros.ros.inputs.watching import Watching
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import node_faults, run, steady_timer
from prdimp_ros.ros.udp_profile import receiving_over_udp
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.srv import HoldImage, JudgeTrack, StartOnDetection, StartTarget, StopTarget
from prdimp_ros.targets.worker import BUSY_SECONDS
from prdimp_ros.web.shots import Shot, Status

_ANSWER_SECONDS = 3.0  # the tracker's services answer at once, so a longer wait means that it is gone
_SILENT_SECONDS = 3.0  # three of its diagnostic reports in a row are missing
_POLL_SECONDS = 0.1  # how soon a wait for offers notices that SAM is loading, or that this node ends
_FACTS = {
    "input_rate_hz": ("Camera", "{} a second"),
    "output_rate_hz": ("Tracked", "{} a second"),
    "tracker_ms": ("Tracking takes", "{} ms"),
    "latency_ms": ("Frame to result", "{} ms"),
}


@dataclass(frozen=True)
class WebSettings:
    address: str = option("127.0.0.1", "Where the page listens; name another address to reach it over a network")
    port: int = option(0, "Its port; 0 is 8642, or any if that is taken", 0, 65535)
    tracker: str = option("prdimp", "The tracker node's name")


class WebNode(Node):
    finished = False

    def __init__(self) -> None:
        super().__init__("web")
        self._settings = WebSettings(**Parameters(self, WebSettings).chosen(WebSettings))
        self._faults, self._tracker = node_faults(self), self.resolve_topic_name(self._settings.tracker)
        services = {"hold": HoldImage, "start": StartTarget, "stop": StopTarget}
        services |= {"start_on_detection": StartOnDetection, "confirm": JudgeTrack, "reject": JudgeTrack}
        self._callers: dict[str, Any] = {
            name: self.create_client(kind, f"{self._tracker}/{name}") for name, kind in services.items()
        }
        self._suggestions, self._is_ending = SuggestionsProxy(self, self._tracker), False
        self._report, self._heard = DiagnosticStatus(), -math.inf
        self._targets: dict[str, str] = {}
        """They stay when the tracker falls silent, so that the page can mark them stale."""
        self._watching: Watching | None = None
        self._page: Any = None

    def begin(self) -> None:
        from prdimp_ros.web.server import Page  # which says so if aiohttp is missing

        self._page = Page(self, self._settings.address, self._settings.port)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        steady_timer(self, 0.1, self._follow_viewers)
        print(f"Open {self._page.url}", flush=True)  # not logged: anyone on the network can read /rosout

    def end(self) -> None:
        self._is_ending = True
        if self._watching:
            self._watching.close()
        if self._page:
            self._page.close()

    def status(self) -> Status:
        report, watching = self._report, self._watching
        warnings, facts = self._faults.recent(_SILENT_SECONDS)[-1:], {}
        if is_heard := time.monotonic() - self._heard < _SILENT_SECONDS:
            values = {pair.key: pair.value for pair in report.values if pair.value != "nan"}
            facts = {label: form.format(values[key]) for key, (label, form) in _FACTS.items() if key in values}
        if not is_heard:
            warnings.append(f"Nothing is heard of the tracker {self._tracker}: is it running?")
        elif report.level != DiagnosticStatus.OK:
            warnings.append(report.message)
        # The tracker says this too, but later, and not if only this node lacks the images.
        if watching and (silence := watching.explain_silence()) and not any("no images" in w for w in warnings):
            warnings.insert(0, silence)
        return Status("; ".join(warnings) or report.message, bool(warnings), facts, self._targets, "initial_box:={box}")

    def hold(self, shot: Shot | None, viewer: object) -> None:
        if shot:
            self._call("hold", stamp=header(shot.source.stamp).stamp)

    def start(self, target_id: str, box: Box, trail: Sequence[Shot]) -> str:
        stamp = header(trail[0].source.stamp).stamp
        return self._call("start", id=target_id, stamp=stamp, x=box.x, y=box.y, width=box.w, height=box.h)

    def start_on(self, target_id: str, detection_id: str, trail: Sequence[Shot]) -> str:
        if (detections := trail[0].detections) is None:
            raise PrdimpError("that picture has no detections")
        return self._call(
            "start_on_detection", id=target_id, detection_id=detection_id, stamp=header(detections.stamp).stamp
        )

    def suggest(self, shot: Shot, near: Sequence[float], on_loading: Callable[[], object]) -> Offers:
        question, is_told = self._suggestions.ask(shot.source.stamp, near), False
        while not (answer := question.answer(_POLL_SECONDS)):
            if self._is_ending:
                raise PrdimpError("the page's node is ending")
            if question.is_loading and not is_told:
                on_loading()
                is_told = True
        return answer[0]

    def judge(self, target_id: str, track_id: int, is_target: bool) -> str:
        return self._call("confirm" if is_target else "reject", BUSY_SECONDS, id=target_id, track_id=track_id)

    def stop(self, target_id: str) -> str:
        answer = self._call("stop", id=target_id)
        self._targets = {name: state for name, state in self._targets.items() if name != target_id}  # its id is free
        return answer

    def seek(self, frame: int) -> None:
        raise PrdimpError("a camera cannot be paused or wound")

    def play(self, is_playing: bool) -> None:
        self.seek(0)

    def _call(self, name: str, turn: float = 0.0, **fields: Any) -> str:
        """`turn` is the seconds that the request may have to wait for the tracker's thread."""
        caller, answered = self._callers[name], threading.Event()
        if not caller.service_is_ready():
            raise PrdimpError(f"the tracker {self._tracker} is not running")
        future = caller.call_async(caller.srv_type.Request(**fields))
        future.add_done_callback(lambda _: answered.set())
        if not (future.done() or answered.wait(turn + _ANSWER_SECONDS)):
            caller.remove_pending_request(future)
            raise PrdimpError(f"the tracker {self._tracker} does not answer")
        if not future.result().success:
            raise PrdimpError(future.result().message)
        return future.result().message

    def _on_diagnostics(self, array: Any) -> None:
        for report in array.status:
            if report.hardware_id == self._tracker:
                self._report, self._heard = report, time.monotonic()
                self._targets = {
                    pair.key.removeprefix("target/"): pair.value
                    for pair in report.values
                    if pair.key.startswith("target/")
                }

    def _follow_viewers(self) -> None:
        """It subscribes only while someone watches. The last picture stays, as a paused bag sends no other."""
        if self._page.is_watched:
            self._watching = self._watching or Watching(self, self._tracker, self._page.show, self._faults)
            self._watching.follow_density(self._page.wants_density)
        elif self._watching:
            self._watching.close()
            self._watching = None


def main() -> int:
    with receiving_over_udp():
        return run(WebNode)


if __name__ == "__main__":
    raise SystemExit(main())
