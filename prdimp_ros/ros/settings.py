"""The nodes' own parameters. The tracker's come from `TrackerSettings`."""

import re
from dataclasses import dataclass

from prdimp_ros.errors import BoxError, SettingError
from prdimp_ros.geometry import Box, checked_box
from prdimp_ros.io.encodings import MAX_PIXELS
from prdimp_ros.options import option, validate

# These take effect when the node is configured, so they can change only while it is not.
FIXED = frozenset({"autostart", "model", "device", "backend", "threads", "compressed"})


@dataclass(frozen=True)
class NodeSettings:
    autostart: bool = option(True, "Configure and activate at start-up; false leaves that to a lifecycle manager")
    model: str = option("lite", "`lite`, or the path of a model file or of the authors' checkpoint")
    device: str = option("auto", "`auto` (CUDA if present), `cpu`, `cuda` or `cuda:N`")
    backend: str = option("auto", "What runs the network: `auto`, `onnx`, `onnx-int8` or `torch`")
    threads: int = option(0, "Most threads to compute on; 0 leaves it to the library", 0, 1024)
    compressed: bool = option(False, "`image` carries CompressedImage (JPEG or PNG) instead of Image")
    reliability: str = option(
        "auto",
        "How to subscribe to `image`; `auto` is reliable only while all its publishers are",
        choices=("auto", "best_effort", "reliable"),
    )
    max_pixels: int = option(MAX_PIXELS, "Larger images are refused", 1, MAX_PIXELS)
    buffer_mb: float = option(128.0, "Megabytes of recent images kept for boxes that come late", 0.0, 16384.0)
    catch_up_frames: int = option(30, "Most buffered images that a late box is tracked through", 0, 300)
    max_targets: int = option(8, "Most targets at once", 1, 64)
    initial_box: str = option("", "`x,y,w,h` in pixels: start `target` there, on the first or newest image")
    detector_class: str = option("", "Start `target` from this class on `detector`; `*` is any, empty is off")
    detector_score: float = option(0.5, "Lowest score that a detection may start a target with", 0.0, 1.0)
    image_timeout: float = option(2.0, "Seconds without images before a warning", 0.1, 3600.0)
    rectified: bool = option(False, "The images are rectified: use `camera_info`'s P instead of K and D")
    pose_target: str = option("", "The id that `~/pose` is for; empty is the oldest target")
    target_height: float = option(0.0, "Height in metres that gives a range without depth; 0 is off", 0.0, 1e3)
    target_height_error: float = option(0.1, "Standard deviation of that height, as a share of it", 0.0, 1.0)
    depth_error: float = option(0.02, "Least standard deviation of a depth, as a share of it", 0.0001, 1.0)
    depth_max_offset: float = option(0.1, "Most seconds between an image's and its depth's stamps", 0.0, 10.0)

    def __post_init__(self) -> None:
        validate(self)
        self.first_box()

    def first_box(self) -> Box | None:
        words = re.findall(r"[^\s,;\[\]]+", self.initial_box)
        try:
            return checked_box(words) if words else None  # type: ignore[arg-type]
        except BoxError as error:
            raise SettingError(f"initial_box: {error}") from None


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
