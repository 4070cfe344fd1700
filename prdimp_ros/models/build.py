"""From an architecture or a model file to a PyTorch network, and back."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import nn

from prdimp_ros.errors import ModelError
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.network import Network
from prdimp_ros.models.weights import ModelFile, check_finite

_BATCH_COUNTER = "num_batches_tracked"
"""Batch norms with a momentum never read this, so files need not hold it."""


def build_network(architecture: Architecture) -> Network:
    """An untrained network, to be trained or filled with weights."""
    if architecture.trunk == "lite":
        from prdimp_ros.models.lite import LiteNetwork

        return LiteNetwork(architecture)
    from prdimp_ros.models.paper import PaperNetwork

    return PaperNetwork(architecture)


def load_network(model_file: ModelFile) -> Network:
    """The file's network on the CPU, in eval mode. Every weight comes from the file."""
    with torch.random.fork_rng(devices=[]):  # loading must not disturb the caller's random stream
        network = build_network(model_file.architecture)
    fill_module(network, model_file.tensors, model_file.architecture.trunk)
    return network.eval()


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
