"""OpenCV's trackers, behind the `init` and `update` of `Tracker`."""

import ctypes
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from prdimp_ros.errors import ImageError, ModelError
from prdimp_ros.evaluation.track import Answer
from prdimp_ros.geometry import Box, clip_box
from prdimp_ros.tracking.result import State


class _Kind(NamedTuple):
    opencv_name: str
    files: tuple[tuple[str, str], ...] = ()
    """For each model file, OpenCV's parameter and the pattern that finds the file in a folder."""


PEERS = {
    "nano": _Kind("TrackerNano", (("backbone", "*backbone*.onnx"), ("neckhead", "*head*.onnx"))),
    "vit": _Kind("TrackerVit", (("net", "*vit*.onnx"),)),
    "dasiamrpn": _Kind(
        "TrackerDaSiamRPN", (("model", "*model*.onnx"), ("kernel_cls1", "*cls1*.onnx"), ("kernel_r1", "*_r1*.onnx"))
    ),
    "mil": _Kind("TrackerMIL"),
    "csrt": _Kind("TrackerCSRT"),
    "kcf": _Kind("TrackerKCF"),
}
_SMALLEST_MIL_SIDE = 6


class Peer:
    """`spec` is a name, such as `mil`, or with model files `nano=FOLDER` or `nano=BACKBONE,HEAD`."""

    def __init__(self, spec: str) -> None:
        name, _, location = spec.partition("=")
        self.name = name.strip().lower()
        if self.name not in PEERS:
            raise ModelError(f"unknown peer {name!r}; choose from {', '.join(PEERS)}")
        self._kind = PEERS[self.name]
        if not hasattr(cv2, f"{self._kind.opencv_name}_create"):
            raise ModelError(
                f"OpenCV {cv2.__version__} has no {self._kind.opencv_name}: csrt and kcf need the package "
                "opencv-contrib-python-headless, nano OpenCV 4.7 and vit 4.9"
            )
        self.files = self._model_files(location)
        self._tracker, self._used = self._create(), False

    def init(self, image: np.ndarray, box: Box) -> Answer:
        inside = clip_box(box, image.shape[1], image.shape[0])
        x, y = min(round(inside.x), image.shape[1] - 1), min(round(inside.y), image.shape[0] - 1)
        whole = (x, y, min(round(inside.w), image.shape[1] - x), min(round(inside.h), image.shape[0] - y))
        if self.name == "mil" and min(whole[2:]) < _SMALLEST_MIL_SIDE:  # it would search for features for ever
            raise ImageError(f"mil cannot start on a box under {_SMALLEST_MIL_SIDE} pixels wide or high")
        if self._used:  # not every one of them forgets its last target
            self._tracker = self._create()
        cv2.setRNGSeed(0)
        if os.name == "posix":
            ctypes.CDLL(None).srand(1)  # MIL also draws from C's generator
        self._call(self._tracker.init, _colour(image), whole)
        self._box, self._used = inside, True
        return Answer(inside, State.TRACKING)

    def update(self, image: np.ndarray) -> Answer:
        """Where OpenCV reports failure, the state is `lost` and the last box stays."""
        found, box = self._call(self._tracker.update, _colour(image))
        found = found and box[2] > 0 and box[3] > 0
        if found:
            self._box = Box(*map(float, box))
        score = self._tracker.getTrackingScore() if self._kind.files else math.nan
        return Answer(self._box, State.TRACKING if found else State.LOST, float(np.clip(score, 0, 1)))

    def _call(self, method: Any, *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except cv2.error as error:
            raise ImageError(f"OpenCV's {self.name} tracker failed: {_cause(error)}") from None

    def _create(self) -> Any:
        create = getattr(cv2, f"{self._kind.opencv_name}_create")
        if not self.files:
            return create()
        parameters = getattr(cv2, f"{self._kind.opencv_name}_Params")()
        for (parameter, _), path in zip(self._kind.files, self.files, strict=True):
            setattr(parameters, parameter, str(path))
        # OpenCV 5 warns of its own default target for each network. Older ones lack the module.
        log = getattr(cv2.utils, "logging", None)
        level = log and log.setLogLevel(log.LOG_LEVEL_ERROR)
        try:
            return create(parameters)
        except cv2.error as error:
            raise ModelError(f"OpenCV cannot load {', '.join(map(str, self.files))}: {_cause(error)}") from None
        finally:
            if log:
                log.setLogLevel(level)

    def _model_files(self, location: str) -> list[Path]:
        patterns = [pattern for _, pattern in self._kind.files]
        if not patterns:
            if location:
                raise ModelError(f"the peer {self.name} takes no model files")
            return []
        folder = Path(location).expanduser()
        if location and folder.is_dir():
            matches = [sorted(folder.glob(pattern)) for pattern in patterns]
            paths = [found[0] for found in matches if len(found) == 1]
        else:
            paths = [Path(part).expanduser() for part in location.split(",", len(patterns) - 1)]
        if len(paths) != len(patterns) or not all(path.is_file() for path in paths):
            missing = f", which {location} does not give" if location else ""
            raise ModelError(
                f"{self.name} needs its model files{missing}: use {self.name}=FOLDER with one each of "
                f"{', '.join(patterns)}, or their paths joined by commas"
            )
        return paths


def _colour(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if image.ndim == 2 else image


def _cause(error: cv2.error) -> str:
    return " ".join(str(error).rpartition("error: ")[2].split())
