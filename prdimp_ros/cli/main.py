"""The `prdimp` command."""

import argparse
import errno
import importlib
import logging
import sys
from collections.abc import Sequence
from contextlib import suppress

from prdimp_ros import __version__
from prdimp_ros.errors import PrdimpError
from prdimp_ros.signals import interrupt, on_stop_request, silence, silence_closed_streams

# Each is a module of this folder with `add_arguments(parser)` and `run(args) -> int`.
COMMANDS = {
    "track": "follow a target through a video, an image folder, a bag or a camera",
    "label": "label a video: you mark a few frames, and the tracker and SAM fill in the rest",
    "eval": "score trackers on bags, benchmarks and sequence folders",
    "train": "train or fine-tune a model",
    "compare": "train with each regression model or label deviation, and score the results",
    "calibrate": "fit a model's confidence and covariance to labelled sequences",
    "recovery": "interrupt labelled sequences, and count how often the target is found again",
    "convert": "convert a checkpoint to a model file or to ONNX",
    "fetch": "download SAM, for taps, the second opinion and labelling",
    "bench": "measure speed and memory",
}
_INTERRUPTED, _UNREAD = 130, 141  # the statuses that shells give for SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with on_stop_request(interrupt):
            status = _run(words)
            print(end="", flush=True)  # so that a failure is met here, and not as Python exits
        return status
    except (PrdimpError, OSError) as error:
        if silence_closed_streams() and getattr(error, "errno", None) in (errno.EPIPE, errno.EIO):
            return _UNREAD
        with suppress(OSError):
            print(f"prdimp {words[0]}: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:
                silence(stream)


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="prdimp", description="PrDiMP visual tracking.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # only the chosen command pays for its imports
            command = importlib.import_module(f"prdimp_ros.cli.{name}")
            command.add_arguments(subparser)
            # Unlike the main parser, this takes KEY=VALUE words on both sides of an option.
            args = subparser.parse_intermixed_args(words[1:], argparse.Namespace(command=name))
    if not words or words[0] not in COMMANDS:
        parser.parse_args(words)  # prints help, the version or an error, and exits
        parser.error("the command must come first")
    logging.basicConfig(format="prdimp: %(message)s")
    logging.getLogger("prdimp_ros").setLevel(logging.INFO)
    return command.run(args)
