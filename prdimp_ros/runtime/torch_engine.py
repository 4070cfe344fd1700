"""The PyTorch backend, for CUDA and as the reference on a CPU."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from prdimp_ros.models.build import load_network
from prdimp_ros.models.center_filter import FilterPredictor, correlate
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.engine import Learner
from prdimp_ros.runtime.stages import STAGES


class TorchLearner:
    def __init__(self, predictor: FilterPredictor, first: Tensor, sample_shape: Sequence[int], capacity: int) -> None:
        self.filter, self._predictor = first, predictor
        self._features = first.new_zeros(1, capacity, *sample_shape)
        self._centers = first.new_zeros(1, capacity, 2)

    def store(self, slot: int, features: Tensor, center: Sequence[float]) -> None:
        self._features[:, slot] = features
        self._centers[0, slot] = torch.tensor(center)

    def descend(self, weights: np.ndarray, steps: int) -> None:
        features, centers = self._features[:, : len(weights)], self._centers[:, : len(weights)]
        shares = torch.from_numpy(weights[None]).to(centers)
        self.filter = self._predictor.optimize(self.filter, features, centers, steps, shares)[-1]


class TorchEngine:
    backend = "torch"

    def __init__(self, model: ModelFile, device: str) -> None:
        self.device = device
        self._network = load_network(model).requires_grad_(False).to(device)
        self._stages = {name: stage(self._network) for name, stage in STAGES.items()}

    def run(self, stage: str, *inputs: Tensor) -> Sequence[Tensor]:
        return self._stages[stage](*inputs)

    def upload(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.device)

    def download(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def join(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(arrays))

    def correlate(self, features: Tensor, filters: Tensor) -> Tensor:
        each = features[None].expand(len(filters), -1, -1, -1, -1)
        return correlate(each, filters, self._network.architecture.filter_dilation)[:, 0]

    def learner(self, first_filter: Tensor, sample_shape: Sequence[int], capacity: int) -> Learner:
        return TorchLearner(self._network.filter, first_filter, sample_shape, capacity)
