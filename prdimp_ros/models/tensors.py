"""Between a PyTorch module's weights and the arrays of a file."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn

from prdimp_ros.errors import ModelError
from prdimp_ros.models.weights import check_finite

_BATCH_COUNTER = "num_batches_tracked"
"""Batch norms with a momentum never read this, so files need not hold it."""


def network_tensors(network: nn.Module) -> dict[str, np.ndarray]:
    """A copy of the weights, as a model file holds them."""
    state = network.state_dict()
    return {
        name: (values.float() if values.is_floating_point() else values).cpu().numpy().copy()
        for name, values in state.items()
        if not name.endswith(_BATCH_COUNTER)
    }


def fill_module(module: nn.Module, tensors: Mapping[str, np.ndarray], title: str) -> None:
    """Set all of `module`'s weights, or none if `tensors` are not exactly those it needs."""
    wanted = {name: values for name, values in module.state_dict().items() if not name.endswith(_BATCH_COUNTER)}
    given = {name: values for name, values in tensors.items() if not name.endswith(_BATCH_COUNTER)}
    faults = {
        "missing": [name for name in wanted if name not in given],
        "surplus": [name for name in given if name not in wanted],
        "misshapen": [
            f"{name} is {given[name].shape}, not {tuple(values.shape)}"
            for name, values in wanted.items()
            if name in given and given[name].shape != values.shape
        ],
    }
    found = [f"{len(names)} {fault} (first: {names[0]})" for fault, names in faults.items() if names]
    if found:
        raise ModelError(f"the tensors do not fit a {title} network: {'; '.join(found)}")
    check_finite(given)
    for name, values in wanted.items():
        values.copy_(torch.from_numpy(np.array(given[name], order="C")))
