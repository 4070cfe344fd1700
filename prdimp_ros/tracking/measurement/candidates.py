"""The boxes in a frame that might be the target, whoever found them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from prdimp_ros.geometry import Box, overlap, share_inside
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.measurement import constants as const
from prdimp_ros.tracking.measurement.peaks import Peak, find_peaks, peak_at, proposed_box, strengths, trust
from prdimp_ros.tracking.measurement.response_map import ResponseMap, best_view_of
from prdimp_ros.tracking.motion.bounds import moved_to

NETWORK = "network"
"""The source of the response maps' own peaks."""


class Detection(NamedTuple):
    """A box from outside the network."""

    box: Box
    source: str
    class_id: str | None = None
    score: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A box, where it came from, and what the network says of that place."""

    box: Box
    source: str = NETWORK
    class_id: str | None = None
    score: float | None = None
    """The source's own, on the source's scale."""
    response: ResponseMap
    peak: Peak
    first_strength: float
    """The score of the filter as it was on the first frame."""
    iou_logit: float
    """Of the predicted IoU; 0 if the network predicts none, or `quality_weight` is 0."""
    trust: float

    @property
    def position(self) -> complex:
        return complex(*self.box.center)


def candidate_at(response: ResponseMap, peak: Peak, expected: Box, settings: TrackerSettings) -> Candidate:
    """Without a proposed box, it has the `expected` size."""
    logits = response.iou_logits if settings.quality_weight else None
    return Candidate(
        box=(proposed_box(response, peak) if settings.proposals else None) or moved_to(expected, peak.center),
        response=response,
        peak=peak,
        first_strength=float(response.first_scores[peak.row, peak.column]),
        iou_logit=0.0 if logits is None else float(logits[peak.row, peak.column]),
        trust=trust(response, peak),
    )


def peak_candidates(
    response: ResponseMap, expected: Box, usual_strength: float, image_size: tuple[int, int], settings: TrackerSettings
) -> list[Candidate]:
    """The best peak, and others that are not far below the target's usual strength."""
    peaks = find_peaks(response, strengths(response, settings))
    margin, (width, height) = const.BORDER_MARGIN * expected.size, image_size
    inside = [p for p in peaks if -margin < p.center[0] < width + margin and -margin < p.center[1] < height + margin]
    best, *others = inside or peaks[:1]
    least = usual_strength - const.WEAKEST_CANDIDATE
    strong = [peak for peak in others[: const.MOST_CANDIDATES - 1] if peak.strength > least]
    return [candidate_at(response, peak, expected, settings) for peak in (best, *strong)]


def detection_candidates(
    detections: Sequence[Detection], responses: Sequence[ResponseMap], settings: TrackerSettings
) -> list[Candidate]:
    """Those that lie mostly in a searched region, since every candidate is weighed by the network's scores."""
    found = []
    for detection in detections:
        response = best_view_of(detection.box, responses)
        if share_inside(detection.box, response.region) > 0.5:
            there = candidate_at(response, peak_at(response, detection.box.center, settings), detection.box, settings)
            found.append(replace(there, **detection._asdict()))
    return found


def without_duplicates(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Strongest first. Of several that show one object, the strongest stays."""
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: -each.peak.strength):
        if all(overlap(candidate.box, other.box) < const.SAME_OBJECT for other in kept):
            kept.append(candidate)
    return kept
