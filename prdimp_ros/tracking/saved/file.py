"""The target file, as `docs/saved_targets.md` describes it. It knows nothing of the tracker's insides.

Every release reads version 1. One may add tensors and keys without a new version, if a reader can do without them.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError, TargetFileError
from prdimp_ros.files import write_atomically
from prdimp_ros.models.weights import METADATA_KEY as MODEL_KEY
from prdimp_ros.models.weights_source import safetensors_arrays, safetensors_metadata, versioned_record
from prdimp_ros.tracking.saved import constants as const

FORMAT_VERSION = 1
RECORD_KEY, CHECKSUM_KEY = "prdimp_ros_target", "sha256"
SCORE_NAMES = ("strength", "first_strength", "iou_logit", "similarity", "first_similarity")
"""The columns of `scores`."""


@dataclass(frozen=True, eq=False)
class SavedTarget:
    """Its arrays are the file's tensors, under the same names."""

    model: str
    """The `weights_digest` of the model that learned it."""
    views: np.ndarray
    """(N, S, S, 3) BGR patches that the filter was fitted to. The first is round the user's box."""
    view_boxes: np.ndarray
    """(N, 4): the target in each."""
    view_weights: np.ndarray
    """(N,): each one's share in the filter's loss."""
    filters: np.ndarray
    """(2, C, 4, 4): the online filter as it was on the first frame, and as it is now."""
    modulation: np.ndarray
    """(M,): what the box head knows of the target."""
    embeddings: np.ndarray
    """(K, E) of the target, the first frame's first."""
    distractors: np.ndarray
    """(D, E) embeddings of known distractors."""
    scores: np.ndarray
    """(2, 5): the usual scores of the target, and of the best distractor beside it."""
    box: np.ndarray
    """(4,): where it last was."""
    image_size: np.ndarray
    """(2,): the width and height of the image that `box` is in."""


_ANY = range(1, 2**16)
_SHAPES: dict[str, tuple[int | range, ...]] = {
    "views": (range(1, const.MOST_VIEWS + 1), _ANY, _ANY, 3),
    "view_boxes": (_ANY, 4),
    "view_weights": (_ANY,),
    "filters": (2, _ANY, 4, 4),
    "modulation": (_ANY,),
    "embeddings": (range(1, const.MOST_EMBEDDINGS + 1), _ANY),
    "distractors": (range(const.MOST_EMBEDDINGS + 1), _ANY),
    "scores": (2, len(SCORE_NAMES)),
    "box": (4,),
    "image_size": (2,),
}
_TYPES = dict.fromkeys(_SHAPES, "F32") | {"views": "U8"}
_NUMPY_TYPES = {"F32": "<f4", "U8": "u1"}


def write_target(saved: SavedTarget, path: Path) -> None:
    """Atomically, and only if it could be read again."""
    tensors = {name: np.ascontiguousarray(getattr(saved, name), _NUMPY_TYPES[kind]) for name, kind in _TYPES.items()}
    _check(tensors)
    record = json.dumps({"format_version": FORMAT_VERSION, "model": saved.model})
    write_atomically(path, _safetensors(tensors, {RECORD_KEY: record, CHECKSUM_KEY: _checksum(record, tensors)}))


def read_target(path: Path) -> SavedTarget:
    content = _content(path)
    try:
        metadata = safetensors_metadata(content)
        record = _record(metadata)
        tensors = safetensors_arrays(content)
    except ModelError as error:
        raise TargetFileError(f"it is damaged: {error}") from None
    if metadata.get(CHECKSUM_KEY) != _checksum(metadata[RECORD_KEY], tensors):
        raise TargetFileError("it is damaged: its checksum does not match its content")
    _check(tensors)
    return SavedTarget(record["model"], **{name: tensors[name] for name in _SHAPES})


def _safetensors(tensors: Mapping[str, np.ndarray], metadata: Mapping[str, str]) -> bytes:
    """Written here, since the light install has no safetensors package. Floats go first, to be aligned."""
    header: dict[str, Any] = {"__metadata__": metadata}
    data = bytearray()
    for name, values in sorted(tensors.items(), key=lambda pair: -pair[1].itemsize):
        offsets = len(data), len(data) + values.nbytes
        header[name] = {"dtype": _TYPES[name], "shape": values.shape, "data_offsets": offsets}
        data += values.tobytes()
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return len(text).to_bytes(8, "little") + text + data


def _checksum(record: str, tensors: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(record.encode(errors="replace"))
    for name in sorted(tensors):
        digest.update(tensors[name].tobytes())
    return digest.hexdigest()


def _content(path: Path) -> bytes:
    """What is no target file is refused from its first bytes or its size."""
    if not path.is_file():  # reading a pipe or a device might never end
        raise TargetFileError("it is not a file" if path.exists() else "it does not exist")
    with path.open("rb") as file:
        head = file.read(9)
        if not head:
            raise TargetFileError("it is empty")
        if head[8:] != b"{" or int.from_bytes(head[:8], "little") > const.MOST_HEADER_BYTES:
            raise TargetFileError("it is damaged, or is no saved target: it does not start as one does")
        if path.stat().st_size > const.MOST_BYTES:
            raise TargetFileError(f"it is larger than the limit of {const.MOST_BYTES // 2**20} MiB for a saved target")
        return head + file.read(const.MOST_BYTES)


def _record(metadata: Mapping[str, Any]) -> dict[str, Any]:
    if MODEL_KEY in metadata:
        raise TargetFileError("it is a model file, not a saved target")
    if RECORD_KEY not in metadata:
        raise TargetFileError("it is damaged, or is a safetensors file of something else than a saved target")
    try:
        record = versioned_record(metadata[RECORD_KEY], FORMAT_VERSION)
    except ModelError as error:
        raise TargetFileError(str(error)) from None
    if not isinstance(record.get("model"), str):
        raise TargetFileError("it is damaged: it names no model")
    return record


def _check(tensors: Mapping[str, np.ndarray]) -> None:
    if fault := _tensor_fault(tensors) or _geometry_fault(tensors):
        raise TargetFileError(f"it is damaged: {fault}")


def _tensor_fault(tensors: Mapping[str, np.ndarray]) -> str | None:
    for name, shape in _SHAPES.items():
        if (values := tensors.get(name)) is None:
            return f"the tensor `{name}` is missing"
        if values.dtype != _NUMPY_TYPES[_TYPES[name]]:
            return f"`{name}` has the wrong type, {values.dtype}"
        fits = (n in each if isinstance(each, range) else n == each for n, each in zip(values.shape, shape))  # noqa: B905
        if values.ndim != len(shape) or not all(fits):
            return f"`{name}` has the wrong shape, {values.shape}"
        if values.dtype.kind == "f" and not (np.abs(values) <= const.LARGEST_VALUE).all():
            return f"`{name}` holds values that are not finite, or far too large"
    return None


def _geometry_fault(tensors: Mapping[str, np.ndarray]) -> str | None:
    views, boxes, weights = tensors["views"], tensors["view_boxes"], tensors["view_weights"]
    if not len(views) == len(boxes) == len(weights):
        return "`views`, `view_boxes` and `view_weights` differ in length"
    if (weights < 0).any():
        return "`view_weights` holds a negative weight"
    if not _are_in_view(boxes, np.array(views.shape[2:0:-1])):
        return "`view_boxes` holds a box that is empty or outside its view"
    if (tensors["image_size"] < 1).any() or not _are_in_view(tensors["box"][None], tensors["image_size"]):
        return "`box` is empty or outside `image_size`"
    return None


def _are_in_view(boxes: np.ndarray, size: np.ndarray) -> bool:
    corners, sides = boxes[:, :2], boxes[:, 2:]
    return bool(((sides >= const.LEAST_SIDE) & (corners < size) & (corners + sides > 0)).all())
