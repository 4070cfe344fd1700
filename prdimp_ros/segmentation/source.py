"""Where SAM's files are: in a folder that the user names, or in Hugging Face's cache."""

from importlib.util import find_spec
from pathlib import Path

from prdimp_ros.errors import SamError
from prdimp_ros.models import hub

NAME = "facebook/sam2.1-hiera-tiny"
REVISION = "de431c4043854a71d8101e17995dfe596bf101a5"
FILES = ("config.json", "model.safetensors")


def has_extra() -> bool:
    return all(find_spec(name) for name in ("transformers", "torch"))


def find(folder: str, may_download: bool) -> Path:
    """The folder with the model. Nothing is asked of the network unless files are missing and `may_download`."""
    if not has_extra():
        raise SamError('SAM needs the extra `sam`: pip install "prdimp_ros[sam]"')
    if not folder:
        return cached(may_download)
    path = Path(folder).expanduser()
    if missing := [name for name in FILES if not (path / name).is_file()]:
        raise SamError(f"sam_folder {folder} lacks {' and '.join(missing)}: fill it with `prdimp fetch sam --output`")
    return path


def cached(may_download: bool) -> Path:
    """The pinned revision's folder in Hugging Face's cache."""
    paths = [hub.cached(NAME, file, REVISION) for file in FILES]
    if not all(paths) and not may_download:
        raise SamError("SAM has not been downloaded: run `prdimp fetch sam`, or set sam_folder")
    found = [path or hub.download(NAME, file, REVISION) for path, file in zip(paths, FILES, strict=True)]
    return found[0].parent
