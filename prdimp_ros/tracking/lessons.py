"""What the tracker learns from a settled frame, and how it takes back what proves to have been a stranger."""

from collections.abc import Sequence

import numpy as np

from prdimp_ros.geometry import Box
from prdimp_ros.settings import TrackerSettings
from prdimp_ros.tracking.appearance import Appearance, Look
from prdimp_ros.tracking.cues import Sight
from prdimp_ros.tracking.peaks import quality
from prdimp_ros.tracking.profile import Profile, is_nearer
from prdimp_ros.tracking.track import Track

_STRONG_RIVAL, _WORTH_KNOWING = 1.5, 9.0  # nats below the target
_REFRESH_EVERY, _RECENT_SHARE = 3, 0.55
_PORTRAIT_QUALITY, _PORTRAIT_EVERY = 0.6, 5


class Lessons:
    def __init__(self, appearance: Appearance, profile: Profile) -> None:
        self._appearance, self._profile = appearance, profile
        self._taught: dict[int, np.ndarray] = {}
        """The embedding of what each slot of the filter's memory shows."""

    def learn(
        self,
        look: Look,
        box: Box,
        sight: Sight,
        lead: Track,
        strangers: Sequence[Track],
        frame: int,
        settings: TrackerSettings,
    ) -> None:
        assert lead.seen_as is not None
        candidate, embedding = sight.candidates[lead.seen_as], sight.embeddings[lead.seen_as]
        strongest = -np.inf
        for stranger in strangers:
            assert stranger.seen_as is not None
            strength = sight.candidates[stranger.seen_as].peak.strength
            strongest = max(strongest, strength)
            if stranger.was_learned:
                self._unlearn(stranger, lead)
            if stranger.rival > 0.5 and strength > candidate.peak.strength - _WORTH_KNOWING:
                self._profile.meet(stranger.embedding)
        self._profile.compare(sight.signs[[s.seen_as for s in strangers if s.seen_as is not None]])
        is_clear = candidate.peak.strength > self._profile.usual_strength - settings.learn_margin
        self._profile.learn(sight.signs[lead.seen_as], embedding, is_clear)
        if is_clear:
            has_rival = strongest > candidate.peak.strength - _STRONG_RIVAL
            self._taught[self._appearance.learn(look, box, frame, has_rival, candidate.trust, settings)] = embedding
            lead.was_learned = True
            if frame % _REFRESH_EVERY == 0 and lead.crowding < 0.5:
                # Among look-alikes, the first frame is the one witness that no swap can have swayed.
                share = _RECENT_SHARE * (1 - self._profile.company) ** 2
                self._appearance.refresh_reference(look, box, candidate.trust, share)
            if frame % _PORTRAIT_EVERY == 0 and quality(look, candidate.peak) > _PORTRAIT_QUALITY:
                self._appearance.take_portrait(look, box)

    def _unlearn(self, stranger: Track, target: Track) -> None:
        stranger.was_learned = False
        self._profile.disown(stranger.embedding, target.embedding)
        wrong = [s for s, seen in self._taught.items() if is_nearer(seen[None], stranger.embedding, target.embedding)]
        if wrong:
            self._appearance.forget(wrong)
            self._taught = {slot: seen for slot, seen in self._taught.items() if slot not in wrong}
