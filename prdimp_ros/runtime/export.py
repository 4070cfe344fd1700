"""A model's stages as ONNX graphs. As a program, it turns a model on its input into a cache entry."""

import dataclasses
import json
import os
import sys
from pathlib import Path

import onnx
import torch

from prdimp_ros.errors import PrdimpError
from prdimp_ros.files import Batch, write_atomically
from prdimp_ros.models.architecture import PORTRAIT_SIDE
from prdimp_ros.models.build import load_network
from prdimp_ros.models.lite import LiteNetwork
from prdimp_ros.models.paper import PaperNetwork
from prdimp_ros.models.weights import METADATA_KEY, ModelFile, load_model, model_from_bytes
from prdimp_ros.models.weights_source import locate
from prdimp_ros.runtime.archive import pack
from prdimp_ros.runtime.engine import SIGNATURES
from prdimp_ros.runtime.int8 import quantize, synthetic_patches
from prdimp_ros.runtime.lite_int8 import lite_graphs
from prdimp_ros.runtime.numpy_filter import step_constants
from prdimp_ros.runtime.processes import PARENT_VARIABLE, end_with_parent
from prdimp_ros.runtime.shipped import NAME, bundle
from prdimp_ros.runtime.stages import STAGES
from prdimp_ros.runtime.tracing import free_sides, trace
from prdimp_ros.runtime.winograd import use_winograd

FORMAT_VERSION = 1


@torch.no_grad()
def stage_graphs(model: ModelFile, int8: bool = False, plain: bool = False, winograd: bool = True) -> dict[str, bytes]:
    """`plain` graphs are for other programs: they have ordinary convolutions, and only the network's own stages."""
    network, side = load_network(model), model.patch_size
    if isinstance(network, PaperNetwork) and winograd and not plain:
        parts = [network.center, network.box.test_8, network.box.test_16]
        for part in parts if int8 else [*parts, network.backbone]:
            use_winograd(part, side // 8)
    stages = {name: stage(network) for name, stage in STAGES.items()}
    patch, boxes = torch.zeros(1, side, side, 3, dtype=torch.uint8), torch.full((3, 4), side / 3)
    center, *maps = stages["frame"](patch)
    (reference,) = stages["reference"](*maps, boxes[:1])
    features = stages["box_features"](*maps, reference)
    examples = {
        "frame": (patch,),
        "first_filter": (torch.cat([center] * 3), boxes),
        "reference": (*maps, boxes[:1]),
        "box_features": (*maps, reference),
        "box_scores": (*features, boxes),
        "ascent_step": (*features, boxes, torch.ones(2), torch.zeros(1)),
    }
    if network.identity is not None:
        examples["identity"] = (torch.zeros(3, PORTRAIT_SIDE, PORTRAIT_SIDE, 3, dtype=torch.uint8),)
    if not plain:
        examples["center_scores"] = (center, stages["first_filter"](center, boxes[:1])[0].repeat(2, 1, 1, 1))
        examples["box_moments"] = (*features, boxes[:1], torch.ones(2))
    free = {name: {0: "count"} for name in ("samples", "boxes", "portraits")}
    if not plain or not model.architecture.has_proposals:  # the paper's box head always runs on a window
        free |= free_sides((*SIGNATURES["box_features"][0], *SIGNATURES["box_features"][1]))
    if not plain and model.architecture.has_proposals:
        free |= free_sides(["patch", "center"])
        free["patch"][0] = "count"
    graphs = {}
    for name, example in examples.items():
        inputs, outputs = SIGNATURES[name]
        axes = {key: free[key] for key in inputs if key in free}
        graphs[name] = trace(stages[name], dict(zip(inputs, example, strict=True)), outputs, axes)
    if int8 and isinstance(network, LiteNetwork):
        graphs |= lite_graphs(network, side, graphs.get("identity"))
    elif int8:
        graphs["frame"] = quantize(graphs["frame"], synthetic_patches(side))
    return graphs


def export_onnx(model: ModelFile, path: Path) -> list[Path]:
    """Write the `frame` stage to `path`, and each other one beside it as `NAME.STAGE.onnx`."""
    decay, step_length = step_constants(model)
    record = {
        "format_version": FORMAT_VERSION,
        "architecture": dataclasses.asdict(model.architecture),
        "patch_size": model.patch_size,
        "settings": dataclasses.asdict(model.settings),
        "calibration": model.calibration,
        "filter": {"decay": decay, "step_length": step_length},
    }
    paths = []
    with Batch() as batch:
        for stage, content in stage_graphs(model, plain=True).items():
            graph = onnx.load_from_string(content)
            onnx.helper.set_model_props(graph, {METADATA_KEY: json.dumps({**record, "stage": stage})})
            paths.append(path if stage == "frame" else path.with_suffix(f".{stage}{path.suffix}"))
            batch.write(paths[-1], graph.SerializeToString())
    return paths


def ship() -> None:
    lite = load_model("lite")
    write_atomically(locate("lite").with_name(NAME), bundle(lite, stage_graphs(lite), stage_graphs(lite, int8=True)))


if __name__ == "__main__" and sys.argv[1:] == ["ship"]:
    ship()
elif __name__ == "__main__":
    end_with_parent(int(os.environ.get(PARENT_VARIABLE) or os.getppid()))
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        given = model_from_bytes(sys.stdin.buffer.read())
        output.write(pack(stage_graphs(given, "int8" in sys.argv, winograd="winograd" in sys.argv)))
    except PrdimpError as error:
        sys.exit(str(error))
