"""ONNX exports, made on first use and kept on disk."""

from pathlib import Path

from prdimp_ros.files import write_atomically
from prdimp_ros.models.weights import ModelFile


def cached_graphs(model: ModelFile, int8: bool) -> dict[str, bytes]:
    folder = Path.home() / ".cache" / "prdimp_ros" / f"{model.digest}-{int8}"
    if model.digest and len(list(folder.glob("[a-z]*.onnx"))) == 6:
        return {path.stem: path.read_bytes() for path in folder.glob("[a-z]*.onnx")}
    from prdimp_ros.runtime.export import stage_graphs

    graphs = stage_graphs(model, int8)
    for name, graph in graphs.items():
        write_atomically(folder / f"{name}.onnx", graph)
    return graphs
