"""A frozen backbone under ONNX Runtime, in int8 where that is fast: on a CPU it is half of a step's time."""

import numpy as np
import torch
from torch import Tensor, nn

from prdimp_ros.models.network import Maps
from prdimp_ros.runtime.devices import has_fast_int8
from prdimp_ros.runtime.int8 import quantize
from prdimp_ros.runtime.sessions import open_session
from prdimp_ros.runtime.tracing import trace


class _ChannelsLast(nn.Module):
    """Takes and gives channels-last tensors, the layout of both the int8 kernels and the heads."""

    def __init__(self, backbone: nn.Module) -> None:
        super().__init__()
        self.backbone = backbone

    def forward(self, patches: Tensor) -> Maps:
        return tuple(level.permute(0, 2, 3, 1) for level in self.backbone(patches.permute(0, 3, 1, 2)))


class Int8Trunk:
    def __init__(self, backbone: nn.Module, samples: np.ndarray) -> None:
        """`samples` are (N, S, S, 3) RGB patches that set the activations' ranges."""
        rgb = samples[:, None].astype(np.float32)
        module, example = _ChannelsLast(backbone), torch.from_numpy(rgb[0])
        names = [f"level_{index}" for index in range(len(module(example)))]
        graph = trace(module, {"patch": example}, names)
        if has_fast_int8():
            graph = quantize(graph, rgb, whole=True)
        self._session = open_session(graph, torch.get_num_threads())

    def __call__(self, patches: Tensor) -> Maps:
        # One patch at a time stays in the processor's cache.
        results = [self._session.run(None, {"patch": patch[None]}) for patch in patches.permute(0, 2, 3, 1).numpy()]
        return tuple(
            torch.from_numpy(np.concatenate(level)).permute(0, 3, 1, 2) for level in zip(*results, strict=True)
        )
