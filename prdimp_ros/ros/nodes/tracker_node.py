"""The `prdimp` node: its lifecycle, and the wiring between its parts.

One thread runs all callbacks, and each is short. Each sensor (`Feed`), tracking (`Worker`), poses (`Spatial`), the
world (`World`) and drawing (`Outputs`) have a thread of their own.
"""

import time
import traceback
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from prdimp_ros.errors import PrdimpError, SettingError
from prdimp_ros.options import override
from prdimp_ros.ros.faults import RECENT_FAULT_SECONDS, printable
from prdimp_ros.ros.inputs.commands import Commands
from prdimp_ros.ros.inputs.decoding import Decoding
from prdimp_ros.ros.inputs.gyro import Gyro
from prdimp_ros.ros.inputs.image_input import ImageInput
from prdimp_ros.ros.inputs.starts import Starts
from prdimp_ros.ros.outputs.health import Health, status
from prdimp_ros.ros.outputs.publishers import Outputs
from prdimp_ros.ros.parameters import Parameters
from prdimp_ros.ros.running import node_faults, run, steady_timer
from prdimp_ros.ros.settings import FIXED, NodeSettings
from prdimp_ros.runtime.heap import trim_heap
from prdimp_ros.runtime.threads import usual_threads
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.targets.history import Frame
from prdimp_ros.targets.ids import DEFAULT_ID
from prdimp_ros.targets.manager import TargetManager
from prdimp_ros.targets.updater import Outcome, Updater
from prdimp_ros.targets.worker import Worker
from prdimp_ros.tracking.result import TrackResult
from prdimp_ros.tracking.tracker import Tracker

SUCCESS = TransitionCallbackReturn.SUCCESS


class TrackerNode(LifecycleNode):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("prdimp", **node_options)
        self.finished = False
        self._tracker: Any = None
        self._outputs: Outputs | None = None
        self._worker: Worker | None = None
        self._images: ImageInput | None = None
        self._gyro: Gyro | None = None
        self._failure = ""
        self._faults, self._health = node_faults(self), Health()
        self._options = Parameters(self, NodeSettings, TrackerSettings, on_change=self._on_change)
        self._settings = NodeSettings(**self._options.chosen(NodeSettings))
        self._targets = TargetManager(self._settings.limits(), self._faults.caught)
        self._starts = Starts(self, self._targets, lambda: self._settings, self._faults)
        self._commands = Commands(self, lambda: self._worker, lambda: self._settings, self._faults)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady_timer(self, 1.0, self._report)
        self._change_state = self._service_change_state.callback
        self._service_change_state.callback = self._on_change_state

    @property
    def settings(self) -> NodeSettings:
        return self._settings

    def begin(self) -> None:
        """Humble's launch has no autostart, so the node makes its own first transitions."""
        if self.settings.autostart and (self.trigger_configure() != SUCCESS or self.trigger_activate() != SUCCESS):
            raise PrdimpError("the node could not start")

    def end(self) -> None:
        self._deactivate()
        if self._outputs:
            self._outputs.close()
        self._outputs = self._tracker = None

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        settings = self.settings
        try:
            chosen = self._options.chosen(TrackerSettings)
            self._tracker = Tracker(
                settings.model,
                device=settings.device,
                backend=settings.backend,
                threads=settings.threads or None,
                live=True,
                **chosen,
            )
            self._options.show(self._tracker.settings)
            self._outputs = Outputs(self, lambda: self._settings, self._faults)
        except Exception as error:
            self._tracker = None
            return self._fail("configure", error)
        self._failure = ""
        trim_heap()  # another thread tracks, so it could not use what loading the model has left free
        return super().on_configure(state)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        assert self._outputs is not None
        super().on_activate(state)  # publishers drop everything until this has run
        try:
            self._health.last_image = time.monotonic()
            self._start_first_box()
            self._starts.open()
            self._outputs.spatial.open()
            decoding, topic = Decoding(), self.resolve_topic_name("image")
            self._starts.suggestions.open(self._tracker, Decoding().past_pixels, self._settings.preload_sam)
            self._gyro = Gyro(self, lambda: self._settings, self._outputs.spatial.optics, self._faults)
            decode, threads = partial(self._decode, decoding, topic), self._settings.threads or usual_threads()
            expected = self._outputs.spatial.world.expected
            updater = Updater(self._tracker, self._targets, decode, self._camera_motion, threads, expected)
            self._worker = Worker(updater, self._publish, self._faults.caught, topic)
            self._images = ImageInput(self, lambda: self._settings, partial(self._on_image, decoding), self._faults)
        except Exception as error:
            self.on_deactivate(state)
            return self._fail("activate", error)
        self.get_logger().info(
            f"tracking on {topic} with {self.settings.model} ({self._tracker.device}, {self._tracker.backend})"
        )
        return SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._deactivate()
        return super().on_deactivate(state)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self.end()
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """For a transition out of turn that is given by its id, rclpy raises, and the caller would wait for ever."""
        wanted, possible = request.transition, {t[0]: t[1] for t in self._state_machine.available_transitions}
        if wanted.label in possible.values() if wanted.label else wanted.id in possible:
            return self._change_state(request, response)
        state = self._state_machine.current_state[1]
        self._faults.report(f"the transition {wanted.label or wanted.id!r} is not possible while the node is {state}")
        response.success = False
        return response

    def _fail(self, transition: str, error: Exception) -> TransitionCallbackReturn:
        """Say why: rclpy swallows what a lifecycle callback raises."""
        self._failure = printable(f"cannot {transition}: {error}")
        if isinstance(error, ImportError):
            self._failure += "; install it for the Python that built this package (docs/install.md)"
        expected = isinstance(error, PrdimpError | ImportError | OSError)
        self.get_logger().error(self._failure + ("" if expected else "\n" + printable(traceback.format_exc())))
        return TransitionCallbackReturn.FAILURE

    def _deactivate(self) -> None:
        if self._images:
            self._images.close()
        if self._worker:
            self._worker.stop()
        if self._outputs:
            self._outputs.spatial.close()
        if self._gyro:
            self._gyro.close()
        self._images = self._worker = self._gyro = None
        self._starts.close()
        self._targets.reset()
        self._targets.history.clear()

    def _start_first_box(self) -> None:
        if box := self.settings.first_box():
            self._targets.start(DEFAULT_ID, box)

    def _on_change(self, changes: dict[str, Any]) -> None:
        own, tracking = (Parameters.select(kind, changes) for kind in (NodeSettings, TrackerSettings))
        settings = override(self.settings, own)
        for name in FIXED & own.keys():
            if self._tracker and own[name] != getattr(self.settings, name):
                raise SettingError(f"{name} can change only while the node is unconfigured")
        if self._tracker:
            override(self._tracker.settings, tracking)
        if self._worker and "initial_box" in own and (box := settings.first_box()):
            self._targets.start(DEFAULT_ID, box)
        if self._worker:
            self._worker.configure(tracking)
        elif self._tracker:
            self._tracker.configure(**tracking)
        self._settings, self._targets.limits = settings, settings.limits()
        if self._outputs:
            self._outputs.spatial.world.follow_settings()

    def _on_image(self, decoding: Decoding, message: Any) -> None:
        self._health.image_arrived()
        for frame in decoding.frames(message, self.settings.max_pixels):
            self._targets.add_frame(frame)

    def _decode(self, decoding: Decoding, topic: str, frame: Frame, is_past: bool) -> np.ndarray | None:
        with self._faults.caught(topic):
            return (decoding.past_pixels if is_past else decoding.pixels)(frame.message)
        return None

    def _camera_motion(self, last: TrackResult, frame: Frame) -> np.ndarray | None:
        assert self._gyro is not None and self._outputs is not None
        motion = self._gyro.motion(last, frame)
        return self._outputs.spatial.world.camera_motion(last, frame) if motion is None else motion

    def _publish(self, outcome: Outcome) -> None:
        assert self._outputs is not None
        self._outputs.publish(outcome)
        self._health.published(outcome, self.get_clock().now().nanoseconds)
        if detector := self._starts.detector:
            detector.follow(outcome)

    def _report(self) -> None:
        values = self._health.figures() | {"faults": self._faults.count}
        states = self._targets.states()
        if self._images and self._outputs and self._gyro:
            values |= {
                "image_topic": self._images.topic,
                "reliability": self._images.reliability,
                "buffer_mb": f"{self._targets.history.bytes / 1e6:.1f}",
                "views_drawn": self._outputs.views_drawn,
                "pose": self._outputs.spatial.diagnose(),
                "world": self._outputs.spatial.world.diagnose(),
                "frames_with_gyro": self._gyro.frames_helped,
                "frames_with_tf": self._outputs.spatial.world.frames_helped,
            }
        if self._worker:
            values["budget_ms"] = f"{self._set_budget(self._worker, float(values['input_rate_hz'])):.1f}"
        if detector := self._starts.detector:
            values |= detector.figures()
        level, message = self._summary(states)
        if self._tracker:
            values["model"] = self.settings.model
            values |= {name: getattr(self._tracker, name) for name in ("device", "backend", "calibrated")}
        values |= {f"target/{name}": state for name, state in states.items()}
        report = DiagnosticArray(status=[status(self.get_fully_qualified_name(), level, message, values)])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)

    def _set_budget(self, worker: Worker, rate: float) -> float:
        """From the camera's `rate` if `budget_share` asks for that, and else from the parameter."""
        share = self.settings.budget_share
        budget = 1000 * share / max(rate, 1.0) if share else self.get_parameter("budget_ms").value
        worker.configure({"budget_ms": budget})
        return budget

    def _summary(self, states: dict[str, str]) -> tuple[bytes, str]:
        detector = self._starts.detector
        warnings = [*self._health.warnings(), *(detector.warnings() if detector else ())]
        if self._tracker and self._tracker.fallback:
            warnings.append(self._tracker.fallback)
        if not self._images:
            return (DiagnosticStatus.ERROR, self._failure) if self._failure else (DiagnosticStatus.OK, "not active")
        if (silence := time.monotonic() - self._health.last_image) > self.settings.image_timeout:
            message = f"no images on {self._images.topic} for {silence:.0f} s: {self._images.explain_silence()}"
            self.get_logger().warning(message, throttle_duration_sec=30)
            return DiagnosticStatus.WARN, message
        if causes := [*warnings, *self._faults.recent(RECENT_FAULT_SECONDS)[-3:]]:
            return DiagnosticStatus.WARN, "; ".join(causes)
        summary = ", ".join(f"{name}: {state}" for name, state in states.items()) or "waiting for a box"
        return DiagnosticStatus.WARN if "lost" in states.values() else DiagnosticStatus.OK, summary


def main() -> int:
    return run(TrackerNode)


if __name__ == "__main__":
    raise SystemExit(main())
