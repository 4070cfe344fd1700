"""The probability that the box is on the target: the association's belief, weighed with a second opinion."""

from collections.abc import Mapping

from prdimp_ros.tracking.logistic import logistic, logit

OPINION_CUES = {"seconded": 0.6, "disputed": -5.8, "disputed_after_loss": -3.7}
"""With their default weights, in logits of the identity. Only the first speaks for the box."""
SUREST_BELIEF = 0.97
"""An association that is all but certain is still on something else in a few frames of a hundred."""


def identity_of(belief: float, opinion: Mapping[str, float], weights: Mapping[str, float]) -> float:
    """The opinion stays out of the belief itself. There it would steer what is learned, and prop up a shared error."""
    shift = sum(weights.get(name, 0.0) * value for name, value in opinion.items())
    if not (shift and belief):
        return belief
    weighed = logistic(logit(min(belief, SUREST_BELIEF)) + shift)
    return max(weighed, belief) if shift > 0 else min(weighed, belief)
