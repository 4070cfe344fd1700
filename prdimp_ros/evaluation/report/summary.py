"""The report's content, as it is written to report.json."""

import math
from typing import Any

import numpy as np

from prdimp_ros import __version__
from prdimp_ros.evaluation import metrics
from prdimp_ros.evaluation.restarts import EAO_LENGTHS, expected_overlap_curve
from prdimp_ros.evaluation.runner import Outcome
from prdimp_ros.evaluation.scoring import Scored, confidence_and_hits, figures, identity_and_hits, mean_curves
from prdimp_ros.evaluation.variety import KINDS

FORMAT_VERSION = 1
_AXES = {
    "success": metrics.OVERLAP_THRESHOLDS,
    "precision": metrics.PIXEL_THRESHOLDS,
    "normalized_precision": metrics.NORMALISED_THRESHOLDS,
    "expected_overlap": EAO_LENGTHS,
}
_EAO_RESAMPLES = 1000


def summarize(outcomes: list[Outcome], trackers: dict[str, dict[str, Any]], **facts: Any) -> dict[str, Any]:
    """Overall figures cover the sequences that every tracker finished, so that they can be compared."""
    names = [name for name in trackers if any(name in outcome.runs for outcome in outcomes)]
    shared = [outcome for outcome in outcomes if names and all(name in outcome.runs for name in names)]
    runs = {name: [outcome.runs[name] for outcome in shared] for name in names if shared}
    videos = [outcome.video for outcome in shared]
    return _plain(
        {
            "format": "prdimp-report",
            "format_version": FORMAT_VERSION,
            "prdimp_version": __version__,
            **facts,
            "model_labelled": _model_labelled(outcomes),
            "compared_sequences": len(shared),
            "compared_videos": len(set(videos)),
            "trackers": {name: _tracker(trackers[name], runs[name], runs[names[0]], videos) for name in runs},
            "groups": [_group(key, group, names) for key, group in _groups(shared).items()],
            "sequences": [_sequence(outcome) for outcome in outcomes],
        }
    )


def _model_labelled(outcomes: list[Outcome]) -> dict[str, Any] | None:
    """Of the scored boxes, those that a model made. None if there are none."""
    runs = [next(iter(outcome.runs.values()))[0] for outcome in outcomes if outcome.runs]
    if not (made := sum(int((run.labels.by_model & run.judged).sum()) for run in runs)):
        return None
    scored = sum(int((run.judged & ~run.labels.absent).sum()) for run in runs)
    warning = (
        f"{made:,} of the {scored:,} scored boxes are model-labelled. Such labels flatter the tracker: they share a "
        "model's mistakes, and tend to lack the frames that it found hard. Expect lower figures on a person's labels."
    )
    return {"boxes": made, "scored_boxes": scored, "warning": warning}


def _by_seed(runs: list[list[Scored]]) -> list[list[Scored]]:
    """From seeds within sequences to sequences within seeds. Fewer repetitions are taken again in turn."""
    return [[seeds[seed % len(seeds)] for seeds in runs] for seed in range(max(map(len, runs)))]


def _averaged(each: list[dict[str, float]]) -> dict[str, float]:
    return {key: metrics.mean([one[key] for one in each]) for key in each[0]}


def _groups(outcomes: list[Outcome]) -> dict[tuple[str, str | None], list[Outcome]]:
    """By kind of run. Crowds differ too much to be pooled, so each of them is a group."""
    groups: dict[tuple[str, str | None], list[Outcome]] = {}
    for outcome in sorted(outcomes, key=lambda outcome: KINDS.index(outcome.kind)):
        groups.setdefault((outcome.kind, outcome.video if outcome.kind == "crowd" else None), []).append(outcome)
    return groups


def _group(key: tuple[str, str | None], outcomes: list[Outcome], names: list[str]) -> dict[str, Any]:
    videos, trackers = [outcome.video for outcome in outcomes], {}
    for name in names:
        runs = [outcome.runs[name] for outcome in outcomes]
        each = [figures(seed) for seed in _by_seed(runs)]
        trackers[name] = {"figures": _averaged(each), "intervals": _intervals(runs, videos)}
    return {"kind": key[0], "video": key[1], "runs": len(outcomes), "trackers": trackers}


def _intervals(runs: list[list[Scored]], videos: list[str]) -> dict[str, Any]:
    if runs[0][0].restarts:
        return {}
    ratios = [[run.conduct.ratios() for run in seeds] for seeds in runs]
    pairs = {key: np.array([np.array([s[key] for s in seeds]).mean(0) for seeds in ratios]) for key in ratios[0][0]}
    identity = {key: metrics.ratio_interval(both[:, 0], both[:, 1], videos) for key, both in pairs.items()}
    return {"success_auc": metrics.bootstrap_interval(_aucs(runs), videos=videos), **identity}


def _tracker(
    description: dict[str, Any], runs: list[list[Scored]], first: list[list[Scored]], videos: list[str]
) -> dict[str, Any]:
    by_seed, restarts = _by_seed(runs), runs[0][0].restarts
    each, pooled = [figures(seed) for seed in by_seed], [run for seed in by_seed for run in seed]
    if restarts:
        curves = {"expected_overlap": expected_overlap_curve([run.restart_score for run in pooled])}
    else:
        curves = mean_curves(pooled)
    headline = "eao" if restarts else "success_auc"
    interval, difference = _eao_intervals(runs, first) if restarts else _auc_intervals(runs, first, videos)
    return {
        "description": description,
        "figures": _averaged(each),
        "headline": {
            "figure": headline,
            "by_seed": [one[headline] for one in each],
            "interval": interval,
            "difference_interval": None if runs is first else difference,
        },
        "intervals": _intervals(runs, videos),
        "curves": {name: {"x": _AXES[name], "y": values} for name, values in curves.items()},
        "reliability": _reliability(*confidence_and_hits(pooled)),
        "identity_reliability": _reliability(*identity_and_hits(pooled)),
    }


def _reliability(stated: np.ndarray, hits: np.ndarray) -> dict[str, Any] | None:
    are_probabilities = len(stated) and ((stated >= 0) & (stated <= 1)).all()
    return metrics.reliability_bins(stated, hits)._asdict() if are_probabilities else None


def _aucs(runs: list[list[Scored]]) -> np.ndarray:
    return np.array([np.mean([run.curves["success"] for run in seeds]) for seeds in runs])


def _auc_intervals(runs: list[list[Scored]], first: list[list[Scored]], videos: list[str]) -> tuple[Any, Any]:
    own, base = _aucs(runs), _aucs(first)
    return metrics.bootstrap_interval(own, videos=videos), metrics.bootstrap_interval(own - base, videos=videos)


def _eao_intervals(runs: list[list[Scored]], first: list[list[Scored]]) -> tuple[Any, Any]:
    """EAO is no mean over sequences, so it is computed anew for each resample of them."""
    draws = np.random.default_rng(0).integers(len(runs), size=(_EAO_RESAMPLES, len(runs)))

    def resampled(tracker: list[list[Scored]]) -> np.ndarray:
        by_seed = [[run.restart_score for run in seed] for seed in _by_seed(tracker)]
        curves = (expected_overlap_curve([seed[i] for seed in by_seed for i in draw]) for draw in draws)
        return np.array([metrics.mean(curve) for curve in curves])

    def interval(values: np.ndarray) -> Any:
        values = values[~np.isnan(values)]
        return np.quantile(values, [0.025, 0.975]) if len(values) and len(runs) > 1 else (math.nan, math.nan)

    own = resampled(runs)
    return interval(own), interval(own - (own if first is runs else resampled(first)))


def _sequence(outcome: Outcome) -> dict[str, Any]:
    number = outcome.number
    trackers = {
        name: {
            "figures": _averaged([figures([run]) for run in runs]),
            "breaks": [
                {"first": number(b.first), "last": number(b.last), "reason": b.reason} for b in outcome.breaks[name]
            ],
            "swaps": [
                {key: number(frame) for key, frame in strip.swap._asdict().items()}
                for strip in outcome.swaps.get(name, [])
            ],
        }
        for name, runs in outcome.runs.items()
    }
    for name, track in outcome.world.items():
        trackers[name]["world"] = {"frame_id": track.frame_id, **track.figures()}
    facts = {"name": outcome.name, "video": outcome.video, "kind": outcome.kind}
    facts |= {"model_labelled_boxes": (_model_labelled([outcome]) or {"boxes": 0})["boxes"]}
    return {**facts, "trackers": trackers, "errors": outcome.errors, "warnings": outcome.notes}


def _plain(value: Any) -> Any:
    """JSON's own types, with null for what was not measured."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | list | tuple):
        return [_plain(inner) for inner in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
