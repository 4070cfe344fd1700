"""Files from Hugging Face, for a user who names a model there. `huggingface_hub` is imported only then."""

import os
import re
from pathlib import Path
from types import ModuleType

from prdimp_ros.errors import ModelError, first_line

_NAME = re.compile(r"(\w[\w.-]*)/\w[\w.-]*", re.ASCII)
_FILE_SUFFIXES = (".safetensors", ".pth", ".pt", ".tar", ".bin")


def is_model_name(text: str) -> bool:
    """Whether it is `owner/name`. What may be a mistyped path is not, since that must not be sent anywhere."""
    found = _NAME.fullmatch(text)
    return found is not None and not Path(found[1]).exists() and not text.lower().endswith(_FILE_SUFFIXES)


def cached(name: str, file: str, revision: str) -> Path | None:
    """A file that has been downloaded before. This asks nothing of the network."""
    found = _library(name).try_to_load_from_cache(name, file, revision=revision)
    return Path(found) if isinstance(found, str) else None


def download(name: str, file: str, revision: str | None = None) -> Path:
    """One file of a model. It is fetched once, into Hugging Face's own cache."""
    library = _library(name)
    try:
        return Path(library.hf_hub_download(name, file, revision=revision))
    except Exception as error:  # its errors share no base class across its versions
        raise ModelError(
            f"cannot get {file} of {name} from Hugging Face ({first_line(error)}): check the name and the connection, "
            "or use a local copy"
        ) from None


def _library(name: str) -> ModuleType:
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"  # read as the library is imported
    try:
        import huggingface_hub
    except ImportError:
        raise ModelError(
            f"getting {name} from Hugging Face needs huggingface_hub: pip install huggingface_hub"
        ) from None
    return huggingface_hub
