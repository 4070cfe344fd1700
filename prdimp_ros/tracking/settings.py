"""Every setting of the tracking loop. The defaults are PrDiMP-18's; a model file carries its own."""

from dataclasses import dataclass

from prdimp_ros.options import option, validate


@dataclass(frozen=True)
class TrackerSettings:
    mode: str = option("full", "`paper` turns off all that the paper's tracker lacks", choices=("full", "paper"))
    seed: int = option(0, "Seed of the first-frame augmentation and the box jitter", 0, 2**31 - 1)
    search_factor: float = option(5.0, "Side of the searched square, in target sizes", 2.0, 12.0)
    lost_peak: float = option(0.04, "The paper's lost threshold on the density's peak", 0.0, 1.0)

    def __post_init__(self) -> None:
        validate(self)
