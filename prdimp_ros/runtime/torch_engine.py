"""The PyTorch backend, for CUDA and as the reference on a CPU. Only `download` waits for the device."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from prdimp_ros.models.build import load_network
from prdimp_ros.models.center_filter import FilterPredictor, correlate
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.engine import Learner
from prdimp_ros.runtime.stages import STAGES


class TorchLearner:
    def __init__(
        self,
        predictor: FilterPredictor,
        upload: Callable[[np.ndarray], Tensor],
        first: Tensor,
        sample_shape: Sequence[int],
        capacity: int,
    ) -> None:
        self.filter, self._predictor, self._upload = first, predictor, upload
        self._features = first.new_zeros(1, capacity, *sample_shape)
        self._centers = np.zeros((capacity, 2))

    def store(self, slot: int, features: Tensor, center: Sequence[float]) -> None:
        self._features[:, slot] = features
        self._centers[slot] = center

    def restart(self, earlier_filter: Tensor) -> None:
        self.filter = earlier_filter

    def descend(self, weights: np.ndarray, steps: int) -> None:
        labels = self._upload(np.c_[self._centers[: len(weights)], weights].astype(np.float32)[None])
        features = self._features[:, : len(weights)]
        self.filter = self._predictor.optimize(self.filter, features, labels[..., :2], steps, labels[..., 2])[-1]


def fold_batch_norms(network: nn.Module) -> None:
    """Every network here declares a batch norm right after the convolution that feeds it."""
    for parent in list(network.modules()):
        for (name, convolution), (norm_name, norm) in pairwise(list(parent.named_children())):
            if isinstance(convolution, nn.Conv2d) and isinstance(norm, nn.BatchNorm2d):
                setattr(parent, name, fuse_conv_bn_eval(convolution, norm))
                setattr(parent, norm_name, nn.Identity())


class TorchEngine:
    backend, takes_batches, fault = "torch", True, ""

    def __init__(self, model: ModelFile, device: str, half: bool | None = None) -> None:
        """`half` runs the backbone in float16, and is the default on CUDA. All other tensors stay in float32."""
        self.device, self._on_gpu = device, device.startswith("cuda")
        self.takes_windows = device == "cpu"
        network = load_network(model)
        fold_batch_norms(network)
        if self._on_gpu if half is None else half:
            network.backbone.half()
        network.requires_grad_(False).to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._network, self._stages = network, {name: stage(network).to(device) for name, stage in STAGES.items()}

    def __deepcopy__(self, memo: object) -> "TorchEngine":
        """It never changes, so copies of a tracker share it."""
        return self

    def run(self, stage: str, *inputs: Tensor) -> Sequence[Tensor]:
        return self._stages[stage](*inputs)

    def upload(self, values: np.ndarray) -> Tensor:
        tensor = torch.from_numpy(values)
        # PyTorch pools pinned buffers, and reuses one only once its copy has finished.
        return (tensor.pin_memory() if self._on_gpu else tensor).to(self.device, non_blocking=True)

    def download(self, values: Tensor) -> np.ndarray:
        return values.cpu().numpy()

    def join(self, arrays: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(arrays))

    def correlate(self, features: Tensor, filters: Tensor) -> Tensor:
        each = features[None].expand(len(filters), -1, -1, -1, -1)
        return correlate(each, filters, self._network.architecture.filter_dilation)[:, 0]

    def learner(self, first_filter: Tensor, sample_shape: Sequence[int], capacity: int) -> Learner:
        return TorchLearner(self._network.filter, self.upload, first_filter, sample_shape, capacity)
