"""The things in a frame that might be the target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, overlap
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Look
from prdimp_ros.tracking.motion import moved_to
from prdimp_ros.tracking.peaks import Peak, find_peaks, proposed_box, strengths, trust

_MOST_IN_A_LOOK, _WEAKEST, _SAME_THING = 4, 11.0, 0.5


class Candidate(NamedTuple):
    box: Box
    peak: Peak
    look: int
    """Which of the frame's looks it was seen in."""
    first_strength: float
    """The score of the filter as it was on the first frame."""
    quality: float
    """The logit of the overlap that the network predicts; 0 if it predicts none, or `quality_weight` is 0."""
    trust: float

    @property
    def position(self) -> complex:
        return complex(*self.box.center)


def candidate_at(look: Look, peak: Peak, expected: Box, settings: TrackerSettings, index: int = 0) -> Candidate:
    """Without a proposed box, it has the `expected` size."""
    overlaps = look.proposals if settings.quality_weight else None
    quality = 0.0 if overlaps is None else float(overlaps[4, peak.row, peak.column])
    box = (proposed_box(look, peak) if settings.proposals else None) or moved_to(expected, peak.center)
    return Candidate(box, peak, index, float(look.first_scores[peak.row, peak.column]), quality, trust(look, peak))


def find_candidates(
    looks: Sequence[Look], expected: Sequence[Box], usual: float, size: tuple[int, int], settings: TrackerSettings
) -> list[Candidate]:
    """Each look's best peak, and others not far below the target's `usual` strength. A thing seen twice counts once."""
    found = []
    for index, (look, box) in enumerate(zip(looks, expected, strict=True)):
        peaks = find_peaks(look, strengths(look, settings))
        # Beyond the image's border there are only its edge pixels, repeated.
        margin = box.size / 4
        peaks = [p for p in peaks if (np.abs(2 * p.center - size) < np.add(size, 2 * margin)).all()] or peaks[:1]
        strong = peaks[:1] + [peak for peak in peaks[1:_MOST_IN_A_LOOK] if peak.strength > usual - _WEAKEST]
        found += [candidate_at(look, peak, box, settings, index) for peak in strong]
    kept: list[Candidate] = []
    for candidate in sorted(found, key=lambda each: -each.peak.strength):
        if all(overlap(candidate.box, other.box) < _SAME_THING for other in kept):
            kept.append(candidate)
    return kept
