"""`prdimp recovery`."""

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from prdimp_ros.cli.common import add_tracker_arguments, make_tracker
from prdimp_ros.errors import DataError
from prdimp_ros.evaluation.recovery import CASES, DEADLINE, GAP, LEAD_IN, attempt, is_long_enough
from prdimp_ros.io.datasets import find_sequences


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", type=Path, help="a folder of at least two labelled sequences")
    add_tracker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    sequences = [sequence for sequence in find_sequences(args.data) if is_long_enough(sequence)]
    if len(sequences) < 2:
        raise DataError(
            f"{args.data} needs two sequences that show their target at first and after frame {LEAD_IN + GAP}"
        )
    # Neighbours in the list are often parts of one video, so the other scene comes from far along it.
    pairs = [(s, sequences[(i + len(sequences) // 2) % len(sequences)]) for i, s in enumerate(sequences)]
    tracker, total = make_tracker(args), 0
    print(f"{f'For {GAP} frames':<48}{'recovered':>10}{'median frames':>15}{'false claims':>14}")
    for case, meaning in CASES.items():
        attempts = [attempt(tracker, *pair, case) for pair in tqdm(pairs, case, disable=None, leave=False)]
        delays = [a.frames_to_recover for a in attempts if a.frames_to_recover is not None]
        claims, total = sum(a.false_claims for a in attempts) / GAP / len(pairs), total + len(delays)
        median = f"{np.median(delays):g}" if delays else "-"
        print(f"{meaning:<48}{f'{len(delays)}/{len(pairs)}':>10}{median:>15}{claims:>14.1%}")
    print(f"Recovered within {DEADLINE} frames: {total / len(CASES) / len(pairs):.1%}")
    return 0
