"""ONNX exports, made on first use and kept on disk as one zip file each."""

import hashlib
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from prdimp_ros.errors import ModelError
from prdimp_ros.files import write_atomically
from prdimp_ros.models.weights import ModelFile, model_to_bytes
from prdimp_ros.runtime.archive import pack, unpack
from prdimp_ros.runtime.processes import PARENT_VARIABLE
from prdimp_ros.runtime.shipped import fingerprint

log = logging.getLogger(__name__)
KEPT_EXPORTS = 8
_PACKAGE = Path(__file__).resolve().parents[1]


def cached_graphs(model: ModelFile, int8: bool, winograd: bool = True) -> dict[str, bytes]:
    """Each stage's graph. A damaged entry is made again, and with nowhere to write nothing is kept."""
    paths = [folder / f"{_key(model, int8, winograd)}.zip" for folder in _folders()]
    for path in paths:
        with suppress(OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            graphs = unpack(path.read_bytes())
            with suppress(OSError):
                path.touch()
            return graphs
    log.info("exporting the model to ONNX, once")
    packed = _export(model, int8, winograd)
    for path in paths:
        with suppress(OSError):
            write_atomically(path, packed)
            for old in sorted(path.parent.glob("[!.]*.zip"), key=os.path.getmtime)[:-KEPT_EXPORTS]:
                old.unlink()
            break
    return unpack(packed)


def engine_folder(graph: bytes, *kind: str) -> Path | None:
    """For what an accelerator of some `kind` compiles from a graph. TensorRT would not notice new weights itself."""
    name = hashlib.sha256(graph + repr(kind).encode()).hexdigest()[:32]
    for folder in _folders():
        with suppress(OSError):
            (path := folder / "engines" / name).mkdir(parents=True, exist_ok=True)
            os.utime(path)
            for old in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-KEPT_EXPORTS]:
                shutil.rmtree(old, ignore_errors=True)
            return path
    return None


def _key(model: ModelFile, int8: bool, winograd: bool) -> str:
    """Of all that the graphs depend on, this package's code included."""
    digest = hashlib.sha256(repr((fingerprint(model), int8, winograd)).encode())
    for source in sorted([*_PACKAGE.glob("models/*.py"), *_PACKAGE.glob("runtime/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


def _folders() -> Iterator[Path]:
    with suppress(RuntimeError):  # no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "prdimp_ros"
    with suppress(OSError, AttributeError):
        spare = Path(tempfile.gettempdir()) / f"prdimp_ros-{os.getuid()}"
        spare.mkdir(mode=0o700, exist_ok=True)
        if spare.lstat().st_uid == os.getuid():  # another user could have put anything there
            yield spare


def _export(model: ModelFile, int8: bool, winograd: bool) -> bytes:
    """In a process of its own, so that this one never holds PyTorch's 300 MB unless it does already."""
    if sys.modules.get("torch"):
        from prdimp_ros.runtime.export import stage_graphs

        return pack(stage_graphs(model, int8, winograd=winograd))
    if missing := [name for name in ("torch", "onnx", "safetensors") if not find_spec(name)]:
        raise ModelError(
            f"only the bundled `lite` runs without an export, which needs: pip install {' '.join(missing)}"
        )
    command = [sys.executable, "-m", "prdimp_ros.runtime.export", *["int8"] * int8, *["winograd"] * winograd]
    search_path = os.pathsep.join([str(_PACKAGE.parent), *filter(None, sys.path)])
    environment = {**os.environ, "PYTHONPATH": search_path, "OMP_NUM_THREADS": "1", PARENT_VARIABLE: str(os.getpid())}
    done = subprocess.run(
        command, input=model_to_bytes(model), capture_output=True, env=environment, cwd=_PACKAGE.parent
    )
    # Ctrl-C reaches the child even where the caller has its own handler. Early in start-up, it exits with 1.
    if done.returncode == -signal.SIGINT or done.stderr.rstrip().endswith(b"KeyboardInterrupt"):
        raise KeyboardInterrupt
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines() or [f"exit status {done.returncode}"]
        raise ModelError(f"the model cannot be exported to ONNX: {lines[-1]}")
    return done.stdout
