import os
import subprocess
import sys
import tempfile

import pytest
from hypothesis import settings

from prdimp_ros import Tracker

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("repeatable")

# Whether SAM is in the user's cache must not change a test. Those that need it take `sam_folder`.
os.environ.setdefault("PRDIMP_TEST_HUB_CACHE", os.environ.get("HF_HUB_CACHE", ""))
USERS_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "HF_HUB_CACHE"}
if os.environ["PRDIMP_TEST_HUB_CACHE"]:
    USERS_ENVIRONMENT["HF_HUB_CACHE"] = os.environ["PRDIMP_TEST_HUB_CACHE"]
_EMPTY_CACHE = tempfile.TemporaryDirectory()
os.environ["HF_HUB_CACHE"] = _EMPTY_CACHE.name


@pytest.fixture(scope="session")
def sam_folder():
    """The real SAM, which is downloaded once into the user's cache."""
    command = [sys.executable, "-m", "prdimp_ros", "fetch", "sam"]
    done = subprocess.run(command, env=USERS_ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        pytest.skip(done.stderr.strip().rpartition("\n")[2])
    return done.stdout.strip().removeprefix("SAM is in ")


@pytest.fixture(scope="session", autouse=True)
def own_export_cache(tmp_path_factory):
    """The tests' models must not push the user's out of the cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", params=["prdimp18", "prdimp50"])
def paper_name(request):
    """Runs a test once for each of the paper's models; see `reference.models`."""
    return request.param


@pytest.fixture(scope="session")
def authors_checkpoint(tmp_path_factory):
    """The path of a seeded PrDiMP-18 file laid out like the authors' download."""
    from reference import seeded

    path = tmp_path_factory.mktemp("authors") / "prdimp18.pth.tar"
    seeded.write_checkpoint("prdimp18", str(path))
    return path


@pytest.fixture(scope="module")
def loaded():
    return Tracker(device="cpu", threads=1)


@pytest.fixture
def tracker(loaded):
    return loaded.spawn()


@pytest.fixture(scope="module")
def browser():
    from browser import chromium

    with chromium() as made:
        yield made
