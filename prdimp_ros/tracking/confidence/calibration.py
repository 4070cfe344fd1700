"""The few fitted parameters: the association's weights, and those that give a confidence and a covariance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError
from prdimp_ros.geometry import Box
from prdimp_ros.tracking.association.costs import CUES_OF_FORMAT_3, UNFITTED_WEIGHTS, Weights
from prdimp_ros.tracking.confidence import constants as const
from prdimp_ros.tracking.confidence.identity import OPINION_CUES
from prdimp_ros.tracking.logistic import logistic
from prdimp_ros.tracking.result import Evidence

FORMAT_VERSION = 3
SPREAD_PARTS = (
    *("box_density", "center_density", "disagreement"),
    *("position", "size", "scale", "pixel", "shift", "margin"),
)
"""The parts that a covariance is a weighted sum of; see `spread_parts`."""
SPREADS = (*SPREAD_PARTS, "past_doubt")
"""What a record stores. Earlier releases need the last, which is no longer used."""

_CONSTANT_PARTS = np.zeros((len(SPREAD_PARTS), 4, 4))
_CONSTANT_PARTS[3:6] = np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1]), np.outer([0, 0, 1, 1], [0, 0, 1, 1])
_FLOOR = 1e-6 * np.eye(4)


def spread_parts(evidence: Evidence, box: Box) -> np.ndarray:
    """(9, 4, 4) covariances over `(cx, cy, w, h)`, in units of the box's width and height.

    The last two are as many pixels across as down, so they count for more along a thin box's short side.
    """
    thinness = min(max(box.h / box.w, 1 / const.THINNEST), const.THINNEST)
    parts = _CONSTANT_PARTS.copy()
    parts[0], parts[1, :2, :2] = evidence.box_covariance, evidence.center_covariance
    parts[2] = evidence.disagreement[:, None] * evidence.disagreement
    diagonals = (box.w**-2, box.h**-2) * 2, (thinness, 1 / thinness, 0, 0), (0, 0, thinness, 1 / thinness)
    parts.reshape(-1, 16)[6:, ::5] = diagonals
    return parts


def saturated(covariances: np.ndarray) -> np.ndarray:
    """(..., 4, 4), in units of the box. A box that is on the target cannot be far off, whatever the cues say."""
    gains = (1 + (covariances.diagonal(0, -2, -1) / const.WIDEST**2) ** 2) ** -0.25
    return covariances * gains[..., None, :] * gains[..., None]


@dataclass(frozen=True)
class Calibration:
    bias: float
    cues: Mapping[str, float]
    """The confidence's logit is `bias` plus these weights times `Evidence.cues`."""
    spreads: Mapping[str, float]
    """Weights of `SPREADS`."""
    widening: float
    """Of formats 1 and 2: the covariance is multiplied by `exp(widening · (1 − tightness))`."""
    weights: Weights = UNFITTED_WEIGHTS
    """Of the association."""
    tight_bias: float = 0.0
    tight_cues: Mapping[str, float] = field(default_factory=dict)
    """Of format 2: as `bias` and `cues`, for the tightness. In format 1 the confidence stands in."""
    spread_cues: Mapping[str, float] = field(default_factory=dict)
    """The covariance is multiplied by the exponential of these weights times `Evidence.cues`."""
    opinion_cues: Mapping[str, float] = field(default_factory=OPINION_CUES.copy)
    """What a second opinion adds to the identity's logit."""

    def confidence(self, evidence: Evidence) -> float:
        return _probability(self.bias, self.cues, evidence)

    def covariance(self, evidence: Evidence, box: Box, confidence: float, past_doubt: float = 0.0) -> np.ndarray:
        """In px². `past_doubt` is ignored."""
        tightness = _probability(self.tight_bias, self.tight_cues, evidence) if self.tight_cues else confidence
        weights = np.array([self.spreads.get(name, 0.0) for name in SPREAD_PARTS])
        weights *= math.exp(self.widening * (1 - tightness) + _weighted(0.0, self.spread_cues, evidence))
        parts = spread_parts(evidence, box)
        relative = (weights @ parts.reshape(-1, 16)).reshape(4, 4) + _FLOOR
        if self.tight_cues or self.spread_cues:  # format 1 was fitted without it
            relative = saturated(relative)
        unit = np.array([box.w, box.h] * 2)
        return (relative + relative.T) * (unit[:, None] * unit / 2)

    def to_record(self) -> dict[str, Any]:
        weights = {name: list(pair) for name, pair in self.weights.pairs.items()}
        added = {"weights": weights, "tight_bias": self.tight_bias, "tight_cues": dict(self.tight_cues)}
        added |= {"spread_cues": dict(self.spread_cues), "opinion_cues": dict(self.opinion_cues)}
        parameters = {"bias": self.bias, "cues": dict(self.cues), "spreads": dict(self.spreads)}
        return {"format_version": FORMAT_VERSION, **parameters, "widening": self.widening, **added}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], known_cues: tuple[str, ...]) -> "Calibration":
        """A cue or a part of the covariance that the record lacks has weight zero, so a release may add some."""
        try:
            if record["format_version"] > FORMAT_VERSION:
                raise ModelError(
                    f"the model's calibration has the newer format {record['format_version']}: update prdimp_ros"
                )
            cues = {name: float(weight) for name, weight in record["cues"].items()}
            spreads = {name: float(record["spreads"].get(name, 0)) for name in SPREADS}
            pairs = record["weights"] if record["format_version"] > 1 else UNFITTED_WEIGHTS.pairs
            stored = {name: (float(near), float(far)) for name, (near, far) in pairs.items()}
            newer = CUES_OF_FORMAT_3 if record["format_version"] < 3 else ()
            weights = Weights({name: UNFITTED_WEIGHTS.pairs[name] for name in newer} | stored)
            if not pairs or not record["spreads"]:
                raise ValueError("a whole part is missing")
            tight = float(record.get("tight_bias", 0)), {k: float(v) for k, v in record.get("tight_cues", {}).items()}
            spread_cues = {name: float(weight) for name, weight in record.get("spread_cues", {}).items()}
            opinion_cues = {name: float(record.get("opinion_cues", OPINION_CUES)[name]) for name in OPINION_CUES}
            bias, widening = float(record["bias"]), float(record["widening"])
            made = cls(bias, cues, spreads, widening, weights, *tight, spread_cues, opinion_cues)
        except ModelError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            made = None
        if made is None or not made._is_sound(known_cues):
            raise ModelError("the model's calibration is damaged: run `prdimp calibrate` again")
        return made

    def _is_sound(self, known_cues: tuple[str, ...]) -> bool:
        numbers = [self.bias, *self.cues.values(), *self.spreads.values(), self.tight_bias, *self.tight_cues.values()]
        finite = all(map(math.isfinite, [*numbers, *self.spread_cues.values(), *self.opinion_cues.values()]))
        in_range = min(self.spreads.values()) >= 0 and abs(self.widening) <= 50
        return finite and in_range and {*self.cues, *self.tight_cues, *self.spread_cues} <= set(known_cues)


def _weighted(bias: float, weights: Mapping[str, float], evidence: Evidence) -> float:
    return min(max(bias + sum(weight * evidence.cues[name] for name, weight in weights.items()), -30), 30)


def _probability(bias: float, weights: Mapping[str, float], evidence: Evidence) -> float:
    return logistic(_weighted(bias, weights, evidence))


UNFITTED = Calibration(
    bias=2.0,
    cues={"weakness": -0.6, "missed": -3.0},
    spreads=dict.fromkeys(SPREADS, 0.0) | {"box_density": 1.0, "center_density": 0.05, "pixel": 1 / 12},
    widening=2.0,
)
"""For a model without a calibration: its numbers fall and widen at the right times, but are no probabilities."""
