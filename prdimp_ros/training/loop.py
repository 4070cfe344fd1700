"""The training loop, from a recipe to a model file."""

import dataclasses
import json
import logging
import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader
from tqdm import tqdm

from prdimp_ros.errors import PrdimpError
from prdimp_ros.models.build import build_network, load_network, network_tensors
from prdimp_ros.models.network import Network
from prdimp_ros.models.weights import ModelFile, load_model, save_model
from prdimp_ros.runtime.processes import end_with_parent
from prdimp_ros.runtime.threads import usual_threads
from prdimp_ros.training.check import MODEL, START, check_and_write, write_unchecked
from prdimp_ros.training.check_text import TOO_LITTLE, check_text, held_out_text
from prdimp_ros.training.checkpoints import load_checkpoint, predates_check, resumed_recipe, save_checkpoint
from prdimp_ros.training.clips import are_enough
from prdimp_ros.training.drawing import DrawnSet
from prdimp_ros.training.examples import ExampleSet
from prdimp_ros.training.hardware import Team, join_team
from prdimp_ros.training.holdout import Split, split_footage
from prdimp_ros.training.int8_trunk import Int8Trunk
from prdimp_ros.training.lineups import LineupSet
from prdimp_ros.training.muon import MuonAdamW
from prdimp_ros.training.objective import IdentityObjective, Objective
from prdimp_ros.training.recipe import Optimizer, Recipe
from prdimp_ros.training.tuning import tuned_from

log = logging.getLogger(__name__)
_LOG_EVERY = 50
_DIVERGED_STEPS = 50
_HARDSHIPS = "variety", "clutter", "absent", "grey", "crossing", "turning", "shade"
_NO_HARDSHIP: dict[str, Any] = dict.fromkeys(_HARDSHIPS, 0.0)
_CENTER_BRANCH = ("colour", "detail", "middle", "coarse", "center", "filter")
"""How the names begin of the layers from the backbone to the centre scores, with those that the box branch shares."""


def train(recipe: Recipe, report: Callable[[str], object] = log.warning) -> Path:
    """Run the recipe, from its last checkpoint if there is one. Returns the finished model file.

    After a run that started from a model, that file has the new weights only if they proved better.
    `report` is given the text that says so.
    """
    with join_team(recipe.run) as team:
        trainer = _Trainer(recipe, team)
        trainer.run()
    if team.rank == 0:  # outside the team, whose other processes would time out during a long check
        trainer.finish(report)
    return trainer.output / MODEL


def rate_factor(step: int, settings: Optimizer) -> float:
    if settings.schedule == "step":
        return settings.decay ** (step // settings.decay_every)
    warm_up = min(1.0, (step + 1) / min(200, 0.1 * settings.steps))
    return warm_up * (0.01 + 0.99 * (1 + math.cos(math.pi * step / settings.steps)) / 2)


def _starting_network(recipe: Recipe) -> Network:
    torch.manual_seed(recipe.run.seed)
    network, weights = build_network(recipe.model), recipe.run.imagenet_weights
    if recipe.run.start_from:
        start = load_model(recipe.run.start_from)
        if start.architecture.identity_channels != recipe.model.identity_channels:
            fresh = {name: v for name, v in network_tensors(network).items() if name.startswith("identity.")}
            kept = {name: v for name, v in start.tensors.items() if not name.startswith("identity.")}
            start = dataclasses.replace(start, tensors=kept | fresh)
        return load_network(dataclasses.replace(start, architecture=recipe.model))
    if weights != "random":
        network.load_imagenet_weights(weights)
    return network


def _learns(name: str, recipe: Recipe) -> bool:
    if name.startswith("identity.") or recipe.run.part == "identity":
        return name.startswith("identity.") and recipe.run.part == "identity"
    if name.startswith("backbone."):
        return recipe.optimizer.backbone_rate > 0
    return recipe.run.part == "tracker" or not name.startswith(_CENTER_BRANCH)


def _split(recipe: Recipe, state: dict[str, Any] | None) -> Split | None:
    """Footage that was held out stays so, even if the check has been turned off since."""
    stored = state.get("split") if state else None
    return split_footage(recipe, stored, has_trained=bool(state)) if recipe.is_checked or stored else None


class _Trainer:
    def __init__(self, recipe: Recipe, team: Team) -> None:
        self.team, self.output = team, Path(recipe.run.output)
        self.checkpoint = self.output / "checkpoint.pt"
        state = load_checkpoint(self.checkpoint, recipe) if self.checkpoint.exists() else None
        self.recipe = recipe = resumed_recipe(recipe, state) if state else recipe
        self.network = _starting_network(recipe)
        if state:  # before the objective, which may copy the backbone
            # A checkpoint may be older than the identity network of the model that it started from.
            identity = {name: v for name, v in self.network.state_dict().items() if name.startswith("identity.")}
            self.network.load_state_dict(identity | state["network"])
        self.frozen = recipe.optimizer.backbone_rate == 0
        for name, parameter in self.network.named_parameters():
            parameter.requires_grad_(_learns(name, recipe))
        self.split, self.predates_check = _split(recipe, state), bool(state and predates_check(state))
        if self.split and recipe.is_checked and not team.rank:
            if are_enough(self.split.clips):
                log.info("held out: %s", held_out_text(self.split.held_out))
            else:
                log.warning("the result will not be judged, and so not be used: %s", TOO_LITTLE)
        kind: Any = LineupSet if recipe.run.part == "identity" else ExampleSet
        with team.leader_first():
            self.examples = kind(recipe.data, recipe.examples, recipe.run, self.split and self.split.training)
            plain = dataclasses.replace(recipe.examples, **_NO_HARDSHIP)
            self.held_out = kind(recipe.validation, plain, recipe.run) if recipe.validation else None
        if recipe.run.start_from and not team.rank and not (state and (self.output / START).exists()):
            save_model(load_model(recipe.run.start_from), self.output / START)  # the original may change, or be MODEL
        self.objective = self._objective()
        self.objective.to(team.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.optimizer = MuonAdamW(self._parameter_groups(), foreach=True)
        self.scaler = torch.amp.GradScaler(team.device.type, enabled=team.half == torch.float16)
        self.progress = {"step": 0, "examples": 0, "skipped": 0, "seconds": 0.0}
        if state:
            self.optimizer.load_state_dict(state["optimizer"])
            if state["scaler"]:
                self.scaler.load_state_dict(state["scaler"])
            self.progress = state["progress"]
            log.info("resuming from step %d", self.progress["step"])

    def _objective(self) -> torch.nn.Module:
        recipe, team = self.recipe, self.team
        if recipe.run.part == "identity" and self.network.identity:
            return IdentityObjective(self.network.identity, team.half)
        objective = Objective(self.network, recipe, team.half)
        if recipe.run.int8_trunk and self.frozen and team.device.type == "cpu":
            samples = np.stack([self.examples[index].patches[-1, ..., ::-1] for index in range(48)])
            objective.frozen_backbone = Int8Trunk(self.network.backbone, samples)
        return objective

    def _parameter_groups(self) -> list[dict[str, Any]]:
        settings, groups = self.recipe.optimizer, defaultdict(list)
        for name, parameter in self.network.named_parameters():
            if parameter.requires_grad:
                rate = settings.backbone_rate if name.startswith("backbone.") else settings.rate
                is_matrix = parameter.ndim > 1
                muon = settings.method == "muon" and is_matrix and min(parameter.flatten(1).shape) >= 16
                groups[rate, settings.weight_decay * is_matrix, muon].append(parameter)
        return [
            {"params": group, "base": rate, "weight_decay": decay, "muon": muon}
            for (rate, decay, muon), group in groups.items()
        ]

    def _batches(self, examples: DrawnSet, starts: range) -> Iterable[Any]:
        indices = (list(range(start, start + self.recipe.optimizer.batch)) for start in starts)
        dataset: Any = examples
        return DataLoader(
            dataset,
            batch_sampler=indices,
            num_workers=self.recipe.run.workers,
            pin_memory=self.team.device.type == "cuda",
            worker_init_fn=partial(_start_worker, os.getpid()),
        )

    def _forward(self, module: Any, batch: Any, first_example: int) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
        generator = torch.Generator().manual_seed(self.recipe.run.seed * 1_000_003 + first_example)
        return module(*(tensor.to(self.team.device, non_blocking=True) for tensor in batch[:-1]), generator)

    def run(self) -> None:
        settings, run, team, progress = self.recipe.optimizer, self.recipe.run, self.team, self.progress
        module = DistributedDataParallel(self.objective) if team.size > 1 else self.objective
        stride, first = settings.batch * team.size, int(progress["examples"]) + team.rank * settings.batch
        starts = range(first, first + stride * (settings.steps - int(progress["step"])), stride)
        board = _tensorboard(self.output, int(progress["step"])) if team.rank == 0 else None
        bar = tqdm(total=settings.steps, initial=progress["step"], disable=team.rank > 0, mininterval=5, unit="step")
        recent, failures, clock = [], 0, time.monotonic()
        for start, batch in zip(starts, self._batches(self.examples, starts), strict=True):
            self.objective.train()
            self.network.backbone.train(not self.frozen)
            loss, figures = self._forward(module, batch, start)
            failures = 0 if self._step(loss) else failures + 1
            if failures >= _DIVERGED_STEPS:
                raise PrdimpError(f"the gradient was not finite for {failures} steps: lower optimizer.rate")
            recent.append(figures)
            now = time.monotonic()
            for key, amount in (
                ("step", 1),
                ("examples", stride),
                ("skipped", int(batch.skipped.sum())),
                ("seconds", now - clock),
            ):
                progress[key] += amount
            step, clock = int(progress["step"]), now
            last = step == settings.steps
            bar.update()
            if team.rank:
                recent.clear()
                continue
            if step % _LOG_EVERY == 0 or last:
                means = self._record(board, "train", recent, skipped_images=progress["skipped"])
                bar.set_postfix(loss=f"{means['loss']:.3f}", skipped=progress["skipped"], refresh=False)
                recent.clear()
            if self.held_out and (step % run.validate_every == 0 or last):
                means = self._record(board, "validation", self._validate(self.held_out))
                log.info("step %d, validation: %s", step, ", ".join(f"{k} {v:.3f}" for k, v in means.items()))
            if (step % run.checkpoint_every == 0 or last) and not failures:
                state = {"network": self.network, "optimizer": self.optimizer, "scaler": self.scaler}
                parts = {name: part.state_dict() for name, part in state.items()}  # type: ignore[attr-defined]
                if not self.predates_check:
                    parts["split"] = self.split and self.split.record
                save_checkpoint(self.checkpoint, self.recipe, {**parts, "progress": progress})
        bar.close()
        if board:
            board.close()

    def _step(self, loss: torch.Tensor) -> bool:
        """Descend, unless the gradient is not finite."""
        settings = self.recipe.optimizer
        for group in self.optimizer.param_groups:
            group["lr"] = group["base"] * rate_factor(int(self.progress["step"]), settings)
        self.optimizer.zero_grad()
        self.scaler.scale(loss).backward()
        self.scaler.unscale_(self.optimizer)
        norm = torch.nn.utils.clip_grad_norm_(self.network.parameters(), settings.clip or math.inf)
        finite = bool(norm.isfinite())
        if finite:
            self.scaler.step(self.optimizer)
        self.scaler.update()
        return finite

    @torch.no_grad()
    def _validate(self, examples: DrawnSet) -> list[dict[str, torch.Tensor]]:
        self.objective.eval()
        starts = range(0, self.recipe.run.validation_examples, self.recipe.optimizer.batch)
        batches = zip(starts, self._batches(examples, starts), strict=True)
        return [self._forward(self.objective, batch, start)[1] for start, batch in batches]

    def _record(self, board: Any, stage: str, rows: list[dict[str, torch.Tensor]], **more: float) -> dict[str, float]:
        means = {name: float(torch.stack([row[name] for row in rows]).mean()) for name in rows[0]} | more
        for name, value in means.items() if board else ():
            board.add_scalar(f"{stage}/{name}", value, self.progress["step"])
        return means

    def finish(self, report: Callable[[str], object]) -> None:
        recipe = self.recipe
        facts = {key: value for key, value in recipe.flat().items() if key.startswith(("examples", "loss", "optim"))}
        notes = {"recipe": json.dumps(facts), "progress": json.dumps(self.progress)}
        side = recipe.run.tracking_patch_size or recipe.examples.patch_size
        model = ModelFile(recipe.model, side, recipe.tracker, network_tensors(self.network), notes=notes)
        log.info("training has ended; %d unreadable images were skipped", self.progress["skipped"])
        start = load_model(self.output / START) if recipe.run.start_from else None
        if start:
            model = tuned_from(start, model, recipe.run.tuned_share)
        if start and self.split and recipe.is_checked:
            record = check_and_write(recipe, self.split, start, model, min(torch.get_num_threads(), usual_threads()))
            report(check_text(record, self.output))
            return
        write_unchecked(self.output, model)
        log.info("wrote %s", self.output / MODEL)
        if start:
            why = "an earlier release began this run" if self.predates_check else "check.enabled is false"
            report(f"{self.output / MODEL} was NOT CHECKED, as {why}. It may be worse than {self.output / START}.")


def _start_worker(trainer: int, _number: int) -> None:
    end_with_parent(trainer)


def _tensorboard(output: Path, step: int) -> Any:
    output.mkdir(parents=True, exist_ok=True)
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        log.warning("no TensorBoard logs: the `train` extra is not installed")
        return None
    return SummaryWriter(str(output / "logs"), purge_step=step + 1, flush_secs=30)
