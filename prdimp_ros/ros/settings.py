"""The nodes' own parameters. The tracker's come from `TrackerSettings`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from prdimp_ros.errors import BoxError, SettingError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.detector import parse_frame_size
from prdimp_ros.io.encodings import MAX_PIXELS
from prdimp_ros.options import option, options, same_option, validate
from prdimp_ros.runtime.runtime import BACKENDS
from prdimp_ros.targets.manager import Limits
from prdimp_ros.targets.world import WorldSettings
from prdimp_ros.tracking.result import State

# These take effect when the node is configured, so they can change only while it is not.
FIXED = frozenset({"autostart", "model", "device", "backend", "threads", "compressed", "target_folder", "preload_sam"})
STALE_SECONDS = 1.0  # longer than between two images of any camera that can be steered by


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;\[\]()]+", text)


@dataclass(frozen=True)
class NodeSettings:
    autostart: bool = option(True, "Configure and activate at start-up; false leaves that to a lifecycle manager")
    model: str = option("lite", "`lite`, or the path of a model file or of the authors' checkpoint")
    device: str = option("auto", "`auto` (CUDA if present), `cpu`, `cuda` or `cuda:N`")
    backend: str = option("auto", f"What runs the network: {', '.join(f'`{name}`' for name in BACKENDS)}")
    threads: int = option(0, "Most threads to compute on; 0 leaves it to the library", 0, 1024)
    compressed: bool = option(False, "`image` carries CompressedImage (JPEG, PNG, H.264 or H.265) instead of Image")
    reliability: str = option(
        "auto",
        "How to subscribe to `image`; `auto` is reliable only while all its publishers are",
        choices=("auto", "best_effort", "reliable"),
    )
    max_pixels: int = option(MAX_PIXELS, "Larger images are refused", 1, MAX_PIXELS)
    buffer_mb: float = option(
        Limits.buffer_mb, "Megabytes of recent images kept for boxes that come late", 0.0, 16384.0
    )
    catch_up_frames: int = option(
        Limits.catch_up_frames, "Most buffered images that a late box is tracked through", 0, 300
    )
    max_targets: int = option(Limits.max_targets, "Most targets at once", 1, 64)
    initial_box: str = option("", "`x,y,w,h` in pixels: start `target` there, on the first or newest image")
    detector_class: str = option("", "The targets' class on `detector`, by name or number; `*` is any, empty is off")
    detector_score: float = option(0.5, "Lowest score that a detection may start a target with", 0.0, 1.0)
    image_timeout: float = option(2.0, "Seconds without images before a warning", 0.1, 3600.0)
    rectified: bool = option(False, "The images are rectified: use `camera_info`'s P instead of K and D")
    pose_target: str = option(
        "", "The id that `~/pose`, `~/odom` and `~/target_pose` are for; empty is the oldest target"
    )
    target_height: float = same_option(WorldSettings, "target_height")
    target_height_error: float = same_option(WorldSettings, "target_height_error")
    depth_error: float = same_option(WorldSettings, "depth_error")
    depth_max_offset: float = option(0.1, "Most seconds between an image's and its depth's stamps", 0.0, 10.0)
    depth_wait: float = option(0.5, "Most seconds that a pose waits for its image's depth", 0.0, 10.0)
    depth_aligned: bool = option(False, "`depth` is aligned to the image, although its frame has another name")
    tracking_only: bool = option(False, "Publish detections and the pose only while `tracking`, not while `uncertain`")
    camera_in_imu: str = option("", "The optical frame's orientation in the IMU's: `roll,pitch,yaw` or `x,y,z,w`")
    detector_start: bool = option(True, "Let `detector_class` start `target`; false leaves that to the operator")
    detector_restart: str = option(
        "any",
        "A lost `target` restarts on the most similar detection (`any`), or is claimed again only on proof (`same`)",
        choices=("any", "same"),
    )
    detector_size: str = option("", "The size of the picture that its boxes refer to, as `300x300`; empty is the image")
    detector_delay: float = option(0.0, "Seconds by which a detection's stamp is later than its image's", 0.0, 10.0)
    target_folder: str = option("", "The folder of `~/save` and `~/load`; empty refuses both")
    target_frame: str = same_option(WorldSettings, "target_frame")
    ground_height: float = same_option(WorldSettings, "ground_height")
    on_ground: bool = same_option(WorldSettings, "on_ground")
    ground_error: float = same_option(WorldSettings, "ground_error")
    ground_slope: float = same_option(WorldSettings, "ground_slope")
    mounting_error: float = same_option(WorldSettings, "mounting_error")
    pose_noise: float = same_option(WorldSettings, "pose_noise")
    coast_seconds: float = same_option(WorldSettings, "coast_seconds")
    target_pose_error: float = same_option(WorldSettings, "target_pose_error")
    transform_wait: float = option(0.5, "Most seconds that `~/odom` waits for its image's transform", 0.0, 10.0)
    preload_sam: bool = option(False, "Load SAM at start-up, so that the first tap need not wait for it")
    budget_share: float = option(0.0, "Set `budget_ms` to this share of the camera's period; 0 is off", 0.0, 1.0)

    def __post_init__(self) -> None:
        validate(self)
        self.first_box()
        self.camera_rotation()
        try:
            parse_frame_size(self.detector_size)
        except SettingError as error:
            raise SettingError(f"detector_size: {error}") from None

    @cached_property
    def world(self) -> WorldSettings:
        return WorldSettings(**{each.name: getattr(self, each.name) for each in options(WorldSettings)})

    def limits(self) -> Limits:
        return Limits(self.max_targets, self.catch_up_frames, self.buffer_mb, STALE_SECONDS)

    def publishes(self, state: State) -> bool:
        """Whether a target goes out on the topics that have no state."""
        return state is State.TRACKING or (state is State.UNCERTAIN and not self.tracking_only)

    def camera_rotation(self) -> np.ndarray | None:
        """Its columns are the optical frame's axes in the IMU's."""
        try:
            values = np.array(_words(self.camera_in_imu), float)
        except ValueError:
            values = np.full(1, np.nan)
        if len(values) == 3 and np.abs(values).max() < 6.3:
            roll, pitch, yaw = (cv2.Rodrigues(turn)[0] for turn in np.diag(values))
            return yaw @ pitch @ roll
        if len(values) == 4 and abs(np.linalg.norm(values) - 1) < 0.02:
            sine = np.linalg.norm(values[:3])
            return cv2.Rodrigues(values[:3] * 2 * np.arctan2(sine, values[3]) / max(float(sine), 1e-12))[0]
        if len(values):
            forms = "roll,pitch,yaw in radians or a unit quaternion x,y,z,w"
            raise SettingError(f"camera_in_imu must be {forms}, not {self.camera_in_imu!r}")
        return None

    def first_box(self) -> Box | None:
        words = _words(self.initial_box)
        try:
            return checked_box(words) if words else None  # type: ignore[arg-type]
        except BoxError as error:
            raise SettingError(f"initial_box: {error}") from None


CurrentSettings = Callable[[], NodeSettings]
"""How the node's parts get its settings, which a user may change while they run."""


@dataclass(frozen=True)
class PlayerSettings:
    source: str = option("0", "A video file, a folder of images, a stream's URL, or a camera's index")
    rate: float = option(0.0, "Images a second from a file or folder; 0 is the file's own rate", 0.0, 1000.0)
    loop: bool = option(False, "Start a file again at its end")
    scale: float = option(1.0, "Factor by which images are resized", 0.05, 16.0)
    frame_id: str = option("camera", "The optical frame in the headers")
    field_of_view: float = option(0.0, "Horizontal degrees of a pinhole `camera_info`; 0 is none", 0.0, 170.0)
    subscribers: int = option(0, "Wait for this many subscribers to `image` before playing", 0, 100)
    apply_exif: bool = option(False, "Turn image files as their EXIF orientation says")

    def __post_init__(self) -> None:
        validate(self)
