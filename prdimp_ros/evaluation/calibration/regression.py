"""Logistic regression."""

import numpy as np

_MOST_STEPS = 100


def sigmoid(logits: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -logits))


def regression_weights(
    design: np.ndarray,
    hits: np.ndarray,
    prior: np.ndarray,
    precision: np.ndarray,
    offsets: np.ndarray | float = 0.0,
    costs: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The likeliest under a Gaussian prior, by Newton's method. Each row has an offset in logits, and a cost."""
    weights = prior
    for _ in range(_MOST_STEPS):
        chances = sigmoid(offsets + design @ weights)
        slope = design.T @ (costs * (chances - hits)) + precision * (weights - prior)
        step = np.linalg.solve((design.T * (costs * chances * (1 - chances))) @ design + np.diag(precision), slope)
        longest = np.abs(step).max()
        weights = weights - step / max(longest, 1)  # far from the optimum, a whole step overshoots
        if longest < 1e-9:
            break
    return weights
