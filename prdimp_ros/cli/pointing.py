"""`prdimp track --web`: footage that is played, and targets that are started, from the page."""

import logging
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from concurrent.futures import TimeoutError as NoAnswerError
from contextlib import suppress
from functools import partial
from itertools import takewhile
from typing import Any

from prdimp_ros.cli.pending import Pending
from prdimp_ros.cli.track_outputs import Outputs, Step
from prdimp_ros.errors import DataError, PrdimpError
from prdimp_ros.geometry import Box
from prdimp_ros.io.recorded_detections import RecordedDetections
from prdimp_ros.io.sources import Footage
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.segmentation.offers import Offers
from prdimp_ros.targets import history
from prdimp_ros.targets.detections import Detections, Found
from prdimp_ros.targets.manager import Limits, Target, TargetLimitError, TargetManager
from prdimp_ros.targets.updater import Updater
from prdimp_ros.tracking.result import State
from prdimp_ros.tracking.tracker import Tracker
from prdimp_ros.viz.density import draw_density
from prdimp_ros.web.server import Page
from prdimp_ros.web.shots import Identity, Mark, Recording, Shot, Status

MOST_TARGETS = Limits.max_targets
_ANSWER_SECONDS = 30.0  # the longest that a request waits: a start includes its catching up
_SILENT_SECONDS = 2.0  # without a picture for this long, a camera is reported
_POLL_SECONDS = 0.1  # how soon a wait notices that the run has ended
_RATE_FRAMES = 30  # over which the shown rate is averaged
_CATCH_UP_STEPS = 4  # past frames that a late box passes for each new one of a camera, so that other targets go on
_log = logging.getLogger(__name__)


class Pointing:
    """The page's operator. All tracking happens in `run`, which takes the page's requests between two frames."""

    def __init__(
        self,
        open_at: Callable[[int], Footage],
        is_live: bool,
        model: Tracker,
        outputs: Outputs,
        first: int = 0,
        detections: RecordedDetections | None = None,
    ) -> None:
        """`open_at` gives the footage, and may leave out frames before the one that it is given."""
        self._open_at, self._is_live, self._outputs = open_at, is_live, outputs
        self._pending, self._detections, self._model = Pending(outputs, is_live), detections, model
        # The manager buffers only the newest frame. It is handed the past ones that a box passes, and skips none.
        self._targets = TargetManager(Limits(MOST_TARGETS, catch_up_frames=sys.maxsize, buffer_mb=0))
        self._updater = Updater(model, self._targets, lambda frame, _: frame.message.image)
        self._footage = open_at(first)
        self._set_frame(self._read_up_to(first))
        self._arrivals, self._tracker_ms = deque([time.monotonic()], _RATE_FRAMES), 0.0
        self._requests: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue()
        self._holders: set[object] = set()
        self._wanted: int | None = None
        self._warnings: tuple[str, ...] = ()
        # A camera is read on a thread, so that requests are answered while it is silent.
        self._reader = ThreadPoolExecutor(1, "camera")
        self._reading: Future[Frame | None] | None = None
        self._is_playing, self._is_over, self._message, self._due = is_live, False, "", 0.0

    @property
    def frame(self) -> Frame:
        return self._frame

    def run(self, page: Page, stop: threading.Event, first: tuple[str, Box] | None, most: float) -> None:
        """Until the footage ends with something tracked, `most` frames are tracked, or `stop` is set."""
        self._page = page
        try:
            self._play(stop, first, most)
        finally:
            if self._is_live:
                stop.set()  # which ends a read of a silent stream
            self._reader.shutdown()
        self._message = "writing the files"
        self._pending.write_all()

    def end(self, message: str) -> None:
        self._is_over, self._message = True, message

    def status(self) -> Status:
        states, arrivals, facts = self._targets.states(), list(self._arrivals), {}
        silence = time.monotonic() - arrivals[-1]
        if len(arrivals) > 1 and silence < _SILENT_SECONDS:
            facts["Frames"] = f"{(len(arrivals) - 1) / (arrivals[-1] - arrivals[0]):.1f} a second"
        if self._tracker_ms:
            facts["Tracking takes"] = f"{self._tracker_ms:.0f} ms"
        message = ", ".join(f"{name}: {state}" for name, state in states.items()) or "waiting for a box"
        is_fault = False
        if self._message:
            message = self._message
        elif self._is_live and silence > _SILENT_SECONDS:
            message, is_fault = f"no picture for {silence:.0f} s: check the camera or the stream", True
        elif self._wanted is not None:
            message = f"going to frame {self._wanted}"
        elif warnings := self._warnings:
            message, is_fault = "; ".join(warnings), True
        if files := self._outputs.files:
            facts["Files"] = ", ".join(f"{path.name} ({content})" for path, content in files.items())
        if self._is_live:
            return Status(message, is_fault, facts, states, "--box {box}", None, self._is_over)
        recording = Recording(self._earliest(), self._footage.length, not states, self._is_playing)
        return Status(message, is_fault, facts, states, "--box {box} --start {frame}", recording, self._is_over)

    def hold(self, shot: Shot | None, viewer: object) -> None:
        (self._holders.add if shot else self._holders.discard)(viewer)

    def start(self, target_id: str, box: Box, trail: Sequence[Shot]) -> str:
        return self._ask(partial(self._start, target_id, box, [shot.source for shot in trail]))

    def start_on(self, target_id: str, detection_id: str, trail: Sequence[Shot]) -> str:
        shown = trail[0].detections.found if trail[0].detections else ()
        if (found := next((each for each in shown if each.id == detection_id), None)) is None:
            raise PrdimpError(f"that picture has no detection {detection_id!r}")
        return self.start(target_id, found.box, trail)

    def suggest(self, shot: Shot, near: Sequence[float], on_loading: Callable[[], object]) -> Offers:
        """On the caller's thread, so that tracking goes on."""
        rows = shot.detections.rows() if shot.detections else None
        return self._model.suggest(shot.pixels(), near, detections=rows, download=False, on_loading=on_loading)

    def judge(self, target_id: str, track_id: int, is_target: bool) -> str:
        answer = self._ask(partial(self._updater.judge, target_id, track_id, is_target))
        return answer if self._is_playing else f"{answer}, from the next frame on"

    def stop(self, target_id: str) -> str:
        return self._ask(partial(self._stop, target_id))

    def seek(self, frame: int) -> None:
        self._ask(partial(self._seek, frame))

    def play(self, is_playing: bool) -> None:
        self._is_playing = is_playing or self._is_live

    def _play(self, stop: threading.Event, first: tuple[str, Box] | None, most: float) -> None:
        if first:
            self._start(*first, [])
            self._is_playing = self._is_live
        self._show()
        while not stop.is_set() and self._pending.count < most:
            if first and self._page.is_watched:  # a short clip would otherwise be over before anyone has seen it
                first, self._is_playing = None, True
            moves = self._is_live or (self._is_playing and not self._holders)
            seconds = self._due - time.monotonic() if moves else _POLL_SECONDS
            if self._serve_request(seconds if self._wanted is None else 0):
                continue
            if self._wanted is not None:
                self._seek_one_frame()
            elif moves and not self._advance():
                if self._pending.count or self._is_live:
                    return
                self._is_playing = False

    def _ask(self, request: Callable[[], Any]) -> Any:
        future: Future[Any] = Future()
        self._requests.put((request, future))
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not self._is_over and time.monotonic() < deadline:
            with suppress(NoAnswerError):
                return future.result(_POLL_SECONDS)
        future.cancel()
        raise PrdimpError("the run is over" if self._is_over else "the tracker does not answer")

    def _serve_request(self, seconds: float) -> bool:
        """Whether a request came in that time."""
        try:
            request, future = self._requests.get(timeout=max(seconds, 0))
        except queue.Empty:
            return False
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(request())
            except PrdimpError as error:
                future.set_exception(error)
        return True

    def _start(self, target_id: str, box: Box, seen: list[Frame]) -> str:
        """On the first of `seen`, and through the frames since to the current one."""
        first = seen[0] if seen else self._frame
        if self._wanted is not None or first.index > self._frame.index:
            raise PrdimpError("the recording has moved on: draw the box again")
        is_first = not self._targets.states()
        try:
            trail = [self._buffered(first)] if first.index < self._frame.index else []
            answer = self._targets.start(target_id, box, trail=trail)
        except TargetLimitError:  # whose words name a parameter of the node
            raise PrdimpError(f"there are {MOST_TARGETS} targets: stop one first") from None
        (target,) = self._targets.starting.values()
        if first.index <= self._outputs.last_frame:
            answer += f"; what is written up to frame {self._outputs.last_frame} stays as it is"
        try:
            self._catch_up(target, first, seen)
        except PrdimpError:  # the page is told, and the run goes on
            self._targets.abandon(target)
            if target_id not in self._targets.states():
                self._outputs.end_target(target_id)
            raise
        self._update()
        self._pending.put(self._frame, _steps(self._tracked()))
        self._is_playing = self._is_playing or is_first
        self._show()
        return answer

    def _catch_up(self, target: Target, first: Frame, seen: list[Frame]) -> None:
        self._updater.catch_up(target)
        self._pending.put(first, _steps([target]))
        for count, frame in enumerate(self._frames_after(first, seen), 1):
            target.trail = [self._buffered(frame)]
            self._updater.catch_up(target)
            self._pending.put(frame, _steps([target]))
            if self._is_live and count % _CATCH_UP_STEPS == 0:
                target.trail = [self._buffered(self._frame)]  # or it would count as caught up
                self._advance(0)
                target.trail = []

    def _frames_after(self, first: Frame, seen: list[Frame]) -> Iterator[Frame]:
        """Up to the current frame, which may move on meanwhile. Of a camera's older frames, only `seen` are left."""
        index = first.index
        if index + 1 < self._pending.oldest:
            older = iter(seen) if self._is_live else self._open_at(index).frames
            for frame in takewhile(lambda each: each.index < self._pending.oldest, older):
                if frame.index > index:
                    index = frame.index
                    yield frame
        while (later := self._pending.after(index)) and later is not self._frame:
            index = later.index
            yield later

    def _stop(self, target_id: str) -> str:
        answer = self._targets.stop(target_id)
        self._outputs.end_target(target_id)
        self._show()
        return answer

    def _earliest(self) -> int:
        return max(self._pending.last_tracked, 0)

    def _seek(self, frame: int) -> None:
        if self._is_live or self._targets.states():
            raise PrdimpError("only a recording without running targets can go to another frame")
        if frame < self._earliest():
            raise PrdimpError(f"the outputs have reached frame {self._earliest()}, and cannot go back")
        self._wanted, self._is_playing = frame, False

    def _seek_one_frame(self) -> None:
        """One frame toward the wanted one, so that a newer request is heard meanwhile."""
        wanted = self._wanted or 0
        if wanted < self._frame.index:
            self._footage = self._open_at(wanted)
            self._set_frame(self._read_up_to(0))
        elif wanted > self._frame.index and (frame := next(self._footage.frames, None)):
            self._set_frame(frame)
        else:
            wanted = self._frame.index
        if self._frame.index >= wanted:
            self._wanted = None
            self._show()

    def _read_up_to(self, index: int) -> Frame:
        if (frame := next((each for each in self._footage.frames if each.index >= index), None)) is None:
            raise DataError(f"no readable frame from frame {index} on")
        return frame

    def _set_frame(self, frame: Frame) -> None:
        self._frame, self._newest = frame, self._buffered(frame)
        self._targets.add_frame(self._newest)
        self._pending.add_frame(frame)

    def _advance(self, patience: float = _POLL_SECONDS) -> bool:
        """Track the next frame, if a camera gives one in time. False at the end of the footage."""
        if not self._is_live:
            frame = next(self._footage.frames, None)
        else:
            self._reading = self._reading or self._reader.submit(next, self._footage.frames, None)
            if not wait([self._reading], patience).done:
                return True
            frame, self._reading = self._reading.result(), None
        if frame is None:
            return False
        began = time.monotonic()
        self._arrivals.append(began)
        self._due = 0 if self._is_live else max(self._due + 1 / self._footage.rate, began)
        self._set_frame(frame)
        self._update()
        self._show(began)
        sure = (t.result.box for t in self._tracked() if t.result and t.result.state is State.TRACKING)
        if self._detections and (box := next(sure, None)):
            self._detections.compare(frame.index, box)
        self._pending.put(frame, _steps(self._tracked()))
        return True

    def _update(self) -> None:
        """An error is raised only if it leaves no target with a result."""
        if outcome := self._updater.update():
            for target_id, error in outcome.errors.items():
                if not outcome.results:
                    raise error
                _log.warning("cannot track %r on frame %d: %s", target_id, self._frame.index, error)

    def _tracked(self) -> list[Target]:
        return self._targets.tracked_on(self._newest)

    def _show(self, arrival: float | None = None) -> None:
        steps = _steps(self._tracked())
        self._tracker_ms = sum(step.ms for step in steps.values())
        frame, results = self._frame, {name: step.result for name, step in steps.items()}
        marks, density = [Mark.of(*each) for each in results.items()], partial(draw_density, frame.image.shape, results)
        self._warnings = tuple(dict.fromkeys(text for result in results.values() for text in result.warnings))
        arrival, aspect = arrival or time.monotonic(), self._outputs.pixel_aspect
        shot = Shot(frame, lambda: frame.image, marks, density, frame.index, arrival, pixel_aspect=aspect)
        shot.identities = {t.id: Identity(t.result.identity, t.track_id) for t in self._tracked() if t.result}
        shot.detections = self._newest.detections
        self._page.show(shot)

    def _buffered(self, frame: Frame) -> history.Frame:
        height, width = frame.image.shape[:2]
        buffered = history.Frame(frame, frame.stamp_ns, (width, height), frame.image.nbytes, is_always_stamped=True)
        if self._detections and (rows := self._detections.at(frame.index)) is not None:
            found = [Found(Box(*box), score, "", f"#{place}") for place, (*box, score) in enumerate(rows.tolist())]
            buffered.detections = Detections(frame.stamp_ns, found, found)
        return buffered


def _steps(targets: Sequence[Target]) -> dict[str, Step]:
    return {t.id: Step(t.tracker, t.result, 1e3 * t.tracker_seconds) for t in targets if t.result}
