"""Which of the objects in sight is the target: a belief over tracks, carried from frame to frame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from prdimp_ros.geometry import Box, overlap, upright_box
from prdimp_ros.tracking.association import constants as const
from prdimp_ros.tracking.association.costs import HIDDEN, MEASURED, AssociationCosts, Cues, Weights, flows, shares
from prdimp_ros.tracking.association.cues import measure_cues
from prdimp_ros.tracking.association.track import ELSEWHERE, Track
from prdimp_ros.tracking.measurement.measurements import Measurement, Measurements
from prdimp_ros.tracking.measurement.scores import Baseline
from prdimp_ros.tracking.motion.camera import CameraMotion
from prdimp_ros.tracking.motion.constants import FIRST_PROCESS_NOISE, SMALLEST_SIDE
from prdimp_ros.tracking.motion.expectation import Expectation
from prdimp_ros.tracking.motion.kalman import adapted_process_noise

FIRST_TRACK = 1
"""The id of the track that the user's box starts."""


class Assignment(NamedTuple):
    """How one frame's belief was shared out."""

    cues: Cues
    destinations: np.ndarray
    reasons: dict[str, float]
    """What each cue cost the option that gave the best track most of its belief, in nats."""
    sources: list[int]
    """The id of each row's track."""
    flow: np.ndarray
    """The belief that took each option."""


class Associator:
    """Rows of its arrays follow `hypotheses`, and columns follow the options that `costs.py` describes."""

    def __init__(self, first: Track, weights: Weights) -> None:
        self._weights, self._last_id = weights, first.id
        self.restart(first)

    def restart(self, track: Track) -> None:
        """Forget all tracks, and take this one for the target."""
        if track.id == ELSEWHERE:
            track.id = self._new_id()
        track.belief, track.hits, track.is_continuous = 1.0, 1, True
        self.tracks = [track]
        self.best = track
        """The hypothesis that is reported."""
        self.elsewhere = track.hypothesis(ELSEWHERE, 0.0)
        """It is never seen, and coasts on from where the target was last settled."""
        self.course: Track | None = None
        """The target as it would have gone on since it was last in plain view."""
        self._process_noise = self._course_noise = FIRST_PROCESS_NOISE
        self._since_merge = math.inf

    def lose(self, last: Track, spread: float) -> None:
        """Forget all tracks. The target has long been missing, and is about `spread` pixels from its `last` place."""
        self.tracks, self.course = [], None
        self.best = self.elsewhere = last.hypothesis(ELSEWHERE, 1.0)
        self.elsewhere.state = replace(last.state, variance=spread**2)
        self.elsewhere.time_unseen = self.elsewhere.time_missed = const.CUT_SECONDS

    @property
    def hypotheses(self) -> list[Track]:
        """Their beliefs sum to 1."""
        return [self.elsewhere, *self.tracks]

    @property
    def moving(self) -> list[Track]:
        """All that has a place in the image."""
        return [*self.hypotheses, *filter(None, [self.course])]

    @property
    def is_merged(self) -> bool:
        """Whether the best track has lately shared its measurement with a known distractor."""
        return self._since_merge < const.MERGE_SECONDS

    def admit(self, other_targets: Sequence[Track], baseline: Baseline) -> None:
        """Take other trackers' targets for distractors, in place of this one's own tracks of them."""
        for other in other_targets:
            doubted = (track for track in self.tracks if track.belief < const.LEAST_BELIEF)
            own = [track for track in doubted if overlap(track.box, other.box) > const.SAME_TARGET]
            same = next(iter(own), None)
            admitted = replace(
                other,
                id=same.id if same else self._new_id(),
                scores=same.scores if same else baseline.usual,
                belief=sum(track.belief for track in own),
                distractor_probability=1.0,
                was_learned=False,
                is_continuous=False,
                inherited=0.0,
            )
            self.tracks = [*(track for track in self.tracks if track not in own), admitted]

    def predict(self, camera: CameraMotion, seconds: float) -> None:
        self._since_merge += seconds
        for track in self.hypotheses:
            track.predict(camera, seconds, self._process_noise)
        if self.course:
            self.course.predict(camera, seconds, self._course_noise)
            self.course = self.course if self.course.time_unseen < const.COURSE_SECONDS else None

    def expect(self, expected: Expectation) -> None:
        """If the target is none of the tracks, it is there. In a settled run, the picture knows better."""
        if (missing := self.elsewhere).time_missed:
            place = complex(*expected.box.center)
            missing.state = replace(missing.state, position=place, variance=expected.deviation**2, covariance=0.0)
            missing.state = missing.state.bounded(const.FURTHEST)
            zoom = min(max(expected.box.size, SMALLEST_SIDE), const.FURTHEST) / missing.size.side
            missing.size, missing.last_position = missing.size.stretched(zoom, zoom), missing.state.position

    def associate(self, measurements: Measurements) -> Assignment:
        """Give each measurement a track, and each track its belief."""
        before, weights = self.hypotheses, self._weights
        cues, mismatches = measure_cues(before, measurements, weights, self.course)
        moves = shares(weights.move_costs(cues.moves, cues.gaps))
        flow = flows(np.array([track.belief for track in before]), moves, weights.look_costs(cues.looks, cues.gaps))

        continuities = np.array([[t.continuity * math.exp(-t.time_missed / const.GAP_SECONDS)] for t in before])
        links = _links(before, measurements.items, moves, flow)
        seen = [
            self._seen(links.get(each), each, row) for each, row in zip(measurements.items, mismatches, strict=True)
        ]
        flow[:, MEASURED] *= [not track.is_rejected for track in seen]
        flow[:, MEASURED] *= [not each.is_ruled_out for each in measurements.items]
        flow /= flow.sum()
        hidden_beliefs = dict(zip(before, flow[:, HIDDEN].tolist(), strict=True))
        missed, successors = self._missed(hidden_beliefs, set(links.values()))
        self.tracks = seen + missed

        rows = {track: row for row, track in enumerate(self.hypotheses)}
        destinations = np.full(flow.shape, rows[self.elsewhere])
        destinations[:, MEASURED] = [rows[track] for track in seen]
        destinations[:, HIDDEN] = [rows[successors.get(track, self.elsewhere)] for track in before]
        beliefs, carried = (np.bincount(destinations.ravel(), each.ravel()) for each in (flow, flow * continuities))
        for track, belief, continuous in zip(rows, beliefs.tolist(), carried.tolist(), strict=True):
            track.belief, track.inherited = belief, continuous / (belief + 1e-12) * (track.id != ELSEWHERE)
        self.best = max(rows, key=lambda track: track.on_target_probability)
        main = divmod(int(np.where(destinations == rows[self.best], flow, -1).argmax()), flow.shape[1])
        return Assignment(cues, destinations, weights.reasons(cues, *main), [track.id for track in before], flow)

    def correct(self, baseline: Baseline, size_rate: float) -> None:
        """Move each track that was seen to its measurement."""
        if any(_has_merged(track, self.best, baseline) for track in self.tracks):
            self._since_merge = 0.0
        least = baseline.usual_strength - const.CROWD_MARGIN
        strong = [t.measurement for t in self.tracks if t.measurement and t.measurement.peak.strength > least]
        for track in self.hypotheses:
            if not (own := track.measurement):
                track.miss()
                continue
            gaps = [abs(other.position - own.position) for other in strong if other is not own]
            nearest = min(gaps, default=math.inf) / track.size.side
            track.crowding = max(track.crowding, min(2 * (const.CROWD_REACH - nearest), 1.0), own.cover)
            if track.belief > 0.5 and track.hits > 1 and not track.time_missed:
                innovation = track.state.normalized_innovation(own.position, track.error(own))
                self._process_noise = adapted_process_noise(self._process_noise, innovation)
            track.update(own, size_rate)
            is_plain = own.peak.strength > baseline.usual_strength - const.PLAIN_MARGIN
            if track.is_sure and is_plain and track.crowding < const.PLAIN_CROWDING:
                self.course, self._course_noise = track.hypothesis(ELSEWHERE, 0.0), self._process_noise

    def is_settled(self, least: float) -> bool:
        """Whether the best track is in sight, and has the `least` share of the belief.

        A find needs more, and must have been seen often enough to have been looked for among the bystanders.
        """
        best = self.best
        doubt = (1 - best.belief) * (const.FIND_DOUBT - (const.FIND_DOUBT - 1) * best.continuity)
        is_examined = best.continuity > const.CONTINUOUS or best.unsettled_hits >= const.CONFIRMING_HITS
        return is_examined and best.measurement is not None and best.belief >= least * (best.belief + doubt)

    def settle(self) -> list[Track]:
        """The best track is the target, so what is seen apart from it is not. Returns those distractors."""
        best, box = self.best, self.best.box
        self.elsewhere = best.hypothesis(ELSEWHERE, self.elsewhere.belief)
        distractors = [t for t in self.tracks if t.measurement and overlap(t.box, box) < const.APART]
        for track in distractors:
            track.distractor_probability += (1 - track.distractor_probability) / const.DISTRACTOR_FRAMES
        for track in self.hypotheses:
            track.is_continuous, track.inherited, track.unsettled_hits = track is best, 0.0, 0
        best.distractor_probability = 0.0
        return distractors

    def confirm(self, track: Track) -> None:
        """An operator knows that this track is the target."""
        for each in self.hypotheses:
            each.belief, each.is_continuous, each.inherited = float(each is track), each is track, 0.0
        track.distractor_probability, track.is_rejected, self.best = 0.0, False, track
        track.mismatch = np.zeros_like(track.mismatch)
        self.elsewhere, self.course, self._since_merge = track.hypothesis(ELSEWHERE, 0.0), None, math.inf

    def reject(self, track: Track) -> None:
        """An operator knows that it is not. Nor is the target hiding in its place."""
        for each in self.tracks:
            if each is track or (not each.hits and overlap(each.box, track.box) > const.APART):
                self.elsewhere.belief, each.belief = self.elsewhere.belief + each.belief, 0.0
        track.distractor_probability, track.is_rejected, track.is_continuous = 1.0, True, False
        self.best, self.course = max(self.hypotheses, key=lambda each: each.on_target_probability), None

    def variance_about(self, box: Box) -> float:
        """Of each axis of the target's centre, if it was not seen: the unseen tracks' mean, by their beliefs."""
        unseen = [track for track in self.hypotheses if not track.measurement]
        variances = [t.state.variance + abs(t.state.position - complex(*box.center)) ** 2 / 2 for t in unseen]
        weights = [track.belief + 1e-9 for track in unseen]
        return sum(v * w for v, w in zip(variances, weights, strict=True)) / sum(weights)

    def costs(self, assignment: Assignment, turn: float) -> AssociationCosts:
        """The frame's record, with each hypothesis's box along the image's axes."""
        tracks = self.hypotheses
        return AssociationCosts(
            assignment.cues,
            assignment.destinations,
            boxes=np.array([upright_box(track.box, turn) for track in tracks], np.float32),
            seen=np.array([track.measurement is not None for track in tracks]),
            beliefs=np.array([track.belief for track in tracks]),
        )

    def _new_id(self) -> int:
        self._last_id += 1
        return self._last_id

    def _seen(self, linked: Track | None, measurement: Measurement, mismatch: np.ndarray) -> Track:
        """The track that a measurement continues or starts."""
        if linked:
            track = linked.copy()
        else:
            track = Track.starting(self._new_id(), measurement.box, measurement.embedding, measurement.scores)
        track.measurement, track.mismatch = measurement, mismatch
        return track

    def _missed(self, beliefs: dict[Track, float], linked: set[Track]) -> tuple[list[Track], dict[Track, Track]]:
        """The unseen tracks that are kept, and the one that takes each old track's belief in being hidden."""
        kept: list[Track] = []
        successors: dict[Track, Track] = {}
        for old in sorted(self.tracks, key=lambda t: -beliefs[t] - const.EXISTENCE_PRIORITY * t.existence_probability):
            may_be_target = beliefs[old] > const.LEAST_BELIEF and old.time_unseen < const.LONGEST_OCCLUSION
            if not may_be_target and (old in linked or old.existence_probability <= const.LEAST_EXISTENCE):
                continue
            track = old.hypothesis(self._new_id(), 0.0) if old in linked else old
            if same := next((other for other in kept if _are_one_hypothesis(track, other)), None):
                older = max(same, track, key=lambda each: each.time_unseen)  # it has met no distractor
                kept[kept.index(same)] = older
                successors = {key: older if value is same else value for key, value in successors.items()}
                successors[old] = older
            elif len(kept) < const.MOST_MISSED_TRACKS:
                kept.append(track)
                successors[old] = track
        return kept, successors


def _has_merged(track: Track, best: Track, baseline: Baseline) -> bool:
    if not (track.is_distractor and track.existence_probability > 0.5):
        return False
    is_inside = track is best or (not track.measurement and overlap(track.box, best.box) > const.TOUCHING)
    return is_inside and track.salience(baseline.usual_strength) > 0


def _are_one_hypothesis(track: Track, other: Track) -> bool:
    is_near = abs(other.state.position - track.state.position) < const.SAME_PLACE * track.size.side
    return is_near and not track.existence_probability and not other.existence_probability


def _links(
    tracks: Sequence[Track], measurements: Sequence[Measurement], moves: np.ndarray, flow: np.ndarray
) -> dict[Measurement, Track]:
    """The track that each measurement continues, if any. Greedy: the strongest claims come first."""
    existence = np.array([track.existence_probability for track in tracks])
    claims = (existence[:, None] * moves + const.BELIEF_CLAIM * flow)[:, MEASURED]
    rows, columns = np.nonzero(claims > const.LEAST_LINK)
    order = np.argsort(-claims[rows, columns], kind="stable")
    links: dict[Measurement, Track] = {}
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        track, measurement = tracks[row], measurements[column]
        if track.id != ELSEWHERE and measurement not in links and track not in links.values():
            links[measurement] = track
    return links
