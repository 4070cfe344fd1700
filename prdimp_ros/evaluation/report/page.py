"""The report as one HTML page that needs no other file and runs no script."""

import base64
import json
from html import escape
from typing import Any

import numpy as np

from prdimp_ros.evaluation.breaks import Break, SwapStrip
from prdimp_ros.evaluation.metrics import ReliabilityBins
from prdimp_ros.evaluation.report import plots, tables
from prdimp_ros.evaluation.report.failures import (
    SHORTEST_FAILURE,
    Failure,
    break_words,
    failures_of,
    span,
    swap_subject,
)
from prdimp_ros.evaluation.report.map import map_plot
from prdimp_ros.evaluation.report.tables import FIGURES, TextTable
from prdimp_ros.evaluation.runner import Outcome
from prdimp_ros.evaluation.scoring import Scored
from prdimp_ros.evaluation.track import Event

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff; max-width: 1320px;
  margin: 1.5em auto; padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc } h3 { margin: 1.5em 0 .2em } p { margin: .4em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
td, th { padding: 2px 10px; text-align: right; white-space: pre } tr > :first-child { text-align: left }
th[colspan] { background: #eef1f4 } .wide { overflow-x: auto } svg, img { max-width: 100%; height: auto }
.row { display: flex; flex-wrap: wrap; gap: 10px; align-items: flex-start } figure { margin: 0; width: 288px }
figcaption, .note { color: #555; font-size: 13px } .error { color: #b2182b } li, pre { white-space: pre-wrap }
.plots { flex: 1 1 360px } i { display: inline-block; width: 14px; height: 9px; margin: 0 4px 0 10px }
a { color: #0072b2 } .phone { display: none } .row > * { min-width: 0; max-width: 100% }
summary { cursor: pointer; padding: 5px 0 } .run { border-bottom: 1px solid #eee } .run[open] { padding-bottom: 1em }
@media (max-width: 800px) {
  .phone { display: block } .desk { display: none } h1 { font-size: 22px } figure { width: calc(50% - 5px) }
  table { font-size: 13px; width: 100% } td, th { padding: 2px 5px } th { white-space: normal } .wide { width: 100% }
  tr > :first-child:not([colspan]) { white-space: normal; overflow-wrap: anywhere; min-width: 9.5em;
    position: sticky; left: 0; background: #fff }
  tr { border-bottom: 1px solid #eee }
}
"""
_CURVES = {
    "success": ("success_auc", ("Success", "Overlap threshold", "Share of frames")),
    "precision": ("precision", ("Precision", "Centre error (px)", "Share of frames")),
    "normalized_precision": (
        "normalized_precision",
        ("Normalised precision", "Centre error over true size", "Share of frames"),
    ),
    "expected_overlap": ("eao", ("Expected overlap", "Sequence length", "Average overlap")),
}
_RELIABILITIES = {
    "": ("Reliability", "Confidence", "Share with IoU > 0.5"),
    "identity_": ("Reliability of identity", "Identity", "Share with IoU > 0.1"),
}
_KEY = {"overlap": plots.COLOURS[0], "confidence": plots.COLOURS[3], "target absent": plots.ABSENT_COLOUR}
_TIMELINE_FIGURES = ("success_auc", "accuracy", "failures", "wrong", "confidence", "ms_p50")
_LISTED_RUNS, _LISTED_FAILURES = 15, 3  # in the list and in each of its lines, so that it fits a screen or two


def html_page(report: dict[str, Any], outcomes: list[Outcome]) -> str:
    title = escape(f"Tracking on {report['name']}")
    descriptions = {name: tracker["description"] for name, tracker in report["trackers"].items()}
    warnings = list(dict.fromkeys(line for sequence in report["sequences"] for line in sequence["warnings"]))
    failures = [_failures(outcome) for outcome in outcomes]
    runs = [_run(index, outcome, report, failures[index]) for index, outcome in enumerate(outcomes)]
    worst_first = sorted(range(len(runs)), key=lambda index: failures[index][:1], reverse=True)
    failed = [runs[index] for index in worst_first if failures[index]]
    others = [run for run, own in zip(runs, failures, strict=True) if not own]
    parts = [
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">""",
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<p class="note">{escape(tables.scope(report))}</p>',
        f'<p class="error">{escape(made["warning"])}</p>' if (made := report.get("model_labelled")) else "",
        _list("Not scored", tables.errors(report), "error"),
        f"<h2>Failures: {f'{len(failed)} of {len(runs)}' if failed else 'none'}</h2>",
        f'<p class="note">Swaps, and breaks of {SHORTEST_FAILURE} frames or more; the worst come first.</p>',
        *failed[:_LISTED_RUNS],
        _folded(f"{len(failed) - _LISTED_RUNS} more runs with failures", "".join(failed[_LISTED_RUNS:])),
        _list("Warnings", warnings, "note"),
        _world(report, outcomes),
        "<h2>Figures</h2>",
        _table(groups) if (groups := tables.group_table(report)) else "",
        '<div class="row">',
        _table(tables.overall_table(report)) if report["trackers"] else "",
        f'<div class="row plots">{"".join(_plots(report))}</div></div>',
        "<h2>Runs</h2>" * (len(runs) > 1 or bool(others)),
        _folded("Table of all runs", _table(tables.sequence_table(report), linked=True)) if len(runs) > 1 else "",
        _folded(f"{len(others)} without a failure", "".join(others)) if len(runs) > 1 else "".join(others),
        f"<h2>What was run</h2><details><summary>prdimp {escape(report['prdimp_version'])}</summary>",
        f"<pre>{escape(json.dumps(descriptions, indent=2, ensure_ascii=False))}</pre>",
        "</details></body></html>\n",
    ]
    return tables.printable("\n".join(parts))


def _list(title: str, lines: list[str], kind: str) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f'<h3>{title}</h3><ul class="{kind}">{items}</ul>' if lines else ""


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>" if content else ""


def _table(table: TextTable, linked: bool = False) -> str:
    rows = ["".join(f"<th>{escape(cell)}</th>" for cell in table.header)]
    for index, (first, *rest) in enumerate(table.rows):
        label = f'<a href="#sequence-{index}">{escape(first)}</a>' if linked else escape(first)
        cells = "".join(f"<td>{cell}</td>" for cell in (label, *map(escape, rest)))
        rows.append(cells if rest else f'<th colspan="{len(table.header)}">{label}</th>')
    return f'<div class="wide"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div>'


def _world(report: dict[str, Any], outcomes: list[Outcome]) -> str:
    if (table := tables.world_table(report)) is None:
        return ""
    maps = [
        map_plot(each.name, {name: each.world.get(name) for name in table.header[1:]})
        for each in outcomes
        if each.world
    ]
    return f'<h2>In the world</h2><div class="row">{_table(table)}<div class="row plots">{"".join(maps)}</div></div>'


def _plots(report: dict[str, Any]) -> list[str]:
    trackers, drawn = report["trackers"], []

    def label(name: str, key: str) -> str:
        return f"{name} ({FIGURES[key].spell(trackers[name]['figures'][key])})"

    for curve, (key, titles) in _CURVES.items():
        if any(tracker["figures"].get(key) is not None for tracker in trackers.values()):
            ys = {label(name, key): tracker["curves"][curve]["y"] for name, tracker in trackers.items()}
            drawn.append(plots.curve_plot(titles, next(iter(trackers.values()))["curves"][curve]["x"], ys))
    for prefix, titles in _RELIABILITIES.items():
        stored = {name: tracker.get(f"{prefix}reliability") for name, tracker in trackers.items()}
        if any(stored.values()):
            bins = {label(n, f"{prefix}calibration_error"): own and ReliabilityBins(**own) for n, own in stored.items()}
            drawn.append(plots.reliability_diagram(bins, titles))
    return drawn


def _failures(outcome: Outcome) -> list[Failure]:
    """Of all trackers, worst first."""
    found = [
        failure._replace(words=f"{name}: " * (len(outcome.runs) > 1) + failure.words)
        for name in outcome.runs
        for failure in failures_of(outcome, name)
    ]
    return sorted(found, reverse=True)


def _run(index: int, outcome: Outcome, report: dict[str, Any], failures: list[Failure]) -> str:
    """One line that unfolds. A report's only run is open."""
    words = [f'<span class="{"error" * f.is_swap}">{escape(f.words)}</span>' for f in failures[:_LISTED_FAILURES]]
    words += [f"{len(failures) - _LISTED_FAILURES} more"] * (len(failures) > _LISTED_FAILURES)
    key = "".join(f'<i style="background:{c}"></i>{word}' for word, c in (_KEY | plots.STATE_COLOURS).items())
    return (
        f'<details class="run"{" open" * (len(report["sequences"]) == 1)}>'
        f"<summary><strong>{escape(outcome.name)}</strong> {'; '.join(words)}</summary>"
        f'<div id="sequence-{index}">{_tracks(outcome, report["sequences"][index])}</div>'
        f'<p class="note">By frame:{key}. In pictures, the label is cyan and the tracker orange.</p></details>'
    )


def _tracks(outcome: Outcome, summary: dict[str, Any]) -> str:
    parts = []
    parts += [f'<p class="error">{escape(f"{name}: {error}")}</p>' for name, error in outcome.errors.items()]
    for name, (run, *other_seeds) in outcome.runs.items():
        figures, breaks, track = summary["trackers"][name]["figures"], outcome.breaks[name], run.track
        facts = [
            f"{FIGURES[k].label} {FIGURES[k].spell(figures[k])}"
            for k in _TIMELINE_FIGURES
            if figures.get(k) is not None
        ]
        facts += [f"Breaks {len(breaks)}"] + ["the first seed is drawn"] * bool(other_seeds)
        parts.append(f'<p>{escape(name)} <span class="note">{escape(" · ".join(facts))}</span></p>')
        states = np.where(track.events == Event.DROPPED, "dropped", track.states)
        for screen, width in ("desk", 1296), ("phone", 360):
            drawn = plots.timeline(run.overlaps, track.confidence, states, run.labels.absent, width, outcome.numbers)
            parts.append(f'<div class="{screen}">{drawn}</div>')
        strips = [strip for strip in outcome.swaps.get(name, []) if strip.pictures]
        parts += [_strip(strip, run, outcome) for strip in strips]
        others = [b for b in breaks if not any(s.swap.before <= b.first <= s.swap.first for s in strips)]
        pictures = [_break(stretch, run, outcome) for stretch in sorted(others, key=lambda b: b.first)]
        parts.append(f'<div class="row">{"".join(pictures)}</div>')
    return "".join(parts)


def _strip(strip: SwapStrip, run: Scored, outcome: Outcome) -> str:
    pictures = [
        _figure(jpeg, f"Frame {outcome.number(frame)}: {run.track.states[frame] or 'a box'}", run, frame)
        for frame, jpeg in sorted(strip.pictures.items())
    ]
    title = f"Swap: something else is claimed in {span(outcome, strip.swap)} ({swap_subject(strip.swap, run)})"
    return f'<p class="error">{title}</p><div class="row">{"".join(pictures)}</div>'


def _break(stretch: Break, run: Scored, outcome: Outcome) -> str:
    if stretch.picture is None:
        return ""
    words = f"{span(outcome, stretch).capitalize()}: {break_words(stretch, run)}"
    return _figure(stretch.picture, words, run, stretch.first)


def _figure(jpeg: bytes, words: str, run: Scored, frame: int) -> str:
    confidence = run.track.confidence[frame]
    caption = escape(words) + ("" if np.isnan(confidence) else f", confidence {confidence:.2f}")
    source = f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
    return f'<figure><img alt="{escape(words)}" src="{source}"><figcaption>{caption}</figcaption></figure>'
