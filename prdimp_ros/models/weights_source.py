"""Finding a weights file and telling what it is, by its content. Failed downloads are named as such."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError

AUTHORS_MODELS = ("prdimp18", "prdimp50")
AUTHORS_PAGE = "https://github.com/visionml/pytracking/blob/master/MODEL_ZOO.md"
MAX_BYTES = 2**31
TRUNCATED = "the file is truncated: download or copy it again"

_PACKAGE = Path(__file__).resolve().parents[1]
BUNDLE_FOLDERS = (_PACKAGE / "weights", _PACKAGE.parent / "weights")  # installed, then in a checkout
_HEAD_BYTES = 1024
_KINDS = {"BOOL": "?", **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "FIU" for size in (1, 2, 4, 8)}}


class Container(Enum):
    SAFETENSORS = auto()
    TORCH = auto()


def locate(name_or_path: str | Path) -> Path:
    """The bundled file for the name `lite`; otherwise a file that exists."""
    if name_or_path == "lite":
        for folder in BUNDLE_FOLDERS:
            if (folder / "lite.safetensors").is_file():
                return folder / "lite.safetensors"
        raise ModelError(f"the bundled lite.safetensors is missing from {BUNDLE_FOLDERS[0]}: reinstall prdimp_ros")
    if not str(name_or_path).strip():
        raise ModelError("no model is named: give a file's path, or `lite`")
    path = Path(name_or_path)
    try:
        path = path.expanduser()
        if path.is_file():
            return path
        is_folder = path.is_dir()
    except (OSError, RuntimeError) as error:
        raise ModelError(f"cannot reach the model file {path}: {error}") from None
    name = path.name.lower().split(".")[0].replace("-", "").replace("_", "")
    if name in AUTHORS_MODELS:
        raise ModelError(
            f"there is no model file {path}, and {name} is not bundled: download {name}.pth.tar from its "
            f"authors at {AUTHORS_PAGE} and give its path, without unpacking it"
        )
    problem = "is a folder" if is_folder else "does not exist"
    raise ModelError(f"the model file {str(name_or_path)!r} {problem}: give a file's path, or `lite`")


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    """Put the file's name before the cause."""
    try:
        yield
    except (ModelError, OSError) as error:
        raise ModelError(f"cannot load {path}: {getattr(error, 'strerror', None) or error}") from None


def read_weights(path: Path) -> tuple[Container, bytes]:
    """A file's format and content. Anything else is refused from its first bytes."""
    with path.open("rb") as file:
        container = _recognize(file.read(_HEAD_BYTES))
        if path.stat().st_size > MAX_BYTES:
            raise ModelError(f"it is larger than the limit of {MAX_BYTES // 2**30} GiB for a model")
        file.seek(0)
        return container, file.read()


def _recognize(head: bytes) -> Container:
    if head[4:9] == b"\0\0\0\0{":
        return Container.SAFETENSORS
    if head.startswith((b"PK\x03\x04", b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        return Container.TORCH
    text = head.decode("ascii", "ignore").replace("\0", "").lstrip().lower()  # drops BOMs, and reads UTF-16
    if text.startswith("<") and "html" in text:
        raise ModelError(
            "it is an HTML page, not a model: the download saved a confirmation or error page; use a browser"
        )
    if text.startswith("version https://git-lfs"):
        raise ModelError("it is a Git LFS pointer, not a model: run `git lfs pull`")
    if not head:
        raise ModelError("the file is empty: download or copy it again")
    if len(head) < 9:
        raise ModelError(TRUNCATED)
    if head[257:262] == b"ustar":
        raise ModelError(
            "it is a tar archive: unpack the model from it; PyTorch's oldest, tar-based format is not read"
        )
    if head.startswith(b"\x08") and b"pytorch" in head[:16]:
        raise ModelError("it is an ONNX export: give the model file that it was made from")
    raise ModelError("it is neither a safetensors file nor a PyTorch checkpoint")


def safetensors_metadata(content: bytes) -> dict[str, Any]:
    """The metadata, once the file is known to be whole."""
    start = 8 + int.from_bytes(content[:8], "little")
    if len(content) < start:
        raise ModelError(TRUNCATED)
    try:
        header = json.loads(content[8:start])
        metadata = dict(header.pop("__metadata__", None) or {})
        end = start + max((entry["data_offsets"][1] for entry in header.values()), default=0)
    except (ValueError, TypeError, LookupError, RecursionError):
        raise ModelError("its safetensors header is damaged") from None
    if len(content) < end:
        raise ModelError(TRUNCATED)
    return metadata


def versioned_record(text: Any, newest: int) -> dict[str, Any]:
    """A JSON object from a file's metadata, whose `format_version` this release can read."""
    try:
        record = json.loads(text)
    except (ValueError, TypeError, RecursionError):
        record = None
    version = record.get("format_version") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise ModelError("its metadata is damaged: it has no format version")
    if version > newest:
        raise ModelError(
            f"it has the newer format version {version}, and this release reads up to {newest}: update prdimp_ros"
        )
    return record


def safetensors_arrays(content: bytes) -> dict[str, np.ndarray]:
    """Read here, since the light install has no safetensors package."""
    safetensors_metadata(content)
    start, arrays = 8 + int.from_bytes(content[:8], "little"), {}
    entries = {name: entry for name, entry in json.loads(content[8:start]).items() if name != "__metadata__"}
    try:
        reached = start
        for name, entry in sorted(entries.items(), key=lambda pair: pair[1]["data_offsets"]):
            first, end = (start + offset for offset in entry["data_offsets"])
            if first != reached or end < first or min(entry["shape"], default=0) < 0:
                raise ValueError(f"{name} is out of place")
            values = np.frombuffer(memoryview(content)[first:end], _KINDS[entry["dtype"]])
            arrays[name], reached = values.reshape(entry["shape"]).copy(), end
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"its tensors are damaged or of an unsupported type ({error})") from None
    return dict(sorted(arrays.items()))
