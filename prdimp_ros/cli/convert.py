"""`prdimp convert`: any model to our format, or to ONNX."""

import argparse
import dataclasses
from pathlib import Path

from prdimp_ros.errors import ModelError
from prdimp_ros.models.weights import load_model, save_model
from prdimp_ros.options import override, parse_assignments

SUFFIXES = (".safetensors", ".onnx")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="`lite`, a model file, or one of the authors' checkpoints")
    parser.add_argument("output", metavar="OUT", type=Path, help=f"the file to write: {' or '.join(SUFFIXES)}")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="store a tracker setting in the model file; repeatable",
    )


def run(args: argparse.Namespace) -> int:
    output = args.output.expanduser()
    suffix = output.suffix.lower()
    if suffix not in SUFFIXES:
        raise ModelError(f"the output's name must end in {' or '.join(SUFFIXES)}, unlike {str(output)!r}")
    if output.is_dir():
        raise ModelError(f"the output {output} is a folder")
    changes = parse_assignments(args.set)
    model = load_model(args.source)
    model = dataclasses.replace(model, settings=override(model.settings, changes))
    if suffix == ".onnx":
        from prdimp_ros.runtime.export import export_onnx

        for path in export_onnx(model, output)[1:]:
            print(f"wrote {path}")
    else:
        from prdimp_ros.models.build import load_network

        load_network(model)  # a file that could not be tracked with is never written
        save_model(model, output)
    print(f"wrote {output}: {model.architecture.trunk}, {model.patch_size} px patches")
    return 0
