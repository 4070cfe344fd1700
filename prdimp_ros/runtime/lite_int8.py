"""`lite`'s three large graphs in int8, heads included."""

import copy
from collections.abc import Iterator

import cv2
import numpy as np
import onnx
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from prdimp_ros.models.architecture import PORTRAIT_SIDE
from prdimp_ros.models.lite import LiteNetwork
from prdimp_ros.models.lite_trunk import LiteTrunk
from prdimp_ros.models.network import Maps
from prdimp_ros.runtime.engine import SIGNATURES
from prdimp_ros.runtime.int8 import quantize_nodes, synthetic_patches
from prdimp_ros.runtime.stages import BoxFeatures, Frame, Reference
from prdimp_ros.runtime.tracing import free_sides, trace

_FOLD = 4
# The last layers stay in float: a step of 8 bits would be 7% of a proposed box's side.
_NECK = ("/backbone/", "/colour", "/detail/", "/middle/", "/coarse/", "/center_coarse/")
_HEAD = ("/fuse/", "/context", "/finish/")
_IDENTITY = ("/identity/coarse/", "/identity/mask/")


class _FoldedTrunk(nn.Module):
    """The same trunk on rows of four pixels, as twelve channels: int8 kernels are slow on three."""

    def __init__(self, trunk: LiteTrunk) -> None:
        super().__init__()
        self.trunk, self.stem = trunk, nn.Conv2d(3 * _FOLD, 2 * trunk.stem.out_channels, 3, (2, 1), 1)
        # Two neighbouring outputs read columns 3 to 5, and 5 to 7, of three folds.
        wide = torch.cat([F.pad(trunk.stem.weight, (left, 9 - left)) for left in (3, 5)])
        weight = wide.unflatten(3, (3, _FOLD)).permute(0, 4, 1, 2, 3).flatten(1, 2)
        self.stem.load_state_dict({"weight": weight, "bias": torch.cat([trunk.stem.bias] * 2)})  # type: ignore[list-item]

    def forward(self, patches: Tensor) -> Maps:
        count, _, rows, _ = patches.shape  # asking a later map for its shape would turn that into floats
        folded = patches.permute(0, 2, 3, 1).reshape(count, rows, -1, 3 * _FOLD).permute(0, 3, 1, 2)
        scaled = (folded - 127) / 128
        pairs = F.relu6(self.stem(scaled)).permute(0, 2, 3, 1)
        first = pairs.reshape(count, rows // 2, -1, self.trunk.stem.out_channels).permute(0, 3, 1, 2)
        return scaled, *self.trunk.after_stem(first)


def _folded(network: LiteNetwork) -> LiteNetwork:
    network = copy.deepcopy(network)
    colour = network.colour[0]
    assert isinstance(network.backbone, LiteTrunk) and isinstance(colour, nn.Conv2d)
    network.backbone = _FoldedTrunk(network.backbone)
    network.colour[0] = nn.Conv2d(3 * _FOLD, colour.out_channels, (_FOLD, 1), (_FOLD, 1), bias=False)
    network.colour[0].load_state_dict({"weight": colour.weight.repeat(1, _FOLD, _FOLD, 1) / _FOLD**2})
    return network.eval()


def _with_narrow_stem(graph: bytes) -> bytes:
    """Without the folded stem's third column, which is all zeros. PyTorch cannot pad a convolution on one side."""
    model = onnx.load_from_string(graph)
    stem = next(node for node in model.graph.node if node.op_type == "Conv")
    weight = next(tensor for tensor in model.graph.initializer if tensor.name == stem.input[1])
    weight.CopyFrom(onnx.numpy_helper.from_array(onnx.numpy_helper.to_array(weight)[..., :2], weight.name))
    attributes = {attribute.name: attribute.ints for attribute in stem.attribute}
    attributes["kernel_shape"][-1], attributes["pads"][-1] = 2, 0
    return model.SerializeToString()


def _on_raw_pixels(graph: bytes) -> bytes:
    """The scaled patch, once quantised, is the patch itself. So the way through floats is left out."""
    model = onnx.load_from_string(graph)
    nodes = list(model.graph.node)
    cast, subtract = (next(node for node in nodes if node.op_type == kind) for kind in ("Cast", "Sub"))
    divide = next(node for node in nodes if subtract.output[0] in node.input)
    rounding = next(node for node in nodes if divide.output[0] in node.input)
    cast.attribute[0].i = onnx.TensorProto.UINT8
    rounding.CopyFrom(onnx.helper.make_node("Identity", subtract.input[:1], rounding.output))
    for node in subtract, divide:
        model.graph.node.remove(node)
    del model.graph.value_info[:]
    return model.SerializeToString()


def _head_inputs(network: LiteNetwork, patches: list[np.ndarray]) -> Iterator[dict[str, np.ndarray]]:
    """Each patch beside a target of its own, and beside another patch's."""
    rng, last = np.random.RandomState(0), None
    for patch in patches:
        _, *maps = Frame(network)(torch.from_numpy(patch))
        box = len(patch[0]) * np.r_[rng.uniform(0.2, 0.5, 2), rng.uniform(0.15, 0.4, 2)]
        (own,) = Reference(network)(*maps, torch.tensor(box[None], dtype=torch.float32))
        for reference in (own, own if last is None else last):
            yield dict(zip(SIGNATURES["box_features"][0], (t.numpy() for t in (*maps, reference)), strict=True))
        last = own


def _portraits(patch: np.ndarray) -> dict[str, np.ndarray]:
    """Of small and large parts of a patch."""
    side, size = len(patch[0]), (PORTRAIT_SIDE, PORTRAIT_SIDE)
    starts = side // 16, side // 2
    parts = [patch[0, y : y + each, x : x + each] for each in (side // 7, side // 3) for y in starts for x in starts]
    return {"portraits": np.stack([cv2.resize(part, size, interpolation=cv2.INTER_AREA) for part in parts])}


@torch.no_grad()
def lite_graphs(network: LiteNetwork, side: int, identity: bytes | None = None) -> dict[str, bytes]:
    """`identity` is that stage's graph in float32, if the model has one."""
    patches = list(synthetic_patches(side, 24))
    patches[0][0, 0, :2] = ((0,), (255,))  # the whole range, which `_on_raw_pixels` relies on
    patch = {"patch": torch.from_numpy(patches[0])}
    axes = {"patch": {0: "count", **free_sides(patch)["patch"]}}
    frame = _with_narrow_stem(trace(Frame(_folded(network)), patch, SIGNATURES["frame"][1], axes))
    inputs = list(_head_inputs(network, patches))
    example = {name: torch.from_numpy(values) for name, values in inputs[0].items()}
    head = trace(BoxFeatures(network), example, SIGNATURES["box_features"][1], free_sides(example))
    graphs = {
        "frame": _on_raw_pixels(quantize_nodes(frame, ({"patch": patch} for patch in patches), _NECK)),
        "box_features": quantize_nodes(head, inputs, _HEAD),
    }
    if identity:
        graphs["identity"] = quantize_nodes(identity, map(_portraits, patches), _IDENTITY)
    return graphs
