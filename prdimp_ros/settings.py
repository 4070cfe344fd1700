"""Every setting of the tracking loop. The defaults are PrDiMP-18's; a model file carries its own."""

import functools
import re
from dataclasses import dataclass

from prdimp_ros.errors import SettingError
from prdimp_ros.options import option, options, validate

_UNUSED = "No longer used"
MOST_FAST_FRAMES = 3
MOST_REGIONS = 32


@functools.lru_cache(maxsize=16)
def regions(text: str) -> tuple[tuple[float, ...], ...]:
    """The setting `ignore` as rows of `x, y, w, h`. They may be parted by semicolons, new lines or brackets."""
    parts = [part for part in re.split(r"[;\n\[\]()]", text) if part.strip(", \t\r")]
    if len(parts) > MOST_REGIONS:
        raise SettingError(f"ignore has {len(parts)} regions, and the limit is {MOST_REGIONS}")
    return tuple(map(_region, parts))


def _region(text: str) -> tuple[float, ...]:
    try:
        x, y, w, h = region = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        raise SettingError(f"ignore takes regions as x,y,w,h; x,y,w,h, and {text.strip()[:80]!r} is not one") from None
    if not (w >= 1 and h >= 1 and abs(x) + abs(y) + w + h < 1e7):
        raise SettingError(f"ignore: the region {text.strip()[:80]} must be finite, and at least a pixel wide and high")
    return region


@dataclass(frozen=True)
class TrackerSettings:
    """A frozen set of settings, with an attribute for each one on the manual's page of settings."""

    mode: str = option("full", "`paper` turns off all that the paper's tracker lacks", choices=("full", "paper"))
    seed: int = option(0, "Seed of the first-frame augmentation and the box jitter", 0, 2**31 - 1)

    search_factor: float = option(5.0, "Side of the searched square, in target sizes", 2.0, 12.0)
    border: str = option(
        "repeat", "At the image's border, repeat its edge or move the square inside", choices=("repeat", "inside")
    )
    locator: str = option("peaks", _UNUSED, choices=("peaks", "motion"))
    lost_peak: float = option(0.04, "In the paper's mode, a lower peak of the density is a miss", 0.0, 1.0)
    motion_sigma: float = option(0.35, _UNUSED, 0.02, 5.0)
    motion_weight: float = option(3.0, _UNUSED, 0.0, 20.0)
    quality_weight: float = option(1.0, "How much `lite`'s predicted IoU counts beside the filter", 0.0, 10.0)
    first_filter_weight: float = option(0.0, "Share of the first frame's filter in a peak's strength", 0.0, 1.0)
    rival_penalty: float = option(2.0, _UNUSED, 0.0, 20.0)
    learn_margin: float = option(4.0, "Learn from peaks up to this many nats below the target's usual", 0.0, 50.0)
    miss_margin: float = option(8.0, _UNUSED, 0.0, 50.0)

    refinement: str = option(
        "ascent", "Climb the box density as in the paper, or take its mean", choices=("ascent", "sampling")
    )
    proposals: bool = option(True, "Sample round the box that `lite` proposes, not round the last size")
    ascent_steps: int = option(10, "Gradient steps on each box", 0, 100)
    ascent_length: float = option(0.0025, "Length of those steps", 0.0, 1.0)
    size_rate: float = option(0.7, "How far a sampled size moves toward the measured one", 0.01, 1.0)

    memory_size: int = option(50, "Samples kept, the first frame's 15 included; applies from the next box", 16, 200)
    learning_rate: float = option(0.01, "Weight of a new sample; twice this beside a strong distractor", 0.0001, 0.4)
    first_frame_weight: float = option(0.25, "Least total weight of the first frame's samples", 0.0, 1.0)
    update_every: int = option(
        20, "Update the filter on every nth full frame, if that is learned from; at once beside a distractor", 1, 1000
    )
    update_steps: int = option(2, "Optimiser steps in an update", 0, 20)

    search_patches: int = option(2, "Further patches a frame while in doubt; 0 turns the search off", 0, 16)
    search_after: int = option(
        3, "Frames in a row with over 10% belief that the target is missing, before the search starts", 1, 1000
    )
    found_margin: float = option(2.5, _UNUSED, 0.0, 50.0)
    confirm_frames: int = option(2, "Frames in which a find must be seen before it is claimed", 1, 30)

    tracking_above: float = option(0.75, "Identity at which the state becomes `tracking`", 0.0, 1.0)
    uncertain_below: float = option(0.55, "Identity under which `tracking` becomes `uncertain`", 0.0, 1.0)
    lost_below: float = option(0.05, "Identity under which the state becomes `lost`", 0.0, 1.0)
    lost_after: int = option(3, "Frames in a row under `lost_below`, or missed, that make it `lost`", 1, 1000)
    settled_above: float = option(0.75, "Belief from which a frame is settled, and learned from", 0.1, 1.0)

    glances: int = option(
        0, "Most frames in a row that a clear and lone target takes the fast path; 0 turns it off", 0, MOST_FAST_FRAMES
    )
    frozen_after: float = option(
        0.5, "Seconds of one repeated picture that make the state `uncertain`; 0 suits simulators", 0.0, 3600.0
    )
    second_opinion: str = option(
        "none", "`sam2` has SAM follow the target too, and weighs its agreement", choices=("none", "sam2")
    )
    second_opinion_every: int = option(2, "Ask SAM about every nth frame; live, as often as it is free", 1, 1000)
    sam_folder: str = option("", "A folder with SAM's files; empty takes them from Hugging Face's cache")
    wrap: bool = option(False, "The picture's left and right edges meet, as in a 360° panorama")
    ignore: str = option("", "Regions that the tracker must not see, in pixels: `x,y,w,h; x,y,w,h`")
    budget_ms: float = option(
        0.0, "Milliseconds a frame, beyond which searching and learning wait; 0 ignores the clock", 0.0, 60000.0
    )

    def __post_init__(self) -> None:
        if isinstance(self.ignore, list | tuple):  # a program has its boxes as numbers
            rows = (",".join(map(str, row)) if isinstance(row, list | tuple) else str(row) for row in self.ignore)
            object.__setattr__(self, "ignore", "; ".join(rows))
        validate(self)
        regions(self.ignore)
        if not self.lost_below <= self.uncertain_below <= self.tracking_above:
            raise SettingError(
                "the thresholds must rise from lost_below over uncertain_below to tracking_above, not "
                f"{self.lost_below}, {self.uncertain_below}, {self.tracking_above}"
            )


RETIRED = tuple(declared.name for declared in options(TrackerSettings) if declared.meaning == _UNUSED)
"""Settings of earlier releases that are still accepted."""
