"""A model's ONNX graphs as one zip file."""

import io
import zipfile
from collections.abc import Mapping

from prdimp_ros.runtime.engine import SIGNATURES


def pack(graphs: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, graph in graphs.items():
            archive.writestr(name, graph)
    return packed.getvalue()


def unpack(packed: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        names = [name for name in SIGNATURES if name != "identity" or name in archive.namelist()]
        return {name: archive.read(name) for name in names}
