"""`prdimp track --point`: the first box from a point."""

import logging

from prdimp_ros.errors import DataError, ModelError
from prdimp_ros.geometry import Box
from prdimp_ros.io.recorded_detections import RecordedDetections
from prdimp_ros.io.video.frames import Frame
from prdimp_ros.tracking.tracker import Tracker

_SOURCES = {"sam": "SAM", "detector": "the detector"}
_log = logging.getLogger(__name__)


class Tap:
    def __init__(self, tracker: Tracker, point: tuple[float, float], detections: RecordedDetections | None) -> None:
        """It fetches and loads SAM. Make it before a camera is opened, or the target would move on meanwhile."""
        self._tracker, self._point, self._detections, self._lack = tracker, point, detections, ""
        try:
            tracker.load_sam(on_loading=lambda: _log.info("loading SAM"))
        except ModelError as error:
            self._lack = str(error)

    def box(self, frame: Frame) -> Box:
        """The best offer, in whole pixels, so that `--box` repeats the run. A mere guess is refused."""
        rows = self._detections.at(frame.index) if self._detections else None
        offers = self._tracker.suggest(frame.image, self._point, detections=rows, download=False)
        boxes, reason = [box.to_pixels(*frame.image.shape[1::-1]) for box in offers], self._lack or offers.reason
        best, *others = ("--box " + ",".join(map(str, box)) for box in boxes)
        if offers.source not in _SOURCES:
            raise DataError(f"--point finds no box. {reason}. Or adjust this guess, and give it instead: {best}")
        if reason:
            _log.warning("%s", reason)
        rest = f"; also offered: {' and '.join(others)}" if others else ""
        _log.info("starting on %s, from %s%s", best, _SOURCES[offers.source], rest)
        return Box(*map(float, boxes[0]))
