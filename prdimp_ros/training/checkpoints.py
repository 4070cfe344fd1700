"""Training checkpoints: tensors and plain values only, so loading one runs nothing."""

import pickle
from pathlib import Path
from typing import Any

import torch

from prdimp_ros.errors import ModelError, SettingError
from prdimp_ros.files import atomic_path
from prdimp_ros.options import options
from prdimp_ros.training.recipe import SECTIONS, Recipe

FORMAT_VERSION = 1
_EARLIER_FINETUNE = {"run.part": "tracker", "run.tuned_share": 1.0, "optimizer.steps": 500}


def _fixed_values(recipe: Recipe) -> dict[str, Any]:
    """What a resumed run must share with its first part. Paths, devices and the length may change."""
    free = ("run.", "tracker.", "validation.", "check.", "optimizer.steps")
    return {
        key: value
        for key, value in recipe.flat().items()
        if key in ("run.seed", "run.part") or not (key.startswith(free) or key.endswith(".path"))
    }


def save_checkpoint(path: Path, recipe: Recipe, state: dict[str, Any]) -> None:
    with atomic_path(path) as scratch:
        torch.save({"format_version": FORMAT_VERSION, "recipe": _fixed_values(recipe), **state}, scratch)


def load_checkpoint(path: Path, recipe: Recipe) -> dict[str, Any]:
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        version, stored = state["format_version"], state["recipe"]
    except (RuntimeError, OSError, EOFError, KeyError, TypeError, IndexError, pickle.UnpicklingError):
        raise ModelError(f"{path} is damaged or not a training checkpoint; move it away to start again") from None
    if version > FORMAT_VERSION:
        raise ModelError(f"{path} has checkpoint format {version}; this release reads up to {FORMAT_VERSION}")
    wanted = _fixed_values(resumed_recipe(recipe, state))
    # A key that is newer than the checkpoint has a default which trains as before it existed.
    defaults = {f"{name}.{each.name}": each.default for name, kind in SECTIONS.items() for each in options(kind)}
    newer = {key: defaults.get(key) for key in wanted if key not in stored and key not in recipe.inherited}
    for key, value in (stored | newer).items():
        if value != wanted.get(key):
            raise SettingError(
                f"{path} was trained with {key}={value}, not {wanted.get(key)}: "
                "set it back to resume, or choose another run.output"
            )
    return state


def resumed_recipe(recipe: Recipe, state: dict[str, Any]) -> Recipe:
    """With the patches that the starting model gave the run when it began, as that model may have changed since."""
    kept = {key: value for key, value in state["recipe"].items() if key.startswith("examples.")}
    if "examples.search_factor" in recipe.inherited & kept.keys():  # then it was the starting model's own setting
        kept["tracker.search_factor"] = kept["examples.search_factor"]
    recipe = recipe.changed({key: value for key, value in kept.items() if key in recipe.inherited})
    if predates_check(state):  # it ends as it began, and can be judged only on other footage
        is_finetune = recipe.run.tuned_share < 1  # no other shipped recipe has changed since
        earlier = {k: v for k, v in _EARLIER_FINETUNE.items() if is_finetune and k not in recipe.overridden}
        return recipe.changed(earlier | {"check.enabled": recipe.check.enabled and bool(recipe.validation)})
    return recipe


def predates_check(state: dict[str, Any]) -> bool:
    """Whether the run was begun by a release that held no footage out."""
    return "split" not in state
