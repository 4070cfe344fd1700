"""Writes the parts of the manual that come from the code: `docs/api.md`, and the table in `docs/settings.md`."""

import ast
import dataclasses
import enum
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from prdimp_ros.files import write_atomically
from prdimp_ros.models.weights import load_model
from prdimp_ros.options import options
from prdimp_ros.settings import RETIRED, TrackerSettings
from prdimp_ros.world import LocatorSettings

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- `make docs` writes the rest of this page from the code. -->\n"
API = {
    "Tracking": "Tracker update_together TrackerSettings Box Offers",
    "Results": "TrackResult State Prediction Mode Mask Density BoxDensity Evidence AssociationCosts Cues",
    "In the world": "world.Locator world.Fix world.LocatorSettings world.Camera world.TransformBuffer",
    "Errors": "PrdimpError errors.BoxError errors.ImageError errors.SettingError errors.ModelError errors.DeviceError "
    "errors.SamError errors.DataError errors.TargetFileError errors.TransformError errors.NoFixError",
    "Evaluating": "io.datasets.find_sequences evaluation.runner.run_model evaluation.metrics.bootstrap_interval",
}
"""All that the library offers, by section. Paths start below `prdimp_ros`."""


def call(name: str, function: Any) -> str:
    """Its signature as a caller writes it, without annotations."""
    kept = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return f"{name}{inspect.Signature(kept)}".replace("'", '"')


def own_docstring(value: Any) -> str:
    """Not the one that a dataclass or a named tuple makes up."""
    text = ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(value))).body[0])  # type: ignore[arg-type]
    if not text:
        raise SystemExit(f"{value.__qualname__} is in the API, and needs a docstring")
    return text


def fields(owner: type) -> Iterator[tuple[str, str]]:
    """Each field or member of an enumeration, with the string that follows it in the source."""
    (definition,) = ast.parse(inspect.getsource(owner)).body
    assert isinstance(definition, ast.ClassDef)
    for statement, following in pairwise([*definition.body, ast.Pass()]):
        if isinstance(statement, ast.AnnAssign | ast.Assign):
            name = ast.unparse(statement.target if isinstance(statement, ast.AnnAssign) else statement.targets[0])
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                yield name, inspect.cleandoc(str(following.value.value))
            elif not re.search(rf"`[^`]*\b{name}\b[^`]*`", own_docstring(owner)):
                raise SystemExit(f"{owner.__name__}.{name} is in the API, and needs a docstring")


def class_entry(owner: type) -> Iterator[str]:
    rows = [] if owner in (TrackerSettings, LocatorSettings) else list(fields(owner))
    members = {name: member for name, member in vars(owner).items() if not name.startswith("_")}
    rows += [(name, own_docstring(each.fget)) for name, each in members.items() if isinstance(each, property)]
    if rows:
        heading = "Member" if issubclass(owner, enum.Enum) else "Attribute"
        lines = (f"| `{name}` | {' '.join(text.split())} |" for name, text in rows)
        yield "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])
    for name, member in members.items():
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(owner, name)
            yield f"#### `{call(f'{owner.__name__}.{name}', method)}`\n\n{own_docstring(method)}"


def api_entries() -> Iterator[str]:
    for section, paths in API.items():
        yield f"## {section}"
        for path in paths.split():
            module, _, name = f"prdimp_ros.{path}".rpartition(".")
            value = getattr(importlib.import_module(module), name)
            is_called = inspect.isfunction(value) or ("__init__" in vars(value) and not dataclasses.is_dataclass(value))
            yield f"### `{name}`"
            if is_called or "." in path:
                lines = [f"from {module} import {name}"] if "." in path else []
                lines += [call(name, value)] if is_called else []
                yield "```text\n" + "\n".join(lines) + "\n```"
            yield own_docstring(value)
            if inspect.isclass(value):
                yield from class_entry(value)


def settings_table() -> str:
    lite, lines = load_model("lite").settings, ["| Setting | Default | `lite` | Values | Meaning |", "|---" * 5 + "|"]
    for each in options(TrackerSettings):
        values = ", ".join(each.choices) or ("" if each.low is None else f"{each.low} to {each.high}")
        if each.name not in RETIRED:
            lines.append(f"| `{each.name}` | {each.default} | {getattr(lite, each.name)} | {values} | {each.meaning} |")
    return "\n".join(lines)


def pages() -> dict[Path, str]:
    """Each page as it should be: what is written by hand down to `MARK`, and then what the code says."""
    generated = {DOCS / "api.md": "\n\n".join(api_entries()), DOCS / "settings.md": settings_table()}
    return {
        path: f"{path.read_text(encoding='utf-8').partition(MARK)[0]}{MARK}\n{text}\n"
        for path, text in generated.items()
    }


if __name__ == "__main__":
    for page, content in pages().items():
        write_atomically(page, content)
