"""AdamW, with Muon (Jordan et al., 2024) for the groups that ask for it.

Muon steps along the momentum's nearest orthogonal matrix, and needs far fewer steps on small heads.
PyTorch's own takes no convolution kernels.
"""

import math
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9


def orthogonalize(matrix: Tensor) -> Tensor:
    """Five Newton-Schulz steps, which bring every singular value near 1."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = matrix.T if tall else matrix
    x = x / (x.norm() + 1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = 3.4445 * x + (-4.775 * gram + 2.0315 * gram @ gram) @ x
    return x.T if tall else x


class MuonAdamW(torch.optim.AdamW):
    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"] if group["muon"] else ():
                if parameter.grad is None:
                    continue
                momentum = self.state[parameter].setdefault("momentum", torch.zeros_like(parameter))
                self.state[parameter].setdefault("step", torch.zeros(()))  # AdamW looks for it when loading
                momentum.lerp_(parameter.grad, 1 - _MOMENTUM)
                update = orthogonalize(parameter.grad.lerp(momentum, _MOMENTUM).flatten(1))
                # Scaled to the size of an AdamW update, so that one learning rate serves both.
                length = group["lr"] * 0.2 * math.sqrt(max(update.shape))
                parameter.mul_(1 - group["lr"] * group["weight_decay"]).sub_(length * update.reshape(parameter.shape))
                parameter.grad = None  # AdamW passes over it
        super().step(closure)
