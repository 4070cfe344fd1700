"""What the terminal says about a check, from its record."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from prdimp_ros.training.check import MODEL, RECORD, TUNED
from prdimp_ros.training.holdout import Cut
from prdimp_ros.training.verdict import DECISIVE, Verdict

TOO_LITTLE = (
    "there is too little footage that training has not seen. Give other sequences as validation.NAME.path, "
    "or start a new run.output with at least 250 labelled frames"
)
_MOST_NAMES = 8
_ROWS = {  # title, scale and decimals
    "success_auc": ("success AUC", 100, 1),
    "followed": ("followed, %", 100, 1),
    "wrong": ("wrong claims, %", 100, 1),
    "calibration_error": ("calibration error", 1, 3),
}
_CALIBRATIONS = {
    "carried_over": "It has the starting model's calibration.",
    "fitted": "It had no calibration, so one was then fitted to the held-out clips. No figure here tests that fit.",
    "none": "It is NOT CALIBRATED: the held-out clips cannot support a fit. See `prdimp calibrate` and its --stress.",
}


def held_out_text(cuts: Sequence[Cut]) -> str:
    parts = [
        f"{cut.name} from frame {cut.held} on (training ends at frame {cut.trained - 1})" if cut.trained else cut.name
        for cut in cuts[:_MOST_NAMES]
    ]
    return ", ".join(parts) + f" and {len(cuts) - _MOST_NAMES} more" * (len(cuts) > _MOST_NAMES)


def check_text(record: Mapping[str, Any], output: Path) -> str:
    lines = [*_table(record), ""] if record["figures"] else []
    lines += [f"Left out, as it cannot be read: {fault}" for fault in record["unreadable"]]
    if record["earlier_model"]:
        lines.append(f"The earlier {MODEL} is kept as {record['earlier_model']}.")
    lines.append(_verdict(record))
    if record["model"] == "tuned":
        lines.append(f"{output / MODEL} is the new model. {_CALIBRATIONS[record['calibration']]}")
    else:
        calibration = _CALIBRATIONS[record["calibration"]] * (record["calibration"] != "carried_over")
        lines.append(f"{output / MODEL} therefore has the STARTING model's weights. {calibration}".strip())
        lines.append(f"The new ones are in {output / TUNED}.")
    return "\n".join([*lines, f"The record of this check is {output / RECORD}."])


def _table(record: Mapping[str, Any]) -> list[str]:
    lines = [
        f"Held out: {held_out_text([Cut(**cut) for cut in record['held_out']])}.",
        f"Both models tracked {record['frames']} labelled frames of that, in {len(record['clips'])} clips:",
        f"  {'':<19}{'before':>8}{'after':>8}{'change':>8}   95% interval",
    ]
    for key, (title, scale, decimals) in _ROWS.items():
        before, after, low, high = (record["figures"][key][name] for name in ("before", "after", "low", "high"))
        change = None if None in (before, after) else after - before
        values = zip((before, after, change, low, high), ("", "", "+", "+", "+"), strict=True)
        cells = ["-" if value is None else f"{scale * value:{sign}.{decimals}f}" for value, sign in values]
        lines.append("  {:<19}{:>8}{:>8}{:>8}   [{}, {}]".format(title, *cells))
    if record["interval_over"] != "videos":
        videos = "one video" if record["videos"] == 1 else f"{record['videos']} videos"
        lines.append(f"The intervals are over stretches of only {videos}. Other footage may differ by more.")
    if any(cut["trained"] for cut in record["held_out"]):
        lines.append("The new model trained on the earlier part of the same footage, which flatters it.")
    if made := record["model_labelled_frames"]:
        lines.append(
            f"{made} of the {record['frames']} frames are model-labelled. Such labels flatter the starting model: "
            "they share its mistakes, and can hide a real gain."
        )
    if not record["calibrated_when_judged"]:
        lines.append("A model had no calibration when it tracked, so its confidence was no probability.")
    elif "calibration_error" in record["clearly_worse"]:
        lines.append("The new model's confidence is clearly less true. `prdimp calibrate` can fit it again.")
    return lines


def _verdict(record: Mapping[str, Any]) -> str:
    lost = " and ".join(_ROWS[key][0].removesuffix(", %") for key in record["clearly_worse"] if key in DECISIVE)
    return {
        Verdict.BETTER: "The new model is BETTER on the held-out footage: its gain in AUC is more than noise.",
        Verdict.NO_BETTER: "The new model is NO BETTER on the held-out footage, as far as that can show.",
        Verdict.WORSE: f"The new model is WORSE on the held-out footage, in {lost}.",
        Verdict.UNJUDGED: f"The new model is NOT JUDGED, and may be worse: {TOO_LITTLE}.",
    }[Verdict(record["verdict"])]
