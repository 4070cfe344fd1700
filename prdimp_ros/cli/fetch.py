"""`prdimp fetch`."""

import argparse
import shutil
from pathlib import Path

from prdimp_ros.files import Batch
from prdimp_ros.segmentation import source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", choices=["sam"], help=f"{source.NAME}, 156 MB, from Hugging Face")
    parser.add_argument("--output", type=Path, help="also copy it to this folder, for the setting sam_folder")


def run(args: argparse.Namespace) -> int:
    folder = source.cached(may_download=True)
    if args.output:
        with Batch() as batch:
            for name in source.FILES:
                with batch.path(args.output / name) as scratch:
                    shutil.copyfile(folder / name, scratch)
    print(f"SAM is in {args.output or folder}")
    return 0
