"""A frame's way to the tracker, and its result's way back. `PictureStage.present` is the whole line."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from prdimp_ros.errors import BoxError
from prdimp_ros.geometry import Box, checked_box, clip_box, share_inside
from prdimp_ros.settings import TrackerSettings, regions
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.picture import constants as const
from prdimp_ros.tracking.picture.carry import Carrier
from prdimp_ros.tracking.picture.changes import Change, ChangeDetector
from prdimp_ros.tracking.picture.filling import blank
from prdimp_ros.tracking.picture.framing import UPRIGHT, Framing, flipped
from prdimp_ros.tracking.picture.overlay import Overlay
from prdimp_ros.tracking.picture.thumbnail import Thumbnail
from prdimp_ros.tracking.picture.tones import Tones
from prdimp_ros.tracking.result import State, TrackResult
from prdimp_ros.tracking.target import TargetState

log = logging.getLogger(__name__)

FLIPPED = "the picture has flipped: the target is followed as if it had not"
TONES_RESTORED = "the picture's polarity or palette has changed: the target is followed in the earlier tones"
NEW_LOOK = "the picture's colours have changed, as at a switch to infrared: a target in sight is learned anew"
MARKED = "thin marks stand still in front of the scene, as a reticle or text does: they are filled in"


class _FirstLook(NamedTuple):
    """What the target was learned from, in case that a mark turns out to be on it."""

    image: np.ndarray
    """As the user gave it."""
    framing: Framing
    tones: Tones
    box: Box
    """In the tracker's pixels."""
    filled_share: float = 0.0


class PictureStage:
    """One for each target, since each has its own first frame. The paper's mode adds nothing to it."""

    def __init__(self) -> None:
        self.framing, self._tones = Framing(0, 0), Tones()
        self._changes, self._carrier, self._overlay = ChangeDetector(), Carrier(), Overlay((0, 0))
        self._first: _FirstLook | None = None
        self._earlier_look: Thumbnail | None = None
        """The one that the tracker knows, while the picture has another."""
        self._reframed_at = -np.inf
        self._notices: dict[str, int] = {}
        """The frames for which each has yet to be reported."""

    def start(self, frame: Frame, values: Iterable[float]) -> tuple[Frame, Box]:
        """The first frame and box as the tracker gets them. The box is clipped to the image, but not at a seam."""
        (height, width), settings, given = frame.image.shape[:2], frame.settings, checked_box(values)
        box = clip_box(given, width, height)
        if any(share_inside(box, region) > const.IGNORED_SHARE for region in _ignored(settings)):
            raise BoxError(f"the box lies in a region that is ignored: ignore is {settings.ignore!r}")
        self._fit(frame.image)
        if _wraps(settings) and _is_near_seam(box, width):
            self.framing = self.framing._replace(is_rolled=True)
            box = clip_box(self.framing.box_to_tracker(given), width, height)
        image = self.show(frame.image, settings)
        self._changes.observe(frame.sampled)
        self._overlay.observe(frame.image, self.framing.box_to_user(box))
        self._carrier.remember(image, box)
        self._first = _FirstLook(frame.image.copy(), self.framing, self._tones, box)
        return frame.showing(image), box

    def present(self, target: TargetState, frame: Frame) -> Frame:
        """The frame as the tracker gets it."""
        settings, last = frame.settings, self.framing
        is_resized = self._fit(frame.image)
        if settings.mode != "paper":
            if change := self._changes.observe(frame.sampled):
                self._undo(change, frame)
            if not is_resized:
                self._find_marks(target, frame)
        if not is_resized:
            self._keep_off_seam(target, settings)
        image = self.show(frame.image, settings)
        if self._carrier.is_active and settings.mode != "paper":
            self._carry(target, frame, image)
        return self._mapped(frame, last, target.result.box).showing(image)

    def conclude(self, shown: Frame, result: TrackResult) -> TrackResult:
        """The result as the user gets it."""
        if result.state is State.TRACKING:
            self._carrier.remember(shown.image, result.box)
        else:
            self._carrier.miss()
        if self._notices:
            result = replace(result, warnings=(*result.warnings, *self._notices))
            self._notices = {notice: frames - 1 for notice, frames in self._notices.items() if frames > 1}
        return self.framing.result_to_user(result)

    def show(self, image: np.ndarray, settings: TrackerSettings) -> np.ndarray:
        """An image as the tracker would get it now. One that needs no change is not copied."""
        return self.framing.of(image).show(self._tones.show(self._filled(image, settings)))

    def _filled(self, image: np.ndarray, settings: TrackerSettings) -> np.ndarray:
        ignored, has_marks = _ignored(settings), self._overlay.marks and self.framing.of(image) == self.framing
        if ignored or has_marks:
            image = image.copy()
        if has_marks:
            self._overlay.fill(image)
        if ignored:
            blank(image, ignored)
        return image

    def _fit(self, image: np.ndarray) -> bool:
        """Returns whether the image's size is new."""
        if (framing := self.framing.of(image)) == self.framing:
            return False
        self.framing, self._overlay, self._carrier = framing, Overlay(image.shape[:2]), Carrier()
        return True

    def _undo(self, change: Change, frame: Frame) -> None:
        self._overlay.interrupt()
        (across, down), (width, height) = self.framing.signs, frame.image.shape[1::-1]
        if change.signs != UPRIGHT:
            self.framing = self.framing._replace(signs=(across * change.signs[0], down * change.signs[1]))
            if self._earlier_look:
                self._earlier_look = Thumbnail(flipped(self._earlier_look.samples, change.signs))
            self._notify(FLIPPED)
            return
        wanted = self._earlier_look or Thumbnail(self._tones.show(change.before.samples))
        if tones := Tones.restoring(wanted, change.after):
            if self._earlier_look:  # it was only a flash
                self._notices.pop(NEW_LOOK, None)
            else:
                self._notify(TONES_RESTORED)
            self._tones, self._earlier_look = tones, None
            self._carrier.stop()
        else:
            self._tones, self._earlier_look = Tones(), wanted
            self._carrier.start(complex(across * width * change.shift.real, down * height * change.shift.imag))
            self._notify(NEW_LOOK)

    def _find_marks(self, target: TargetState, frame: Frame) -> None:
        if not self._overlay.observe(frame.image, self.framing.box_to_user(target.result.box)):
            return
        self._notify(MARKED)
        if (first := self._first) and first.image.shape[:2] == frame.image.shape[:2]:
            share = self._overlay.share_of(first.framing.box_to_user(first.box), first.image)
            if share > first.filled_share + const.LEARNED_SHARE:
                self._first = first._replace(filled_share=share)
                image = first.framing.show(first.tones.show(self._filled(first.image, frame.settings)))
                target.learn_look(image, first.box, frame.settings)

    def _keep_off_seam(self, target: TargetState, settings: TrackerSettings) -> None:
        old = self.framing
        if _is_near_seam(target.result.box, old.width) if _wraps(settings) else old.is_rolled:
            self.framing = old._replace(is_rolled=not old.is_rolled)
            target.roll_picture(self.framing.roll - old.roll)
            self._carrier.move(lambda box: self.framing.box_to_tracker(old.box_to_user(box)))

    def _carry(self, target: TargetState, frame: Frame, image: np.ndarray) -> None:
        assert self._changes.thumbnail
        if box := self._carrier.carried(image, cv2.mean(self._changes.thumbnail.luma)[0]):
            box = clip_box(box, image.shape[1], image.shape[0])
            target.restart(image, box, frame.settings)
            filled = self._overlay.share_of(self.framing.box_to_user(box), frame.image)
            self._first = _FirstLook(frame.image.copy(), self.framing, self._tones, box, filled)
            self._earlier_look = None

    def _mapped(self, frame: Frame, last: Framing, box: Box) -> Frame:
        """With all else that it has in the tracker's pixels. The other targets are from the `last` frame."""
        framing, ignored, found, hint = self.framing, _ignored(frame.settings), frame.detections, frame.camera_hint
        if frame.stamp is not None:
            if (framing.signs, framing.is_rolled) != (last.signs, last.is_rolled):
                self._reframed_at = frame.stamp
            if frame.detections_stamp is not None and frame.detections_stamp < self._reframed_at <= frame.stamp:
                found = None  # the tracker's record of that frame is in other pixels
        if found and (ignored or not framing.is_plain):
            kept = (each for each in found if all(share_inside(each.box, r) <= const.IGNORED_SHARE for r in ignored))
            found = [each._replace(box=framing.box_to_tracker(each.box)) for each in kept]
        hint = framing.motion_to_tracker(hint, box) if hint and framing.signs == last.signs else None
        others = [last._replace(is_rolled=framing.is_rolled).track_to_tracker(each) for each in frame.other_targets]
        expected = frame.expected and frame.expected._replace(box=framing.box_to_tracker(frame.expected.box))
        return frame._replace(detections=found, camera_hint=hint, other_targets=others, expected=expected)

    def _notify(self, notice: str) -> None:
        if notice not in self._notices:
            log.info(notice)
        self._notices[notice] = const.NOTICE_FRAMES


def _ignored(settings: TrackerSettings) -> list[Box]:
    return [Box(*each) for each in regions(settings.ignore)] if settings.ignore and settings.mode != "paper" else []


def _wraps(settings: TrackerSettings) -> bool:
    return settings.wrap and settings.mode != "paper"


def _is_near_seam(box: Box, width: int) -> bool:
    return not const.SEAM_MARGIN < box.center[0] / width < 1 - const.SEAM_MARGIN
