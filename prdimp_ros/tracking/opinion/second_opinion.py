"""Asking SAM about a frame, and taking its answer, at once or some frames later."""

import logging
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prdimp_ros.errors import PrdimpError
from prdimp_ros.geometry import Box, Crop, overlap
from prdimp_ros.segmentation.segmenter import Segmenter
from prdimp_ros.segmentation.values import Memory, Segment
from prdimp_ros.tracking.association.associator import Assignment, Associator
from prdimp_ros.tracking.confidence.identity import OPINION_CUES
from prdimp_ros.tracking.frame import Frame
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.opinion import constants as const
from prdimp_ros.tracking.opinion.chain import MaskChain, mask_of
from prdimp_ros.tracking.opinion.cues import Lineage, opinion_cues
from prdimp_ros.tracking.result import Mask, State, TrackResult

log = logging.getLogger(__name__)
NO_OPINION = "there is no second opinion"
"""How the warning begins while SAM fails."""


class _Question(NamedTuple):
    answer: Future[tuple[Segment, Memory]]
    crop: Crop
    result: TrackResult
    """The tracker's, for that frame."""
    lineage: Lineage


class _Opinion(NamedTuple):
    lineage: Lineage
    cues: np.ndarray
    """A row for each hypothesis of the frame that SAM saw."""
    seconds_left: float = const.OLDEST_OPINION


class SecondOpinion:
    """One for each target. At most one question is open, so a slow SAM sees fewer frames and never falls behind."""

    def __init__(self) -> None:
        self._chain = MaskChain()
        self._question: _Question | None = None
        self._opinion: _Opinion | None = None
        self._mask: tuple[Mask, TrackResult] | None = None
        """The last one, with the result that it belongs to."""
        self._frames, self._seconds = 0, 0.0
        """Since the last question."""
        self._sure_alone = 0.0
        """Seconds in a row in which the association has been sure, and SAM has not agreed."""
        self._failure, self._pause = "", 0.0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_question": None}

    @property
    def is_started(self) -> bool:
        return bool(self._chain.is_started or self._question or self._failure)

    def move_on(self, camera: CameraMotion, seconds: float) -> None:
        self._frames, self._seconds = self._frames + 1, self._seconds + seconds
        self._chain.move_on(camera, seconds)
        if self._opinion:
            left = self._opinion.seconds_left - seconds
            self._opinion = self._opinion._replace(seconds_left=left) if left > 0 else None

    def follow(self, assignment: Assignment, associator: Associator) -> None:
        for lineage in [each.lineage for each in (self._question, self._opinion) if each]:
            lineage.follow(assignment, associator.hypotheses)

    def cues(self, track_id: int) -> dict[str, float]:
        """What the last answer says of a track. It is empty without a mask, which SAM often lacks for the right box."""
        self._collect()
        if not (opinion := self._opinion):
            return {}
        return dict(zip(OPINION_CUES, (opinion.lineage.shares(track_id) @ opinion.cues).tolist(), strict=True))

    def ask(self, segmenter: Segmenter, frame: Frame, associator: Associator, turn: float, result: TrackResult) -> None:
        """If SAM is free and it is time. The chain starts on a box that the tracker is sure of."""
        self._collect()
        best, chain = associator.best, self._chain
        is_due = self._frames >= frame.settings.second_opinion_every or not self.is_started
        if self._question or not is_due or self._seconds < self._pause:
            return
        # The state is no guide here, since SAM's own objection takes it out of `tracking`.
        is_sure, agrees = best.is_sure and best.is_continuous, bool(self._mask and self._mask[0].agrees)
        self._sure_alone = (self._sure_alone + self._seconds) * (is_sure and not agrees)
        patience = const.RESTART_SECONDS if chain.is_broken else const.DISPUTE_SECONDS
        if is_sure and (not chain.is_started or self._sure_alone > patience):
            crop, call = chain.start(segmenter, frame.image, result.box)
        elif chain.is_started:
            crop, call = chain.follow(segmenter, frame.image, result.box)
        else:
            return
        lineage = Lineage(associator.hypotheses, turn)
        self._question = _Question(segmenter.submit(call), crop, result, lineage)
        self._frames, self._seconds = 0, 0.0
        if not segmenter.is_beside:
            self._collect()

    def added_to(self, result: TrackResult) -> TrackResult:
        """With the mask, and with a warning while SAM fails."""
        if not (self._mask or self._failure):
            return result
        warnings = (*result.warnings, self._failure) if self._failure else result.warnings
        return replace(result, mask=self._mask and _brought_forward(*self._mask, result), warnings=warnings)

    def _collect(self) -> None:
        if not ((question := self._question) and question.answer.done()):
            return
        self._question, crop, result = None, question.crop, question.result
        try:
            segment, memory = question.answer.result()
        except PrdimpError as error:
            failure = f"{NO_OPINION}: {error}"
            if failure != self._failure:
                log.warning(failure)
            self._failure, self._chain, self._mask, self._opinion = failure, MaskChain(), None, None
            self._pause = min(max(2 * self._pause, const.FIRST_RETRY), const.LONGEST_RETRY)
            return
        if mask := mask_of(segment, crop, result.stamp):
            mask = replace(mask, agrees=overlap(result.box, mask.box) > const.AGREEING)
        accepted, lineage = self._chain.take(mask, memory, result.box), question.lineage
        self._failure, self._pause, self._mask = "", 0.0, (accepted, result) if accepted else None
        self._opinion = _Opinion(lineage, opinion_cues(lineage, mask, self._chain.has_lost_sight)) if mask else None


def _brought_forward(mask: Mask, then: TrackResult, now: TrackResult) -> Mask | None:
    """An earlier frame's mask goes with the box that it agreed with, for as long as that stays on its track."""
    if then.box is now.box:
        return mask
    is_fresh = 0 <= now.stamp - mask.stamp <= const.OLDEST_MASK
    if not (mask.agrees and is_fresh and now.track_id == then.track_id and now.state is not State.LOST):
        return None
    zoom = now.box.size / then.box.size
    x, y = np.add(now.box.center, zoom * np.subtract(mask.box.center, then.box.center))
    return replace(mask, box=Box.from_center(x, y, zoom * mask.box.w, zoom * mask.box.h))
