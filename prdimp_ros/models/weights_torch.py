"""Reading `torch.save` files, legacy or zip, as plain data, without PyTorch.

A pickle names functions and classes for its reader to import and call. Here every name stands for an inert
record of its arguments, so nothing is imported or run. PyTorch's `weights_only` mode cannot serve: it
refuses the objects that the authors' checkpoints hold beside their tensors.
"""

import io
import math
import pickle
import zipfile
from typing import Any, ClassVar

import numpy as np

from prdimp_ros.errors import ModelError
from prdimp_ros.models.weights_source import MAX_BYTES, TRUNCATED

_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_STORAGE_TYPES = {
    "DoubleStorage": "<f8",
    "FloatStorage": "<f4",
    "HalfStorage": "<f2",
    "BFloat16Storage": "<u2",  # the upper half of a float32, widened on reading
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "UntypedStorage": "u1",
    "BoolStorage": "?",
}


class Record(dict):
    """Stands for any pickled object. Its items, if it was a mapping, are this dictionary's."""

    name: ClassVar[str] = ""
    arguments: tuple[Any, ...]
    state: Any = None

    def __new__(cls, /, *arguments: Any, **_: Any) -> "Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record

    def __init__(self, /, *arguments: Any, **_: Any) -> None:
        if self.name == "collections.OrderedDict" and arguments:  # as Python 2 wrote them
            self.update(arguments[0])

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __call__(self, *_: Any) -> "Record":
        return Record()

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)

    def __repr__(self) -> str:
        return f"<{self.name}>"

    def append(self, _: Any) -> None:
        """Lists of other classes are pickled item by item; their items are not needed."""


class _InertUnpickler(pickle._Unpickler):  # the C version allocates whatever a damaged index asks for
    def __init__(self, stream: io.BytesIO, storage_types: dict[str, np.dtype]) -> None:
        super().__init__(stream, encoding="latin1")
        self.storage_types = storage_types

    def find_class(self, module: str, name: str) -> type[Record]:
        # A new class each time, because a pickle can set attributes on what it is given.
        return type("Record", (Record,), {"name": f"{module}.{name}"})

    def persistent_load(self, identifier: Any) -> Any:
        if identifier[0] == "module":
            return identifier[1]
        _, storage_class, key = identifier[:3]
        kind = storage_class.name.rpartition(".")[2]
        if kind not in _STORAGE_TYPES:
            raise ModelError(f"it holds tensors of the unsupported type {kind}")
        self.storage_types[key] = np.dtype(_STORAGE_TYPES[kind])
        return key


class TorchFile:
    """`root` is the saved object, made of plain values and `Record`s; `arrays` reads a state dict in it."""

    def __init__(self, content: bytes) -> None:
        self._types: dict[str, np.dtype] = {}
        self._storages: dict[str, bytes | memoryview] = {}
        try:
            self.root = self._read_zip(content) if content.startswith(b"PK") else self._read_legacy(content)
        except ModelError:
            raise
        except Exception as error:  # a damaged pickle or archive can raise nearly anything
            raise ModelError(f"the checkpoint is damaged ({type(error).__name__}: {error})") from None

    def arrays(self, state_dict: Any) -> dict[str, np.ndarray]:
        """Floating-point tensors come back as float32."""
        if not isinstance(state_dict, dict) or not state_dict:
            raise ModelError("it holds no state dict")
        arrays = {}
        for name, tensor in state_dict.items():
            try:
                arrays[str(name)] = self._array(tensor)
            except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
                raise ModelError(f"its entry {name!r} is not a readable tensor") from None
        return arrays

    def _array(self, tensor: Record) -> np.ndarray:
        if tensor.name == "torch._utils._rebuild_parameter":
            tensor = tensor.arguments[0]
        if tensor.name not in ("torch._utils._rebuild_tensor", "torch._utils._rebuild_tensor_v2"):
            raise TypeError
        key, offset, shape, strides = tensor.arguments[:4]
        dtype, data = self._types[key], self._storages[key]
        if min(offset, *shape, *strides, 0) < 0 or math.prod(shape) * dtype.itemsize > len(data):
            raise ValueError
        # NumPy checks that the view stays inside the buffer.
        values: np.ndarray = np.ndarray(
            shape, dtype, data, offset * dtype.itemsize, [step * dtype.itemsize for step in strides]
        )
        if dtype == np.uint16:
            values = np.asarray(values.astype(np.uint32) << np.uint32(16)).view(np.float32)
        return values.astype(np.float32 if values.dtype.kind == "f" else dtype, order="C")

    def _read_legacy(self, content: bytes) -> Any:
        """Five pickles, then each storage as its length and its elements."""
        stream = io.BytesIO(content)

        def next_pickle() -> Any:
            try:
                return _InertUnpickler(stream, self._types).load()
            except Exception:
                if stream.tell() == len(content):
                    raise ModelError(TRUNCATED) from None
                raise

        if next_pickle() != _LEGACY_MAGIC:
            raise ModelError("it is a Python pickle, but not a PyTorch checkpoint")
        _version, _system, root, keys = (next_pickle() for _ in range(4))
        end = stream.tell()
        for key in keys:
            start = end + 8
            end = start + int.from_bytes(content[end:start], "little") * self._types[key].itemsize
            if end > len(content):
                raise ModelError(TRUNCATED)
            self._storages[key] = memoryview(content)[start:end]
        return root

    def _read_zip(self, content: bytes) -> Any:
        """One folder, with `data.pkl` and a file for each storage."""
        if not zipfile.is_zipfile(io.BytesIO(content)):  # the directory is at the end
            raise ModelError(TRUNCATED)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {member.filename.partition("/")[2]: member for member in archive.infolist()}
            if "data.pkl" not in members:
                raise ModelError("it is a zip archive, but not a PyTorch checkpoint: unpack the model from it")
            if sum(member.file_size for member in members.values()) > MAX_BYTES:
                raise ModelError(f"it unpacks to more than the limit of {MAX_BYTES // 2**30} GiB for a model")
            if "byteorder" in members and archive.read(members["byteorder"]) != b"little":
                raise ModelError("it was saved in big-endian byte order, which is not supported")
            root = _InertUnpickler(io.BytesIO(archive.read(members["data.pkl"])), self._types).load()
            self._storages = {key: archive.read(members[f"data/{key}"]) for key in self._types}
        return root
