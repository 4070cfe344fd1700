"""The seeded PrDiMP-18 and -50 for any test: `from reference.models import seeded_model`."""

import dataclasses
from functools import cache

import numpy as np

from prdimp_ros.models.authors import translate
from prdimp_ros.models.weights import ModelFile
from reference import seeded


@cache
def seeded_model(name: str) -> ModelFile:
    """`prdimp18` or `prdimp50` as if loaded from the authors' file. Shared: do not change it."""
    tensors = {key: values.numpy() for key, values in seeded.state_dict(name).items()}
    return dataclasses.replace(translate(seeded.layout(name)["constructor"], tensors), digest=f"seeded-{name}")


def seeded_patches(name: str) -> np.ndarray:
    """The vectors' four inputs: RGB, uint8, (4, 3, side, side)."""
    return seeded.patches(4, {"prdimp18": 288, "prdimp50": 352}[name]).numpy()


def vectors(name: str) -> dict[str, np.ndarray]:
    with np.load(seeded.HERE / f"{name}.npz") as arrays:
        return dict(arrays)


def assert_matches(actual, expected: np.ndarray) -> None:
    """Equal shapes, and values within 1e-3 of the expected array's largest magnitude."""
    assert tuple(actual.shape) == expected.shape
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=1e-3 * np.abs(expected).max())
