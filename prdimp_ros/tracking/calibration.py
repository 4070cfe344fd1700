"""The few fitted parameters that turn a frame's evidence into a confidence and a covariance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError
from prdimp_ros.geometry import Box
from prdimp_ros.tracking.result import Evidence

FORMAT_VERSION = 1
SPREADS = ("box_density", "center_density", "disagreement", "position", "size", "scale", "pixel", "past_doubt")
"""The parts that a covariance is a weighted sum of; see `spread_parts` and `swap_spread`."""

_POSITION, _SIZE = np.diag([1.0, 1, 0, 0]), np.diag([0.0, 0, 1, 1])
_SCALE = np.outer([0.0, 0, 1, 1], [0, 0, 1, 1])
_DOUBT_FADING = 0.99


def remember_doubt(past_doubt: float, confidence: float) -> float:
    """The worst doubt of the last few hundred frames, from 0 to 1."""
    return max(_DOUBT_FADING * past_doubt, (1 - confidence) ** 3)


def swap_spread(past_doubt: float) -> np.ndarray:
    """(1, 4, 4). After a doubtful spell the box may be on a look-alike, which no density of this frame shows."""
    return past_doubt * _POSITION[None]


def spread_parts(evidence: Evidence, box: Box) -> np.ndarray:
    """(7, 4, 4) covariances over `(cx, cy, w, h)`, in units of the box's width and height."""
    center = np.zeros((4, 4))
    center[:2, :2] = evidence.center_covariance
    pixel = np.diag([box.w**-2, box.h**-2] * 2)
    disagreement = np.outer(evidence.disagreement, evidence.disagreement)
    return np.stack([evidence.box_covariance, center, disagreement, _POSITION, _SIZE, _SCALE, pixel])


@dataclass(frozen=True)
class Calibration:
    bias: float
    cues: Mapping[str, float]
    """The confidence's logit is `bias` plus these weights times `Evidence.cues`."""
    spreads: Mapping[str, float]
    """Weights of `SPREADS`."""
    widening: float
    """The covariance is multiplied by `exp(widening · (1 − confidence))`."""

    def confidence(self, evidence: Evidence) -> float:
        logit = self.bias + sum(weight * evidence.cues[name] for name, weight in self.cues.items())
        return 1 / (1 + math.exp(-min(max(logit, -30), 30)))

    def covariance(self, evidence: Evidence, box: Box, confidence: float, past_doubt: float) -> np.ndarray:
        """In px²."""
        weights = np.array([self.spreads[name] for name in SPREADS]) * math.exp(self.widening * (1 - confidence))
        parts = np.concatenate([spread_parts(evidence, box), swap_spread(past_doubt)])
        relative = (weights @ parts.reshape(-1, 16)).reshape(4, 4) + 1e-6 * np.eye(4)
        unit = np.array([box.w, box.h] * 2)
        return (relative + relative.T) / 2 * np.outer(unit, unit)

    def to_record(self) -> dict[str, Any]:
        parameters = {"bias": self.bias, "cues": dict(self.cues), "spreads": dict(self.spreads)}
        return {"format_version": FORMAT_VERSION, **parameters, "widening": self.widening}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], known_cues: tuple[str, ...]) -> "Calibration":
        try:
            if record["format_version"] > FORMAT_VERSION:
                raise ModelError(
                    f"the model's calibration has the newer format {record['format_version']}: update prdimp_ros"
                )
            cues = {name: float(weight) for name, weight in record["cues"].items()}
            spreads = {name: float(record["spreads"][name]) for name in SPREADS}
            made = cls(float(record["bias"]), cues, spreads, float(record["widening"]))
        except ModelError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError):
            made = None
        if made is None or not made._is_sound(known_cues):
            raise ModelError("the model's calibration is damaged: run `prdimp calibrate` again")
        return made

    def _is_sound(self, known_cues: tuple[str, ...]) -> bool:
        finite = all(map(math.isfinite, [self.bias, *self.cues.values(), *self.spreads.values()]))
        in_range = min(self.spreads.values()) >= 0 and abs(self.widening) <= 50
        return finite and in_range and set(self.cues) <= set(known_cues)


UNFITTED = Calibration(
    bias=2.0,
    cues={"weakness": -0.6, "missed": -3.0},
    spreads=dict.fromkeys(SPREADS, 0.0) | {"box_density": 1.0, "center_density": 0.05, "pixel": 1 / 12},
    widening=2.0,
)
"""For a model without a calibration: its numbers fall and widen at the right times, but are no probabilities."""
