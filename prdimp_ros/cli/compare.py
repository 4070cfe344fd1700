"""`prdimp compare`: the paper's ablations, under one budget."""

import argparse
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from prdimp_ros.cli.train import add_recipe_arguments
from prdimp_ros.errors import SettingError
from prdimp_ros.evaluation.metrics import bootstrap_interval
from prdimp_ros.evaluation.runner import run_model
from prdimp_ros.files import write_atomically
from prdimp_ros.io.datasets import find_sequences
from prdimp_ros.options import parse_assignments
from prdimp_ros.runtime.runtime import BACKENDS
from prdimp_ros.runtime.threads import limit_threads
from prdimp_ros.training.check import START
from prdimp_ros.training.loop import train
from prdimp_ros.training.recipe import load_recipe

log = logging.getLogger(__name__)
FORMAT_VERSION = 1
REGRESSION_MODELS = "model.center_loss+model.box_loss=kl,nll,robust_l2,l2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recipe_arguments(parser)
    parser.add_argument("--on", type=Path, required=True, metavar="DATA", help="the sequences to score on")
    parser.add_argument("--backend", default="auto", choices=BACKENDS, help="what runs the trained networks")
    parser.add_argument(
        "--sweep",
        default=REGRESSION_MODELS,
        metavar="KEY[+KEY]=A,B,…",
        help="the values to train with, such as loss.box_sigma=0.02,0.05,0.1 (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    ((keys, listed),) = parse_assignments([args.sweep]).items()
    values = list(dict.fromkeys(value.strip() for value in listed.split(",")))
    if len(values) < 2:
        raise SettingError(f"--sweep needs two or more values, separated by commas, not {listed!r}")
    # The sweep is judged on --on, beside the starting model, so each run learns from all of its data.
    overrides = {**parse_assignments(args.overrides), "check.enabled": "false"}
    folder = Path(load_recipe(args.recipe, overrides).run.output)
    # All are loaded first, so that a bad value stops the sweep before any training.
    recipes = {
        value: load_recipe(
            args.recipe,
            {**overrides, **dict.fromkeys(keys.split("+"), value), "run.output": str(folder / f"{keys}={value}")},
        )
        for value in values
    }
    sequences = find_sequences(args.on)
    if args.threads is not None:
        limit_threads(args.threads)

    def aucs(model: Path) -> dict[str, float]:
        store = folder / "tracks"
        results = run_model(model, sequences, backend=args.backend, threads=args.threads, store=store, progress=True)
        return {result.name: 100 * result.success_auc for result in results}

    scores = {value: aucs(train(recipe, report=log.debug)) for value, recipe in recipes.items()}
    rows = summarize(scores)
    for row, recipe in zip(rows, recipes.values(), strict=True):
        if recipe.run.start_from:
            start, tuned = summarize({"start": aucs(Path(recipe.run.output) / START), "tuned": row["sequences"]})
            row["start"] = {"auc": start["auc"], **{key: tuned[key] for key in ("difference", "difference_interval")}}
    record = {"format_version": FORMAT_VERSION, "keys": keys.split("+"), "rows": rows}
    write_atomically(folder / "comparison.json", json.dumps(record, indent=1))
    print(f"{keys}: success AUC with 95% bootstrap intervals over {len(sequences)} sequences")
    for row in rows:
        own = "{:5.1f} [{:.1f}, {:.1f}]".format(row["auc"], *row["interval"])
        paired = "{:+5.1f} [{:+.1f}, {:+.1f}]".format(row["difference"], *row["difference_interval"])
        print(f"  {row['value']:<12}{own}" + (f"   against {values[0]}: {paired}" if row is not rows[0] else ""))
        if start := row.get("start", {}):
            paired = "{:+.1f} [{:+.1f}, {:+.1f}]".format(start["difference"], *start["difference_interval"])
            low, high = start["difference_interval"]
            word = "better" if low > 0 else "WORSE" if high < 0 else "no better"
            print(f"  {'':<12}against its starting model's {start['auc']:.1f}: {paired}, {word}")
    return 0


def summarize(scores: dict[str, dict[str, float]]) -> list[dict[str, Any]]:
    """Each value's mean AUC, and its difference from the first value's, paired by sequence."""
    first = np.array(list(next(iter(scores.values())).values()))
    rows = []
    for value, by_sequence in scores.items():
        aucs = np.array(list(by_sequence.values()))
        own = {"auc": float(np.nanmean(aucs)), "interval": bootstrap_interval(aucs)}
        paired = {
            "difference": float(np.nanmean(aucs - first)),
            "difference_interval": bootstrap_interval(aucs - first),
        }
        rows.append({"value": value, **own, **paired, "sequences": by_sequence})
    return rows
