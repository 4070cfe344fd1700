"""The baseline for PrDiMP-18 and -50: eager PyTorch over the whole patch, with autograd refinement."""

import numpy as np
import torch

from prdimp_ros.evaluation.track import Answer
from prdimp_ros.geometry import Box, Crop
from prdimp_ros.models.build import load_network
from prdimp_ros.models.center_filter import correlate
from prdimp_ros.models.network import Maps
from prdimp_ros.models.weights import load_model
from prdimp_ros.tracking.result import State

_CANDIDATES = 10


class EagerBaseline:
    """Does a frame's network work and no more: it neither learns nor moves its box, so it is only for timing."""

    backend = "torch"

    def __init__(self, source: str) -> None:
        self._model = load_model(source)
        self._network = load_network(self._model).requires_grad_(False)

    def init(self, image: np.ndarray, box: Box) -> Answer:
        self._crop = Crop.around(box.center, self._model.settings.search_factor * box.size, self._model.patch_size)
        self._answer, self._box = (Answer(box, State.TRACKING), torch.tensor([self._crop.box_to_patch(box)]).float())
        center, maps = self._features(image)
        self._filter = self._network.filter.initial(center[None], self._box[None])
        self._reference = self._network.box_reference(maps, self._box)
        return self._answer

    def update(self, image: np.ndarray) -> Answer:
        network, settings = self._network, self._model.settings
        center, maps = self._features(image)
        correlate(center[None], self._filter, network.architecture.filter_dilation)
        features, boxes = network.box_features(maps, self._reference), self._box.repeat(_CANDIDATES, 1)[None]
        for _ in range(settings.ascent_steps):
            (gradient,) = torch.autograd.grad(network.box_scores(features, boxes.requires_grad_()).sum(), boxes)
            boxes = boxes.detach() + settings.ascent_length * gradient
        return self._answer

    def _features(self, image: np.ndarray) -> tuple[torch.Tensor, Maps]:
        rgb = torch.from_numpy(self._crop.cut(image)).flip(-1).permute(2, 0, 1)[None].contiguous().float()
        return self._network.neck(self._network.backbone(rgb))
