"""`lite`'s ready-made graphs, with which it starts at once and without PyTorch.

After a change of its tensors or of the export, `python -m prdimp_ros.runtime.export ship` makes them again.
"""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from contextlib import suppress

from prdimp_ros.models.weights import ModelFile
from prdimp_ros.models.weights_source import BUNDLE_FOLDERS
from prdimp_ros.runtime.engine import SIGNATURES

NAME = "lite.onnx.zip"


def fingerprint(model: ModelFile) -> str:
    """Of all in a model that its graphs depend on. Settings and calibration do not count."""
    digest = hashlib.sha256(repr((model.architecture, model.patch_size)).encode())
    for name in sorted(model.tensors):
        digest.update(model.tensors[name].tobytes())
    return digest.hexdigest()


def shipped_graphs(model: ModelFile, int8: bool) -> dict[str, bytes] | None:
    for folder in BUNDLE_FOLDERS:
        with suppress(OSError, EOFError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(folder / NAME) as archive:
            if archive.comment.decode(errors="replace") == fingerprint(model):
                own = {name for name in SIGNATURES if int8 and f"{name}.int8.onnx" in archive.namelist()}
                return {name: archive.read(f"{name}{'.int8' * (name in own)}.onnx") for name in SIGNATURES}
    return None


def bundle(model: ModelFile, floats: Mapping[str, bytes], int8: Mapping[str, bytes]) -> bytes:
    entries = {f"{name}.onnx": graph for name, graph in floats.items()}
    entries |= {f"{name}.int8.onnx": graph for name, graph in int8.items() if graph != floats[name]}
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = fingerprint(model).encode()
        for name, graph in entries.items():
            archive.writestr(zipfile.ZipInfo(name), graph)  # without a date, so equal graphs give equal bytes
    return packed.getvalue()
