"""A report's tables as rows of text, for the terminal and the page alike."""

import unicodedata
from typing import Any, NamedTuple


class Figure(NamedTuple):
    key: str
    label: str
    form: str = "%"
    """A format; `%` is a share shown out of 100."""

    def spell(self, value: float | None, sign: str = "") -> str:
        if value is None:
            return "-"
        return f"{100 * value:{sign}.1f}" if self.form == "%" else f"{value:{sign}{self.form}}"


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    """A row of one cell is a heading."""


_WORLD_FIGURES = (
    Figure("error_median", "Error, median (m)", ".2f"),
    Figure("error_rms", "Error, root mean square (m)", ".2f"),
    Figure("error_p95", "Error, 95th percentile (m)", ".2f"),
    Figure("error_over_range", "Error over range, median (%)"),
    Figure("velocity_error_rms", "Velocity error, root mean square (m/s)", ".2f"),
    Figure("coverage90", "Inside the 90% ellipse (%)"),
    Figure("frames", "Frames with a true pose", ".0f"),
    Figure("located", "Of those, with a fix (%)"),
    Figure("coasting", "Of the fixes, coasting (%)"),
)
GROUPS = {
    "Overlap and position (%)": (
        Figure("success_auc", "Success AUC"),
        Figure("op50", "Overlap precision at 0.5"),
        Figure("op75", "Overlap precision at 0.75"),
        Figure("precision", "Precision at 20 px"),
        Figure("normalized_precision", "Normalised precision at 0.2"),
        Figure("normalized_precision_auc", "Normalised precision, mean"),
        Figure("ao", "AO"),
        Figure("sr50", "SR at 0.5"),
        Figure("sr75", "SR at 0.75"),
        Figure("f_score", "Long-term F-score"),
    ),
    "With absent frames as misses, as the LaSOT and UAV123 toolkits count (%)": (
        Figure("toolkit_success_auc", "Success AUC, to compare with papers"),
        Figure("toolkit_precision", "Precision at 20 px"),
        Figure("toolkit_normalized_precision", "Normalised precision at 0.2"),
    ),
    "Identity": (
        Figure("followed", "Followed: tracking, and on the target (%)"),
        Figure("on_target", "Frames on the target (%)"),
        Figure("wrong", "Wrong claims (% of tracking frames)"),
        Figure("swaps_per_minute", "Swaps a minute", ".2f"),
        Figure("away_frames", "Frames with the target away", ".0f"),
        Figure("claimed_away", "  claimed as tracking (%)"),
        Figure("published_away", "  with any box published (%)"),
        Figure("returns", "Returns of the target", ".0f"),
        Figure("recovered", "  found again within 30 frames (%)"),
        Figure("recovery_frames", "  median frames to find it", ".3g"),
    ),
    "With restarts": (
        Figure("eao", "EAO", ".3f"),
        Figure("accuracy", "Accuracy", ".3f"),
        Figure("robustness", "Robustness (failures in 100 frames)", ".3f"),
        Figure("failures", "Failures", ".4g"),
    ),
    "Calibration": (
        Figure("calibration_error", "Expected calibration error", ".3f"),
        Figure("auroc", "AUROC of confidence for IoU > 0.5", ".3f"),
        Figure("identity_calibration_error", "Calibration error of identity", ".3f"),
        Figure("identity_auroc", "AUROC of identity for IoU > 0.1", ".3f"),
        Figure("coverage90", "Tracking, truth in the 90% region (%)"),
        Figure("log_likelihood", "Log-likelihood of the errors", ".2f"),
        Figure("constant_log_likelihood", "Log-likelihood, constant covariance", ".2f"),
        Figure("tracking_but_astray", "Tracking frames with IoU < 0.1 (%)"),
        Figure("absent_not_tracking", "Absent frames not tracking (%)"),
        Figure("hits_tracking", "Frames with IoU > 0.5 tracking (%)"),
    ),
    "States and timing": (
        Figure("frames", "Frames", ".0f"),
        Figure("labelled", "Labelled frames after the first", ".0f"),
        Figure("dropped", "Dropped frames", ".0f"),
        Figure("tracking", "Tracking (%)"),
        Figure("uncertain", "Uncertain (%)"),
        Figure("lost", "Lost (%)"),
        Figure("confidence", "Mean confidence", ".2f"),
        Figure("ms_p50", "Time a frame, median (ms)", ".1f"),
        Figure("ms_p99", "Time a frame, p99 (ms)", ".1f"),
    ),
}
FIGURES = {figure.key: figure for group in GROUPS.values() for figure in group}
_SAID_BY = {"tracking_but_astray": "wrong", "absent_not_tracking": "claimed_away"}
"""Figures that only repeat another, which the restart protocol lacks."""
_GROUP_COLUMNS = {
    "success_auc": "AUC",
    "followed": "Followed",
    "on_target": "On target",
    "wrong": "Wrong",
    "swaps_per_minute": "Swaps/min",
    "claimed_away": "Claimed away",
    "published_away": "Published away",
    "recovered": "Back",
    "hits_tracking": "Kept",
}


def overall_table(report: dict[str, Any]) -> TextTable:
    """A row for each figure that some tracker has."""
    trackers, rows = list(report["trackers"].values()), []
    measured = {key for tracker in trackers for key, value in tracker["figures"].items() if value is not None}
    for title, group in GROUPS.items():
        known = [f for f in group if f.key in measured and _SAID_BY.get(f.key) not in measured]
        if group[0].key == "toolkit_success_auc" and "away_frames" not in measured:
            continue  # they would repeat the figures above
        rows += [[title]] * bool(known)
        if title == "Calibration" and known and any(t["description"].get("calibrated") is False for t in trackers):
            words = {True: "yes", False: "no", None: "-"}
            rows.append(["Model has been calibrated", *(words[t["description"].get("calibrated")] for t in trackers)])
        for figure in known:
            rows.append([figure.label, *(figure.spell(t["figures"].get(figure.key)) for t in trackers)])
            if figure.key == trackers[0]["headline"]["figure"]:
                rows += _spread_rows(figure, report["trackers"])
    return TextTable(["", *report["trackers"]], rows)


def group_table(report: dict[str, Any]) -> TextTable | None:
    """A row for each kind of run and each crowd; None if there are only plain sequences."""
    groups, rows = report.get("groups", []), []
    if all(group["kind"] == "plain" for group in groups):
        return None
    for name in report["trackers"]:
        rows += [[name]] * (len(report["trackers"]) > 1)
        for group in groups:
            figures = group["trackers"][name]["figures"]
            cells = [FIGURES[key].spell(figures.get(key)) for key in _GROUP_COLUMNS]
            rows.append([group["video"] or group["kind"], str(group["runs"]), *cells])
    return TextTable(["Kind or crowd", "Runs", *_GROUP_COLUMNS.values()], rows)


def _spread_rows(figure: Figure, trackers: dict[str, Any]) -> list[list[str]]:
    def span(ends: list[float | None] | None, sign: str = "") -> str:
        return " to ".join(figure.spell(end, sign) for end in ends) if ends and None not in ends else "-"

    spreads = [tracker["headline"] for tracker in trackers.values()]
    seeds = [[value for value in spread["by_seed"] if value is not None] for spread in spreads]
    rows = [
        ["  95% interval over videos", *(span(spread["interval"]) for spread in spreads)],
        [f"  minus {next(iter(trackers))}, 95% interval", *(span(s["difference_interval"], "+") for s in spreads)],
        ["  range over seeds", *(span([min(values), max(values)] if values[1:] else None) for values in seeds)],
    ]
    return [row for row in rows if set(row[1:]) != {"-"}]


def sequence_figure(report: dict[str, Any]) -> Figure:
    """The one figure to list sequences by."""
    each = [t["figures"] for sequence in report["sequences"] for t in sequence["trackers"].values()]
    keys = (key for key in ("success_auc", "failures") if any(one.get(key) is not None for one in each))
    return FIGURES[next(keys, "tracking")]


def sequence_table(report: dict[str, Any]) -> TextTable:
    figure, names = sequence_figure(report), list(report["trackers"])

    def cell(sequence: dict[str, Any], name: str) -> str:
        result = sequence["trackers"].get(name)
        return figure.spell(result["figures"][figure.key]) if result else "failed"

    rows = [[sequence["name"], *(cell(sequence, name) for name in names)] for sequence in report["sequences"]]
    return TextTable([figure.label, *names], rows)


def errors(report: dict[str, Any]) -> list[str]:
    """A line for each fault, however many trackers met it."""
    lines = []
    for sequence in report["sequences"]:
        for problem in dict.fromkeys(sequence["errors"].values()):
            names = ", ".join(name for name, met in sequence["errors"].items() if met == problem)
            lines.append(f"{sequence['name']} ({names}): {problem}")
    return lines


def scope(report: dict[str, Any]) -> str:
    compared, total = report["compared_sequences"], len(report["sequences"])
    noun = "sequence" if all(s.get("kind", "plain") == "plain" for s in report["sequences"]) else "run"
    count = f"{total} {noun}{'s' * (total != 1)}" if compared == total else f"{compared} of {total} {noun}s"
    if (videos := report.get("compared_videos", compared)) != compared:
        count += f" in {videos} video{'s' * (videos != 1)}"
    labelled = sequence_figure(report).key != "tracking"
    ending = "" if labelled or world_table(report) else "; no labels beyond the first box, so no scores"
    detector = f", detections from {report['detections']['source']}" if report.get("detections") else ""
    return f"{count}, {report['layout']} layout, {report['protocol']} protocol{detector}{ending}"


def printable(text: str) -> str:
    """Without the control characters that a file's name could send to a terminal."""
    return "".join("?" if unicodedata.category(c) in ("Cc", "Cs") and c != "\n" else c for c in text)


def world_table(report: dict[str, Any]) -> TextTable | None:
    """None without true poses."""
    names = list(dict.fromkeys(name for sequence in report["sequences"] for name in sequence["trackers"]))
    rows = []
    for sequence in report["sequences"]:
        own = [sequence["trackers"].get(name, {}).get("world", {}) for name in names]
        if frame_id := next((each["frame_id"] for each in own if each), None):
            rows.append([f"{sequence['name']} in {frame_id}, from above"])
            rows += [[figure.label, *(figure.spell(each.get(figure.key)) for each in own)] for figure in _WORLD_FIGURES]
    return TextTable(["", *names], rows) if rows else None


def as_text(table: TextTable) -> str:
    rows = [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(len(row[i]) for row in rows if len(row) > 1) for i in range(len(table.header))]
    lines = []
    for first, *rest in rows:
        cells = "".join(f"  {cell:>{width}}" for cell, width in zip(rest, widths[1:], strict=False))
        lines.append(f"  {first:<{widths[0]}}{cells}" if rest else first)
    return "\n".join(lines)
