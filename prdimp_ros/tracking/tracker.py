"""The tracker that programs use."""

import copy
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prdimp_ros.errors import PrdimpError, SettingError
from prdimp_ros.geometry import clip_box
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.options import override
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.segmentation import offers
from prdimp_ros.segmentation.segmenter import Segmenter, shared_segmenter
from prdimp_ros.settings import RETIRED, TrackerSettings
from prdimp_ros.tone_mapping import Stretch
from prdimp_ros.tracking import feedback
from prdimp_ros.tracking.association.costs import Weights
from prdimp_ros.tracking.confidence.calibration import UNFITTED, Calibration
from prdimp_ros.tracking.confidence.features import FEATURES
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.group import track_alone, track_together
from prdimp_ros.tracking.images import COLOR_ORDERS, prepared
from prdimp_ros.tracking.measurement.detections import checked_detections
from prdimp_ros.tracking.measurement.embedding import embed
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.motion.clock import checked_stamp
from prdimp_ros.tracking.motion.expectation import Expectation, checked_expectation
from prdimp_ros.tracking.picture.stage import PictureStage
from prdimp_ros.tracking.result import BoxDensity, TrackResult
from prdimp_ros.tracking.sampling import Sampled
from prdimp_ros.tracking.saved import finding, transfer
from prdimp_ros.tracking.target import TargetState

log = logging.getLogger(__name__)


class Tracker:
    """Follows one target through the frames of one camera.

    `model` is `lite`, a model file or one of the authors' checkpoints. `device` is `auto`, `cpu`, `cuda` or
    `cuda:N`, and `backend` is `auto` or [one of the backends](speed.md#backends). `threads` bounds the thread pools of
    the whole process. Further keywords override the model's `TrackerSettings`.

    An image is a NumPy array of height × width, with 1, 3 or 4 channels last or none. `color` is their order: `bgr` as
    OpenCV has it, or `rgb` as Pillow and PyTorch have it. Beside `uint8`, an image may hold 16-bit or 32-bit integers
    or floats of any range, as from a thermal camera. Those are stretched to 8 bits as the node does it.

    `live` is for a camera that does not wait. SAM then runs in a process of its own, and no frame waits for it.
    """

    def __init__(
        self,
        model: str | Path | ModelFile = "lite",
        device: str = "auto",
        *,
        backend: str = "auto",
        threads: int | None = None,
        color: str = "bgr",
        live: bool = False,
        **settings: Any,
    ) -> None:
        if not isinstance(color, str) or color.lower() not in COLOR_ORDERS:
            raise SettingError(f"color must be one of {', '.join(COLOR_ORDERS)}, not {color!r}")
        self._color, self._stretch, self._is_live = color.lower(), Stretch(), live
        self._runtime = Runtime(model, device, backend, threads)
        self._settings = self._runtime.settings
        self.configure(**settings)
        self._target: TargetState | None = None
        self._stage = PictureStage()
        self._calibration = UNFITTED
        if self._runtime.calibration is None:
            log.warning("the model is not calibrated: its confidence is no probability; see `prdimp calibrate`")
        else:
            self._calibration = Calibration.from_record(self._runtime.calibration, FEATURES)

    def init(self, image: np.ndarray, box: Iterable[float], *, stamp: float | None = None) -> TrackResult:
        """Start on the target in `box` (`x, y, w, h` in pixels), which is clipped to the image.

        `stamp` is when the image was taken, in seconds. Frames without one are evenly spaced. An earlier target is
        forgotten, unless this one is refused.
        """
        stretch, stage = Stretch(), PictureStage()
        image = prepared(image, self._color, stretch)
        frame = Frame(image, self._settings, checked_stamp(stamp), segmenter=self._consulted(self._settings))
        frame, clipped = stage.start(frame, box)
        self._target = TargetState(self._runtime, self._calibration, frame, clipped)
        self._stretch, self._stage = stretch, stage
        return stage.framing.result_to_user(self._target.consult(frame))

    def update(
        self,
        image: np.ndarray,
        *,
        stamp: float | None = None,
        camera_motion: ArrayLike | None = None,
        detections: ArrayLike | None = None,
        detections_stamp: float | None = None,
        expected: ArrayLike | None = None,
    ) -> TrackResult:
        """Find the target in the next frame. If the image's size has changed, the box is scaled with it.

        `camera_motion` is a 2×3 map from the last frame's points to this one's, as a gyro gives it. It counts where the
        picture itself shows no motion.

        `detections` are a detector's boxes of the target's class, as an (N, 5) array of `x, y, w, h, score`. An empty
        array says that it saw nothing, and None that it did not run. If they are from an earlier image, give that
        image's stamp as `detections_stamp`. They count if it is at most a second old.

        `expected` is `x, y, w, h, deviation`: the box that the target's place in the world gives in this image, and the
        standard deviation of its centre in pixels. The box may lie outside the image. A missing target is looked for
        there first.
        """
        target, frame = self._started(), self._frame(image, stamp, camera_motion, detections, detections_stamp)
        return track_alone(target, self._own(frame, checked_expectation(expected)), self._stage)

    def suggest(
        self,
        image: np.ndarray,
        near: Iterable[float],
        *,
        detections: ArrayLike | None = None,
        download: bool = True,
        on_loading: Callable[[], object] | None = None,
    ) -> offers.Offers:
        """Up to three boxes for `init`, the best first, for a point `x, y` or a rough box `x, y, w, h`.

        They are SAM's. Without it they are those of `detections` at that place, or else one box to adjust; the result's
        `source` and `reason` say which and why. With the extra `sam`, the first call downloads SAM unless `download` is
        false. It then calls `on_loading`, and loads SAM, which takes seconds. See [picking a target](picking.md).

        It needs no target and changes nothing, so another thread may call it while this one tracks.
        """
        image, found = prepared(image, self._color, Stretch()), checked_detections(detections) or ()
        boxes = [each.box for each in found]
        return offers.suggest(self._segmenter(self._settings), image, near, boxes, download, on_loading)

    def load_sam(self, *, download: bool = True, on_loading: Callable[[], object] | None = None) -> None:
        """Load SAM now, so that the first `suggest` need not. A `ModelError` says why it cannot be had."""
        offers.load(self._segmenter(self._settings), download, on_loading)

    def confirm(self, track_id: int | None = None) -> None:
        """Say "yes, that is the target". The doubt ends with the next frame, and all that was learned is kept.

        It is about the last result's box, or about the track with an earlier result's `track_id`.
        """
        feedback.confirm(self._started(), track_id)

    def reject(self, track_id: int | None = None) -> None:
        """Say "no, that is not the target". The track becomes a known distractor, and the target is searched for."""
        feedback.reject(self._started(), track_id)

    def save_target(self, path: str | Path) -> None:
        """Write what has been learned of the target to a file, atomically. The tracker does not change.

        The file holds small pictures of the target and its surroundings; see [saved targets](saved_targets.md).
        """
        transfer.save(self._started(), path)

    def load_target(self, path: str | Path) -> TrackResult:
        """Take the target from a file of `save_target`, in place of `init`. The next calls of `update` search for it.

        The images may be another camera's. The result is `lost`, and its box is in the image that the target was saved
        from. An earlier target is forgotten, unless the file is refused with a `TargetFileError`.
        """
        self._target = transfer.load(self._runtime, self._calibration, self._settings, path)
        self._stretch, self._stage = Stretch(), PictureStage()
        return self._target.result

    def resemblance(self, image: np.ndarray, boxes: Iterable[Iterable[float]]) -> np.ndarray:
        """How like the target the contents of each box look: near 1 for the same look, and 0.5 if it could be either.

        What looks more like a known distractor gets less. The tracker does not change.
        """
        target, image = self._started(), prepared(image, self._color, copy.copy(self._stretch))
        image, framing = self._stage.show(image, self._settings), self._stage.framing.of(image)
        clipped = [framing.box_to_tracker(clip_box(box, image.shape[1], image.shape[0])) for box in boxes]
        return target.gallery.resemblance(embed(self._runtime, image, clipped, 0.0)) if clipped else np.zeros(0)

    def box_density(self) -> BoxDensity:
        """Slices through the last frame's box density, computed on request."""
        if self._started().awaits_camera:
            raise PrdimpError("a loaded target has no box density before its first frame: call update(image) first")
        target = self._started()
        return self._stage.framing.box_density_to_user(target.box_density(), target.result.box)

    def configure(self, **changes: Any) -> None:
        """Change settings, from the next frame on. A bad one changes nothing."""
        settings = _changed(self._settings, changes)
        if (segmenter := self._consulted(settings)) and changes.keys() & {"second_opinion", "sam_folder"}:
            segmenter.prepare()
        self._settings = settings

    def spawn(self) -> "Tracker":
        """A tracker for another target, on the same copy of the model. Each may run on a thread of its own."""
        other = copy.copy(self)
        other._target = None
        return other

    @staticmethod
    def submit_together(
        trackers: Sequence["Tracker"],
        image: np.ndarray,
        *,
        stamp: float | None = None,
        camera_motion: ArrayLike | None = None,
        pool: Executor | None = None,
        detections: ArrayLike | None = None,
        detections_stamp: float | None = None,
        expected: Sequence[ArrayLike | None] | None = None,
    ) -> list[Future[TrackResult]]:
        """`update_together` as finished futures, so that one target's error spares the others."""
        if len(set(map(id, trackers))) < len(trackers):
            raise PrdimpError("a tracker is named twice: spawn() one for each target")
        if len({tracker.color for tracker in trackers}) > 1:
            raise PrdimpError("trackers that share an image must agree on its `color`")
        expectations = [None] * len(trackers) if expected is None else list(map(checked_expectation, expected))
        if len(expectations) != len(trackers):
            raise PrdimpError(f"expected has {len(expectations)} entries for {len(trackers)} trackers")
        if not trackers:
            return []
        targets, (first, *others) = [tracker._started() for tracker in trackers], trackers
        frame = first._frame(image, stamp, camera_motion, detections, detections_stamp)
        for other in others:  # whichever of them goes on, its images must not flicker
            other._stretch = copy.copy(first._stretch)
        frames = [each._own(frame, own) for each, own in zip(trackers, expectations, strict=True)]
        stages = {target: tracker._stage for target, tracker in zip(targets, trackers, strict=True)}
        return track_together(dict(zip(targets, frames, strict=True)), pool, stages)

    @property
    def settings(self) -> TrackerSettings:
        """Those in force."""
        return self._settings

    @property
    def device(self) -> str:
        """Where the network runs, with `auto` resolved."""
        return self._runtime.engine.device

    @property
    def backend(self) -> str:
        """What runs the network, with `auto` resolved."""
        return self._runtime.engine.backend

    @property
    def fallback(self) -> str:
        """Why the accelerator that was asked for does not run, and what does. It is empty if all is well."""
        return self._runtime.fallback

    @property
    def color(self) -> str:
        """The order of an image's channels: `bgr` or `rgb`."""
        return self._color

    @property
    def calibrated(self) -> bool:
        """Whether the model file holds fitted parameters for the confidence and covariance."""
        return self._runtime.calibration is not None

    @property
    def weights(self) -> Weights:
        """The association's weights, for `AssociationCosts.reasons`."""
        return self._calibration.weights

    @property
    def model_digest(self) -> str:
        """SHA-256 of the model file."""
        return self._runtime.digest

    @property
    def stage_times(self) -> dict[str, float]:
        """Milliseconds that each stage of the last `update` took."""
        return self._target.stage_times if self._target else {}

    def _segmenter(self, settings: TrackerSettings) -> Segmenter:
        device = self.device if self.backend == "torch" else "cpu"  # PyTorch may not reach ONNX Runtime's device
        return shared_segmenter(settings.sam_folder, device, self._is_live)

    def _consulted(self, settings: TrackerSettings) -> Segmenter | None:
        return self._segmenter(settings) if settings.second_opinion != "none" and settings.mode != "paper" else None

    def _own(self, frame: Frame, expected: Expectation | None) -> Frame:
        """A frame that may be shared, with what is this target's alone."""
        frame = frame._replace(settings=self._settings, expected=expected, segmenter=self._consulted(self._settings))
        return finding.take_up(self._started(), frame)

    def _started(self) -> TargetState:
        if self._target is None:
            raise PrdimpError("the tracker has no target yet: call init(image, box) first")
        return self._target

    def _frame(
        self,
        image: np.ndarray,
        stamp: float | None,
        camera_motion: ArrayLike | None,
        detections: ArrayLike | None,
        detections_stamp: float | None,
    ) -> Frame:
        hint = None if camera_motion is None else CameraMotion.from_matrix(camera_motion)
        given = checked_stamp(stamp), hint, checked_detections(detections), checked_stamp(detections_stamp)
        image = prepared(image, self._color, self._stretch)
        return Frame(image, self._settings, *given, copies=Sampled(image))


def update_together(
    trackers: Sequence[Tracker],
    image: np.ndarray,
    *,
    stamp: float | None = None,
    camera_motion: ArrayLike | None = None,
    pool: Executor | None = None,
    detections: ArrayLike | None = None,
    detections_stamp: float | None = None,
    expected: Sequence[ArrayLike | None] | None = None,
) -> list[TrackResult]:
    """`update` for several targets in one picture. Each knows where the others are, and keeps off them.

    They share the camera's motion, and on CUDA their batches. A `pool` of threads runs them side by side.
    `expected` has an entry or None for each tracker.
    """
    found: dict[str, Any] = {"detections": detections, "detections_stamp": detections_stamp, "expected": expected}
    futures = Tracker.submit_together(trackers, image, stamp=stamp, camera_motion=camera_motion, pool=pool, **found)
    return [future.result() for future in futures]


submit_together = Tracker.submit_together


def _changed(settings: TrackerSettings, changes: Mapping[str, Any]) -> TrackerSettings:
    changed = override(settings, changes)
    if retired := [name for name in RETIRED if name in changes]:
        log.warning("%s: no longer used, since the association's weights are fitted", ", ".join(retired))
    return changed
