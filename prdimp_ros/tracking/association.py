"""Which of the things in sight is the target: a belief over tracks, carried from frame to frame.

The first track stands for "somewhere else". It is never seen, and coasts on from where the target was last settled.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from prdimp_ros.geometry import Box, overlap, upright_box
from prdimp_ros.tracking.camera import CameraMotion
from prdimp_ros.tracking.cues import Sight, flaws_of, measure_cues
from prdimp_ros.tracking.motion import FIRST_AGILITY, adapted
from prdimp_ros.tracking.profile import Profile
from prdimp_ros.tracking.track import Track
from prdimp_ros.tracking.weighing import GONE, HIDDEN, Cues, Weights, flows, shares

_LEAST_LINK, _LEAST_BELIEF, _LEAST_SOLIDITY, _MOST_UNSEEN = 0.2, 0.01, 0.1, 6
_SAME_PLACE = 0.3  # in sizes
_LONGEST_HIDING = 2.0  # seconds; after that the target is just somewhere else
_HIDDEN_WORTH, _ELSEWHERE_WORTH = 0.4, 0.1  # how often such a track's box is on the target, if it is the target
_WORTH_SECONDS, _DOUBT_OF_THE_UNBROKEN = 0.5, 0.04
_CROWD_REACH, _CROWD_MARGIN = 1.6, 4.0  # in sizes, and in nats


class Association:
    def __init__(self, first: Track, profile: Profile, weights: Weights) -> None:
        first.belief, first.sightings, first.is_unbroken = 1.0, 1, True
        self.tracks, self.lead = [first.hidden_copy(0.0), first], first
        """`lead` is the one that is reported."""
        self._profile, self._weights, self._agility = profile, weights, FIRST_AGILITY

    @property
    def elsewhere(self) -> Track:
        return self.tracks[0]

    def predict(self, camera: CameraMotion, seconds: float) -> None:
        for track in self.tracks:
            track.predict(camera, seconds, self._agility)

    def admit(self, peers: Sequence[Track]) -> None:
        """Take other trackers' targets for rivals, in place of this one's own tracks of them."""
        for peer in peers:
            own = [t for t in self.tracks[1:] if t.belief < _LEAST_BELIEF and overlap(t.box, peer.box) > 0.5]
            signs = own[0].signs if own else self._profile.usual
            belief = sum(track.belief for track in own)
            rival = replace(peer, signs=signs, belief=belief, rival=1.0, was_learned=False, is_unbroken=False)
            self.tracks = [*(track for track in self.tracks if track not in own), rival]

    def weigh(self, sight: Sight) -> tuple[Cues, np.ndarray]:
        """Give each candidate a track, and each track its belief. Returns the cues, and where each option led."""
        before = self.tracks
        cues = measure_cues(before, sight, self._profile, self._weights)
        moves = shares(self._weights.move_costs(cues.moves, cues.gaps))
        beliefs = np.array([track.belief for track in before])
        flow = flows(beliefs, moves, self._weights.look_costs(cues.looks, cues.gaps))
        solid = np.array([track.solidity for track in before])
        links = _links((solid[:, None] * moves + 2 * flow)[1:, :HIDDEN])
        self.tracks = [before[0]]
        for index, candidate in enumerate(sight.candidates):
            if index in links:
                track = copy.copy(before[1 + links[index]])
            else:
                track = Track.starting(candidate.box, sight.embeddings[index], sight.signs[index])
            track.seen_as, track.flaws = index, flaws_of(cues)[index]
            self.tracks.append(track)
        destinations = np.zeros(flow.shape, int)
        destinations[:, :HIDDEN] = np.arange(1, len(self.tracks))
        linked, hidden = set(links.values()), flow[:, HIDDEN].tolist()
        for index in sorted(range(1, len(before)), key=lambda i: -hidden[i] - 0.02 * before[i].solidity):
            track = before[index].hidden_copy(0.0) if index - 1 in linked else before[index]
            if (hidden[index] > _LEAST_BELIEF and track.unseen < _LONGEST_HIDING) or track.solidity > _LEAST_SOLIDITY:
                destinations[index, HIDDEN] = self._keep_unseen(track, len(sight.candidates))
        destinations[:, GONE] = 0
        for track, belief in zip(self.tracks, np.bincount(destinations.ravel(), flow.ravel()), strict=True):
            track.belief = float(belief)
        self.lead = max(self.tracks, key=self.worth)
        return cues, destinations

    def correct(self, sight: Sight, size_rate: float) -> None:
        """Move each track that was seen to its candidate."""
        least = self._profile.usual_strength - _CROWD_MARGIN
        strong = [candidate for candidate in sight.candidates if candidate.peak.strength > least]
        for track in self.tracks:
            if track.seen_as is None:
                track.missed, track.is_unbroken = track.unseen, False
                continue
            candidate = sight.candidates[track.seen_as]
            gaps = [abs(other.position - candidate.position) for other in strong if other is not candidate]
            nearest = min(gaps, default=math.inf) / track.size.side
            track.crowding = max(track.crowding, min(2 * (_CROWD_REACH - nearest), 1.0))
            if track.belief > 0.5 and track.sightings > 1 and not track.missed:
                surprise = track.motion.surprise(candidate.position, track.error(candidate))
                self._agility = adapted(self._agility, surprise)
            track.correct(candidate, sight.embeddings[track.seen_as], sight.signs[track.seen_as], size_rate)

    def is_settled(self, least: float) -> bool:
        """Whether the lead is in sight, and has the `least` share of the belief.

        A lone target that slowly changes loses belief to "somewhere else". Were that to stop the learning, it could
        never win it back. So against a track that is unbroken since it was learned, that belief counts for little,
        unless look-alikes are about.
        """
        lead, elsewhere = self.lead, self.elsewhere.belief
        doubt = 1 - lead.belief
        if lead.is_unbroken:
            doubt -= (1 - _DOUBT_OF_THE_UNBROKEN - self._profile.company**2 / 2) * elsewhere
            doubt /= 2
        return lead.seen_as is not None and lead.belief >= least * (lead.belief + doubt)

    def settle(self) -> list[Track]:
        """The lead is the target, so what is seen apart from it is not. Returns those strangers."""
        lead, box = self.lead, self.lead.box
        self.tracks[0] = lead.hidden_copy(self.elsewhere.belief)
        strangers = [t for t in self.tracks if t.seen_as is not None and overlap(t.box, box) < 0.1]
        for stranger in strangers:
            stranger.rival += (1 - stranger.rival) / 3
        for track in self.tracks:
            track.is_unbroken = track is lead
        lead.rival = 0.0
        return strangers

    def worth(self, track: Track) -> float:
        """The probability that a track's box is on the target."""
        if track.seen_as is not None:
            return track.belief
        share = _ELSEWHERE_WORTH if track is self.elsewhere else _HIDDEN_WORTH
        return track.belief * share / (1 + track.unseen / _WORTH_SECONDS)

    def variance_about(self, box: Box) -> float:
        """Of each axis of the target's centre, if it was not seen: the unseen tracks' mean, by their beliefs."""
        unseen = [track for track in self.tracks if track.seen_as is None]
        variances = [t.motion.variance + abs(t.motion.position - complex(*box.center)) ** 2 / 2 for t in unseen]
        weights = [track.belief + 1e-9 for track in unseen]
        return sum(v * w for v, w in zip(variances, weights, strict=True)) / sum(weights)

    def readings(self, turn: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each track's box in the image, whether it was seen, and its belief."""
        boxes = np.array([upright_box(track.box, turn) for track in self.tracks], np.float32)
        return boxes, np.array([t.seen_as is not None for t in self.tracks]), np.array([t.belief for t in self.tracks])

    def _keep_unseen(self, track: Track, seen: int) -> int:
        """The index that takes its belief. Of two guesses at one place the older stays: it has met no stranger."""
        unseen = range(1 + seen, len(self.tracks))
        for index in unseen if not track.solidity else ():
            other = self.tracks[index]
            if (
                not other.solidity
                and abs(other.motion.position - track.motion.position) < _SAME_PLACE * track.size.side
            ):
                self.tracks[index] = max(other, track, key=lambda each: each.unseen)
                return index
        if len(unseen) >= _MOST_UNSEEN:
            return 0
        self.tracks.append(track)
        return len(self.tracks) - 1


def _links(claims: np.ndarray) -> dict[int, int]:
    """The row that each column goes to, the strongest claims first."""
    links: dict[int, int] = {}
    rows, columns = np.nonzero(claims > _LEAST_LINK)
    order = np.argsort(-claims[rows, columns], kind="stable")
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if column not in links and row not in links.values():
            links[column] = row
    return links
