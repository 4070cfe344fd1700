"""When a frame may get a glance: the network on the target's close surroundings, and no association or learning."""

from prdimp_ros.geometry import Box, overlap
from prdimp_ros.runtime.runtime import Runtime
from prdimp_ros.settings import MOST_GLANCES, TrackerSettings
from prdimp_ros.tracking.association import Association
from prdimp_ros.tracking.candidates import Candidate
from prdimp_ros.tracking.refine import climbs
from prdimp_ros.tracking.result import State, TrackResult

FIRST_WHOLE_FRAMES = 30  # in which most of the target's look is learned
_CONFIDENCE, _CROWDING, _RIVALS_MASS = 0.8, 0.2, 0.2
_OLDEST_VERDICT, _WEAKNESS = 0.11, 0.7  # seconds, and nats
_OVERLAP, _QUALITY_DROP = 0.6, 1.0  # the predicted overlap's logit falls by 0.3 for want of surroundings alone


def most_glances(runtime: Runtime, settings: TrackerSettings, has_turn: bool) -> int:
    """In a row. Only a predicted overlap can vouch for a glance, and a GPU gains nothing from a smaller patch."""
    is_able = runtime.architecture.has_proposals and runtime.engine.device == "cpu" and not climbs(settings)
    if not (is_able and settings.glances and settings.proposals and settings.quality_weight):
        return 0
    return settings.glances if has_turn else MOST_GLANCES


def is_plain(last: TrackResult, association: Association, seconds: float, settings: TrackerSettings) -> bool:
    """Whether the last whole frame, `seconds` ago, left nothing to decide."""
    lead = association.lead
    is_claimed = last.state is State.TRACKING and last.confidence > max(_CONFIDENCE, settings.uncertain_below)
    is_sure = lead.is_sure and lead.is_unbroken and seconds < _OLDEST_VERDICT
    is_alone = lead.crowding < _CROWDING and sum(mode.mass for mode in last.rivals) < _RIVALS_MASS
    is_touched = any(track.rival > 0.5 and overlap(track.box, lead.box) for track in association.tracks)
    is_unchanged = last.evidence is not None and last.evidence.cues["weakness"] < _WEAKNESS
    return is_claimed and is_sure and is_alone and is_unchanged and not is_touched


def is_as_expected(candidate: Candidate, expected: Box, last: TrackResult) -> bool:
    assert last.evidence
    least_quality = last.evidence.cues["quality"] - _QUALITY_DROP
    return candidate.quality > least_quality and overlap(candidate.box, expected) > _OVERLAP
