"""Fitting the covariance: the weights of its parts, and of the features that widen or narrow it."""

import numpy as np

from prdimp_ros.evaluation.metrics import CHI2_90, squared_mahalanobis
from prdimp_ros.tracking.confidence.calibration import saturated

_PART_RIDGE = 0.001  # without it, one part alone would be left
_CUE_RIDGE = 0.1  # frames of a video are far from independent, and less fits the quirks of single videos
_DEGREES = 30  # of Student's t; under a Gaussian, a few frames far astray would decide everything
_COVERAGE = 0.91  # errors are alike within a video, so videos that were left out get about 90%


def fit_covariance(
    parts: np.ndarray, errors: np.ndarray, cues: np.ndarray, signs: np.ndarray, ridge: float = _CUE_RIDGE
) -> tuple[np.ndarray, np.ndarray]:
    """Weights of the (N, P, 4, 4) `parts`, and of the (N, K) `cues` in the log of a factor on their sum.

    They are the likeliest for the (N, 4) `errors`, then scaled to cover about 90%. A cue whose sign is 1 can only
    narrow the covariance, and one whose sign is -1 can only widen it.
    """
    import torch  # only here, as the processes that track import this file too

    center, scale = cues.mean(0), cues.std(0) + 1e-2
    part_tensor, error_tensor, doubts = map(
        torch.from_numpy, (parts, errors[..., None], (center - cues) / scale * signs)
    )
    first = torch.tensor(np.log(0.003 / (np.trace(parts, axis1=2, axis2=3).mean(0) + 1e-6)))
    logs, roots_of_gains = first.clone().requires_grad_(), torch.full((len(signs),), 0.2).double().requires_grad_()

    def covariances() -> torch.Tensor:
        summed = torch.einsum("p,npij->nij", logs.clamp(-30, 15).exp(), part_tensor)
        return (doubts @ roots_of_gains**2).clamp(-10, 10).exp()[:, None, None] * summed + 1e-6 * torch.eye(4)

    def loss() -> torch.Tensor:
        optimizer.zero_grad()
        roots = torch.linalg.cholesky(covariances())
        distances = torch.linalg.solve_triangular(roots, error_tensor, upper=False).square().sum((1, 2))
        value = (_DEGREES + 4) / 2 * torch.log1p(distances / _DEGREES) + roots.diagonal(dim1=1, dim2=2).log().sum(1)
        value = value.mean() + _PART_RIDGE * (logs - first).square().sum() + ridge * (roots_of_gains**4).sum()
        value.backward()
        return value.detach()

    optimizer = torch.optim.LBFGS(
        [logs, roots_of_gains], max_iter=60, tolerance_change=1e-5, line_search_fn="strong_wolfe"
    )
    optimizer.step(loss)
    likeliest, gain = covariances().detach().numpy(), 1.0
    for _ in range(4):
        gain *= float(np.quantile(squared_mahalanobis(errors, saturated(gain * likeliest)), _COVERAGE)) / CHI2_90
    weights = -signs * roots_of_gains.detach().numpy() ** 2 / scale
    return gain * np.exp(logs.detach().numpy().clip(-30, 15) - weights @ center), weights
