"""A model's stages as ONNX graphs."""

from collections.abc import Iterator

import cv2
import numpy as np
import onnx
import torch

from prdimp_ros.models.build import load_network
from prdimp_ros.models.weights import ModelFile
from prdimp_ros.runtime.stages import STAGES
from prdimp_ros.runtime.tracing import quantize, trace


@torch.no_grad()
def stage_graphs(model: ModelFile, int8: bool) -> dict[str, bytes]:
    network, side = load_network(model), model.patch_size
    stages = {name: stage(network) for name, stage in STAGES.items()}
    patch, boxes = torch.zeros(1, side, side, 3, dtype=torch.uint8), torch.full((3, 4), side / 3)
    center, *maps = stages["frame"](patch)
    references = torch.cat([stages["reference"](*maps, boxes[:1])[0]] * model.architecture.references)
    features = stages["box_features"](*maps, references)
    # Each stage's example inputs, and those of them whose first axis may have any length.
    calls = {
        "frame": ((patch,), ()),
        "first_filter": ((torch.cat([center] * 3), boxes), (0, 1)),
        "reference": ((*maps, boxes[:1]), ()),
        "box_features": ((*maps, references), ()),
        "box_scores": ((*features, boxes), (2,)),
        "ascent_step": ((*features, boxes, torch.ones(2), torch.zeros(1)), (2,)),
    }
    graphs = {}
    for name, (inputs, free) in calls.items():
        outputs = [f"output_{index}" for index in range(len(stages[name](*inputs)))]
        named = {f"input_{index}": value for index, value in enumerate(inputs)}
        graphs[name] = trace(stages[name], named, outputs, {f"input_{index}": {0: "count"} for index in free})
    if int8:
        nodes = [n.name for n in onnx.load_from_string(graphs["frame"]).graph.node if n.name.startswith(("/stem", "/blocks", "/backbone/stem", "/backbone/blocks"))]
        graphs["frame"] = quantize(graphs["frame"], ({"input_0": p} for p in _dead_leaves(side)), nodes)
    return graphs


def _dead_leaves(side: int, count: int = 24) -> Iterator[np.ndarray]:
    """Overlapping shapes of all sizes, which excite a network much as photographs do."""
    rng = np.random.RandomState(0)
    for index in range(count):
        patch = np.full((side, side, 3), 127, np.uint8)
        for radius in np.sort(2 / rng.uniform(0.02, 1, 60 + 30 * index))[::-1]:
            colour = np.clip(rng.uniform(0, 255) + rng.normal(0, 15 + 2 * index, 3), 0, 255).tolist()
            center, axes = rng.randint(0, side, 2).tolist(), (radius * rng.uniform(0.3, 2, 2)).astype(int).tolist()
            cv2.ellipse(patch, center, axes, rng.uniform(0, 180), 0, 360, colour, -1, cv2.LINE_AA)
        yield cv2.GaussianBlur(patch, (0, 0), 0.4 + 0.5 * (index % 3))[None]
