"""What is usual for this target, and what the strangers that were seen beside it look like."""

from collections import deque

import numpy as np

from prdimp_ros.tracking.candidates import Candidate
from prdimp_ros.tracking.identity import likeness

_FIRST_DROPS = np.array([1.0, 1.0, 0.3, 0.1, 0.1])
_ALONE, _RISING, _FALLING = np.array([7.0, 7.0, 3.5, 0.6, 0.6]), 0.25, 0.007
_USUAL_RATE, _RATE_IN_DOUBT, _FIRST_WEIGHT = 0.03, 0.01, 4
_PORTRAITS, _NEAREST, _STRANGERS, _WAIT = 48, 3, 32, 20


class Profile:
    def __init__(self, first: Candidate, embedding: np.ndarray) -> None:
        self._gallery, self._lessons, self._every = embedding[None], 0, 2
        self._waiting: deque[np.ndarray] = deque()
        self._strangers: deque[np.ndarray] = deque(maxlen=_STRANGERS)
        # All was fitted to this very frame, so no other will do as well.
        self.usual = self.signs([first], embedding[None])[0] - _FIRST_DROPS
        self.best_stranger = self.usual - _ALONE
        """The signs of the strongest strangers lately seen beside the target."""

    @property
    def company(self) -> float:
        """From 0 for a target that has had nothing like it near, to 1 for one among its twins."""
        return float(np.clip(1 - (self.usual[0] - self.best_stranger[0]) / _ALONE[0], 0, 1))

    def compare(self, strangers: np.ndarray) -> None:
        """(N, 5) signs of what is beside the target in a settled frame."""
        best = np.vstack([strangers, self.usual - _ALONE]).max(0)
        self.best_stranger += np.where(best > self.best_stranger, _RISING, _FALLING) * (best - self.best_stranger)

    @property
    def usual_strength(self) -> float:
        return float(self.usual[0])

    def signs(self, candidates: list[Candidate], embeddings: np.ndarray) -> np.ndarray:
        """(N, 5), in the order of `weighing.SIGNS`."""
        measured = [(c.peak.strength, c.first_strength, c.quality) for c in candidates]
        alike = likeness(embeddings, self._gallery)
        return np.column_stack([measured, _nearest(alike), alike[:, :_NEAREST].max(1)])

    def likeness(self, embeddings: np.ndarray) -> np.ndarray:
        return _nearest(likeness(embeddings, self._gallery))

    def stranger_likeness(self, embeddings: np.ndarray) -> np.ndarray:
        if not self._strangers:
            return np.zeros(len(embeddings))
        return likeness(embeddings, np.array(self._strangers)).max(1)

    def learn_strength(self, strength: float, is_clear: bool) -> None:
        """For the paper's mode, which measures nothing else."""
        rate = _USUAL_RATE if is_clear else _RATE_IN_DOUBT
        self.usual = np.r_[self.usual[0] + rate * (strength - self.usual[0]), self.usual[1:]]

    def learn(self, signs: np.ndarray, embedding: np.ndarray, is_clear: bool) -> None:
        """A sighting that is not clear may be half hidden. It still counts a little, as the change may last."""
        change = signs - self.usual
        if not is_clear:
            self.usual = self.usual + _RATE_IN_DOUBT * change
            return
        self._lessons += 1
        rate = max(_USUAL_RATE, 1 / (self._lessons + _FIRST_WEIGHT))
        self.usual = self.usual + rate * change
        # A portrait waits before it counts, or a box that slides onto a stranger would vouch for itself.
        self._waiting.append(embedding)
        if len(self._waiting) > min(_WAIT, self._lessons // 2):
            oldest = self._waiting.popleft()
            if self._lessons % self._every == 0:
                self._gallery = np.vstack([self._gallery, oldest])
        if len(self._gallery) >= _PORTRAITS:  # thinned evenly, so that it spans the whole track
            self._gallery, self._every = self._gallery[::2], min(2 * self._every, 16)

    def meet(self, stranger: np.ndarray) -> None:
        if self.stranger_likeness(stranger[None])[0] < 0.9:
            self._strangers.append(stranger)

    def disown(self, stranger: np.ndarray, target: np.ndarray) -> None:
        """Sort both galleries anew, now that what was taken for the target has proved a stranger."""
        is_own = ~is_nearer(self._gallery, stranger, target)
        is_own[0] = True
        self._gallery = self._gallery[is_own]
        self._waiting.clear()
        self._strangers = deque((s for s in self._strangers if is_nearer(s[None], stranger, target)[0]), _STRANGERS)


def is_nearer(embeddings: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Which of (N, C) embeddings are more like `first` than `second`."""
    return likeness(embeddings, np.stack([first, second])).argmax(1) == 0


def _nearest(alike: np.ndarray) -> np.ndarray:
    return np.sort(alike, 1)[:, -_NEAREST:].mean(1)
