"""Between probabilities and log-odds, for single numbers."""

import math


def logistic(logit: float) -> float:
    return 1 / (1 + math.exp(min(-logit, 50.0)))


def logit(probability: float, limit: float = 1e-4) -> float:
    probability = min(max(probability, limit), 1 - limit)
    return math.log(probability / (1 - probability))
