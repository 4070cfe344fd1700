"""Reading and writing model files, which needs no PyTorch.

Our format is safetensors with one metadata entry, `prdimp_ros`: a JSON object of `format_version`,
`architecture`, `patch_size`, `settings`, `calibration` and `notes`.
"""

import dataclasses
import hashlib
import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.errors import ModelError, SettingError
from prdimp_ros.files import write_atomically
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.authors import parse_checkpoint
from prdimp_ros.models.model_file import PATCH_SIZES as PATCH_SIZES
from prdimp_ros.models.model_file import ModelFile as ModelFile
from prdimp_ros.models.weights_source import (
    Container,
    locate,
    naming_errors,
    read_weights,
    safetensors_arrays,
    safetensors_metadata,
    versioned_record,
)
from prdimp_ros.options import options, override
from prdimp_ros.settings import TrackerSettings

FORMAT_VERSION = 1
METADATA_KEY = "prdimp_ros"

log = logging.getLogger(__name__)


def load_model(name_or_path: str | Path) -> ModelFile:
    """Read `lite` (the bundled model), a file of our format, or one of the authors' checkpoints."""
    path = locate(name_or_path)
    with naming_errors(path):
        container, content = read_weights(path)
        model = model_from_bytes(content) if container is Container.SAFETENSORS else parse_checkpoint(content)
        check_finite(model.tensors)
    return dataclasses.replace(model, digest=hashlib.sha256(content).hexdigest())


def save_model(model_file: ModelFile, path: str | Path) -> None:
    """Write our format atomically."""
    write_atomically(path, model_to_bytes(model_file))


def model_to_bytes(model_file: ModelFile) -> bytes:
    """Equal models give equal bytes."""
    import safetensors.numpy  # not in the light install, which only reads

    check_finite(model_file.tensors)
    record = {
        "format_version": FORMAT_VERSION,
        "architecture": dataclasses.asdict(model_file.architecture),
        "patch_size": model_file.patch_size,
        "settings": dataclasses.asdict(model_file.settings),
        "calibration": model_file.calibration,
        "notes": model_file.notes,
    }
    # One entry, because safetensors writes several in a random order.
    metadata = {METADATA_KEY: json.dumps(record, sort_keys=True)}
    tensors = {name: np.asarray(values, order="C") for name, values in model_file.tensors.items()}
    return safetensors.numpy.save(tensors, metadata)


def check_finite(tensors: Mapping[str, np.ndarray]) -> None:
    for name, values in tensors.items():
        if not np.isfinite(values).all():
            raise ModelError(f"tensor {name} holds values that are not finite")


def model_from_bytes(content: bytes) -> ModelFile:
    record = _read_record(safetensors_metadata(content))
    try:
        architecture = override(Architecture(), record["architecture"])
        settings = _known_settings(record.get("settings", {}))
    except SettingError as error:
        raise ModelError(f"its metadata is not valid for this release: {error}") from None
    tensors = safetensors_arrays(content)
    calibration, notes = record.get("calibration"), record.get("notes", {})
    return ModelFile(architecture, record["patch_size"], settings, tensors, calibration, notes)


def _read_record(metadata: Mapping[str, Any]) -> dict[str, Any]:
    if METADATA_KEY not in metadata:
        raise ModelError("it is a safetensors file of another project, without a tracker's metadata")
    record = versioned_record(metadata[METADATA_KEY], FORMAT_VERSION)
    kinds = {"architecture": dict, "patch_size": int, "settings": dict, "calibration": dict | None, "notes": dict}
    optional: dict[str, Any] = {"settings": {}, "notes": {}}
    for key, kind in kinds.items():
        if not isinstance(record.get(key, optional.get(key)), kind):  # type: ignore[arg-type]
            raise ModelError(f"its metadata is damaged: {key} is missing or of the wrong type")
    return record


def _known_settings(stored: Mapping[str, Any]) -> TrackerSettings:
    """A later release may add settings without changing the format, so unknown ones only warn."""
    known = {declared.name for declared in options(TrackerSettings)}
    if unknown := sorted(stored.keys() - known):
        log.warning("ignoring the model's settings that this release lacks: %s", ", ".join(unknown))
    return TrackerSettings(**{key: value for key, value in stored.items() if key in known})
