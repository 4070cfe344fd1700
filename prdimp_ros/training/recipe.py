"""A training recipe: a YAML file whose every value can be overridden by a dotted key."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prdimp_ros.errors import DataError, SettingError
from prdimp_ros.io.datasets import LAYOUTS
from prdimp_ros.io.documents import read_yaml
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.models.weights import PATCH_SIZES, load_model
from prdimp_ros.options import option, options, unknown_key, validate
from prdimp_ros.runtime.runtime import BACKENDS
from prdimp_ros.settings import TrackerSettings

_LAYOUTS = (*LAYOUTS, "coco", "collage")
_PARTS = ("tracker", "box", "identity")


class _Section:
    def __post_init__(self) -> None:
        validate(self)


@dataclass(frozen=True)
class Run(_Section):
    output: str = option("runs/model", "Folder for checkpoints, logs and the finished model")
    data_root: str = option("data", "Folder that the data sets' paths are relative to")
    start_from: str = option("", "Model to fine-tune: `lite` or a file, which sets `model` and `tracker`")
    part: str = option("tracker", "What learns: both branches, the box branch, or the identity network", choices=_PARTS)
    imagenet_weights: str = option(
        "", "The backbone's ImageNet weights: a file, a Hugging Face model, `torchvision` or `random`"
    )
    tracking_patch_size: int = option(0, "Patch side of the finished model; 0 keeps that of training", 0, 1024)
    device: str = option("auto", "`auto`, `cpu` or `cuda`")
    precision: str = option("auto", "`auto` is mixed where the device has it", choices=("auto", "float32"))
    int8_trunk: bool = option(False, "Run a frozen backbone under ONNX Runtime, in int8 on a CPU that gains from it")
    workers: int = option(0, "Processes that prepare examples, for each trainer", 0, 256)
    cache_mb: int = option(2000, "Memory for decoded images, in each process", 0, 1_000_000)
    seed: int = option(0, "Seed of the weights and the examples", 0, 2**31 - 1)
    checkpoint_every: int = option(200, "Steps between checkpoints", 1)
    validate_every: int = option(1000, "Steps between validations", 1)
    validation_examples: int = option(256, "Examples in a validation", 1)
    tuned_share: float = option(1.0, "How far the finished weights lie from `start_from` toward the trained", 0.0, 1.0)


@dataclass(frozen=True)
class Check(_Section):
    """Of a run that starts from a model."""

    enabled: bool = option(True, "Hold footage out, and give the new model only if it tracks that better")
    data: str = option("", "Data sets to hold footage out of, joined by commas; by default `own`, or else all")
    share: float = option(0.25, "Share of the videos to hold out, or of each one's frames if they are few", 0.05, 0.5)
    one_video: str = option("", "Patterns, joined by commas; the sequences that match one are from one recording")
    most_frames: int = option(6000, "About the most held-out frames that each model tracks", 200)
    backend: str = option("auto", "What runs the two models", choices=BACKENDS)


@dataclass(frozen=True)
class Dataset(_Section):
    path: str = option("", "The data set's folder")
    layout: str = option("auto", "`coco` is stills; `collage` pastes COCO's masks into scenes", choices=_LAYOUTS)
    split: str = option("", "Subset, such as `train` or TrackingNet's `0,1,2,3`")
    weight: float = option(1.0, "How often it is drawn; 0 leaves it out", 0.0)

    @property
    def has_sequences(self) -> bool:
        return self.layout in LAYOUTS

    def folder(self, run: Run) -> Path:
        return Path(run.data_root).expanduser() / Path(self.path).expanduser()


@dataclass(frozen=True)
class Examples(_Section):
    patch_size: int = option(288, "Side of a patch in pixels, a multiple of 16", 64, 1024)
    search_factor: float = option(5.0, "Side of a patch in target sizes", 2.0, 12.0)
    train_frames: int = option(3, "Frames that the filter is fitted to", 1, 16)
    test_frames: int = option(3, "Frames that the losses are taken on", 1, 16)
    max_gap: int = option(200, "Most frames between two of an example", 1)
    train_scale_jitter: float = option(0.25, "Deviation of the crop's log size", 0.0, 2.0)
    test_scale_jitter: float = option(0.5, "The same on test frames", 0.0, 2.0)
    train_center_jitter: float = option(3.0, "Range of the crop's centre, in target sizes", 0.0, 12.0)
    test_center_jitter: float = option(4.5, "The same on test frames", 0.0, 12.0)
    brightness: float = option(0.2, "Brightness changes by up to this share", 0.0, 1.0)
    grey: float = option(0.05, "Chance of a grey example", 0.0, 1.0)
    variety: float = option(0.0, "Strength of mirroring, warping, tinting, blur and low resolution", 0.0, 1.0)
    clutter: float = option(0.0, "Chance of rivals and occluders from the `collage` data set", 0.0, 1.0)
    absent: float = option(0.0, "Chance that a test frame lacks the target", 0.0, 0.5)
    strangers: float = option(0.0, "Share of those that show its own scene, with another in its place", 0.0, 1.0)
    crossing: float = option(0.0, "Chance that a test frame's target is partly behind a rival or scenery", 0.0, 1.0)
    turning: float = option(0.0, "Chance that a test frame is turned far in the image plane", 0.0, 1.0)
    shade: float = option(0.0, "Chance that a test frame is lit unevenly, as at the edge of a shadow", 0.0, 1.0)


@dataclass(frozen=True)
class Loss(_Section):
    filter_steps: int = option(5, "Unrolled steps of the filter optimiser", 1, 20)
    first_weight: float = option(0.25, "Weight of the first filter's centre loss", 0.0)
    middle_weight: float = option(1.0, "Weight of the middle steps' mean centre loss", 0.0)
    last_weight: float = option(0.25, "Weight of the last step's centre loss", 0.0)
    shared_density: bool = option(False, "Frames that lack the target compete for the centre density of those with it")
    box_weight: float = option(0.0025, "Weight of the box loss", 0.0)
    box_all_frames: bool = option(False, "Take the box loss on the training frames too, each given another")
    box_sigma: float = option(0.05, "Deviation of the box label, in box sizes", 0.005, 1.0)
    box_samples: int = option(128, "Boxes drawn for each test frame", 4, 4096)
    sample_sigma_narrow: float = option(0.05, "Narrowest Gaussian that boxes are drawn from", 0.005, 2.0)
    sample_sigma_wide: float = option(0.5, "Widest Gaussian that boxes are drawn from", 0.005, 2.0)
    sample_sigmas: int = option(2, "Gaussians from narrowest to widest", 2, 8)
    proposal_weight: float = option(0.0, "Weight of the loss on `lite`'s per-cell boxes and overlaps", 0.0)


@dataclass(frozen=True)
class Optimizer(_Section):
    steps: int = option(50000, "Steps in the whole run", 1)
    batch: int = option(26, "Examples a step, for each trainer", 1, 4096)
    method: str = option("adam", "`muon` orthogonalises the steps of weight matrices", choices=("adam", "muon"))
    rate: float = option(1e-3, "Learning rate of the heads", 0.0, 1.0)
    backbone_rate: float = option(2e-4, "Learning rate of the backbone; 0 freezes it", 0.0, 1.0)
    weight_decay: float = option(0.0, "AdamW's decay of weight matrices", 0.0, 1.0)
    schedule: str = option("step", "`step` decays in stages; `cosine` warms up first", choices=("step", "cosine"))
    decay_every: int = option(15000, "Steps between the `step` schedule's decays", 1)
    decay: float = option(0.2, "Factor of each of those decays", 0.0, 1.0)
    clip: float = option(0.0, "Largest gradient norm; 0 is no limit", 0.0)


SECTIONS: dict[str, Any] = {
    "run": Run,
    "model": Architecture,
    "tracker": TrackerSettings,
    "examples": Examples,
    "loss": Loss,
    "optimizer": Optimizer,
    "check": Check,
}
_DATA_SECTIONS = ("data", "validation")


@dataclass(frozen=True)
class Recipe:
    run: Run
    model: Architecture
    tracker: TrackerSettings
    examples: Examples
    loss: Loss
    optimizer: Optimizer
    data: dict[str, Dataset]
    validation: dict[str, Dataset]
    inherited: frozenset[str] = frozenset()
    """The keys whose values nobody stated, but `run.start_from` supplied."""
    check: Check = dataclasses.field(default_factory=Check)
    overridden: frozenset[str] = frozenset()
    """The keys that were given beside the file."""

    @property
    def is_checked(self) -> bool:
        return bool(self.run.start_from) and self.check.enabled

    @property
    def checked_sets(self) -> list[str]:
        """The user's own footage, as opposed to a general set that is mixed in."""
        names = [name for name, dataset in self.data.items() if dataset.has_sequences]
        return listed(self.check.data) or (["own"] if "own" in names else names)

    def flat(self) -> dict[str, Any]:
        return _flatten({name: values for name, values in dataclasses.asdict(self).items() if isinstance(values, dict)})

    def changed(self, values: Mapping[str, Any]) -> "Recipe":
        built = _build({**self.flat(), **values})
        return dataclasses.replace(built, inherited=self.inherited, overridden=self.overridden)


def listed(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def shipped_recipes() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folders = (package.parent / "config" / "train", package / "recipes")
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def recipe_path(name: str) -> Path:
    """A file, or the name of a shipped recipe."""
    shipped = shipped_recipes()
    if Path(name).is_file():
        return Path(name)
    if name not in shipped:
        raise SettingError(f"no recipe {name!r}: give a YAML file or one of {', '.join(sorted(shipped))}")
    return shipped[name]


def load_recipe(name: str, overrides: Mapping[str, Any] | None = None) -> Recipe:
    path = recipe_path(name)
    try:
        tree = read_yaml(path, unique_keys=True)
    except DataError as error:
        raise SettingError(str(error)) from None
    if not isinstance(tree, dict):
        raise SettingError(f"{path} must hold sections such as `data:` and `optimizer:`")
    values = _flatten(tree)
    if any(key == "run.start_from" or (key.startswith("data.") and key.endswith(".path")) for key in overrides or ()):
        values.pop("check.enabled", None)  # a recipe can vouch only for its own starting model and data
    values |= overrides or {}
    supplied = _model_values(str(values["run.start_from"])) if values.get("run.start_from") else {}
    inherited, overridden = frozenset(supplied.keys() - values.keys()), frozenset(overrides or ())
    return dataclasses.replace(_build(supplied | values), inherited=inherited, overridden=overridden)


def _model_values(source: str) -> dict[str, Any]:
    model = load_model(source)
    examples = {"patch_size": model.patch_size, "search_factor": model.settings.search_factor}
    sections = {"model": dataclasses.asdict(model.architecture), "tracker": dataclasses.asdict(model.settings)}
    return _flatten({**sections, "examples": examples})


def _flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in tree.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{key}."))
        elif value is not None or prefix:  # a section may be empty, but an empty value is not the default
            flat[f"{prefix}{key}"] = "" if value is None else value
    return flat


def _build(values: Mapping[str, Any]) -> Recipe:
    # A data set exists by having a path, so a misspelt name is an unknown key.
    parts = [key.split(".") for key in values]
    datasets = [f"{p[0]}.{p[1]}" for p in parts if len(p) == 3 and p[0] in _DATA_SECTIONS and p[2] == "path"]
    kinds = {**SECTIONS, **dict.fromkeys(datasets, Dataset)}
    known = [f"{section}.{declared.name}" for section, kind in kinds.items() for declared in options(kind)]
    fields: dict[str, dict[str, Any]] = {section: {} for section in kinds}
    for key, value in values.items():
        if key not in known:
            raise unknown_key(key, known)
        section, _, name = key.rpartition(".")
        fields[section][name] = str(value) if name == "split" else value
    built: dict[str, Any] = {section: {} for section in _DATA_SECTIONS}
    for section, kind in kinds.items():
        try:
            made = kind(**fields[section])
        except SettingError as error:
            raise SettingError(f"{section}.{error}") from None
        group, _, name = section.partition(".")
        if not name:
            built[section] = made
        elif made.weight > 0:
            built[group][name] = made
    recipe = Recipe(**built)
    if not recipe.data:
        raise SettingError("the recipe has no data set: set data.NAME.path")
    for name in listed(recipe.check.data):
        if name not in recipe.data or not recipe.data[name].has_sequences:
            raise SettingError(f"check.data names {name!r}, which is not one of the data sets of sequences")
    if recipe.optimizer.batch < (least := recipe.model.capabilities.smallest_batch):
        raise SettingError(f"optimizer.batch must be at least {least} for the batch norms of this model's box head")
    if recipe.run.part == "identity" and not recipe.model.identity_channels:
        raise SettingError("run.part=identity needs model.identity_channels above 0")
    for side in recipe.examples.patch_size, recipe.run.tracking_patch_size:
        if side and side not in PATCH_SIZES:
            raise SettingError(f"a patch size must be a multiple of 16 from 64 to 1024, not {side}")
    return recipe
