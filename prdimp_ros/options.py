"""Settings declared once, as frozen dataclass fields with a meaning and a range.

ROS parameters, command-line overrides, recipes and the reference tables all derive from these.
"""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from prdimp_ros.errors import SettingError

Settings = TypeVar("Settings")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


@dataclasses.dataclass(frozen=True)
class Option:
    """One setting. Its type is that of its default: bool, int, float or str."""

    name: str
    default: Any
    meaning: str
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        """`value`, which may be text, as this setting's type and within its range."""
        kind = type(self.default)
        parsed = _as_kind(value, kind)
        if parsed is None:
            raise SettingError(f"{self.name} must be {_KINDS[kind]}, not {value!r}")
        if self.choices and parsed not in self.choices:
            raise SettingError(f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}")
        if self.low is not None and parsed < self.low:
            raise SettingError(f"{self.name} must be at least {self.low}, not {value}")
        if self.high is not None and parsed > self.high:
            raise SettingError(f"{self.name} must be at most {self.high}, not {value}")
        return parsed


def _as_kind(value: Any, kind: type) -> Any:
    if kind is bool:
        return value if isinstance(value, bool) else _TRUTH.get(str(value).strip().lower())
    if kind is str:
        return value if isinstance(value, str) else None
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        return None
    return kind(number)


def option(
    default: Any, meaning: str, low: float | None = None, high: float | None = None, choices: Iterable[str] = ()
) -> Any:
    """Declare a field of a settings dataclass."""
    facts = {"meaning": meaning, "low": low, "high": high, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata=facts)


def same_option(settings: Any, name: str) -> Any:
    """Declare a field as another settings dataclass has it."""
    declared = settings.__dataclass_fields__[name]
    return dataclasses.field(default=declared.default, metadata=declared.metadata)


def options(settings: Any) -> list[Option]:
    """The options that a settings dataclass, or an instance of it, declares."""
    return [Option(f.name, f.default, **f.metadata) for f in dataclasses.fields(settings) if f.metadata]


def validate(settings: Any) -> None:
    """Check and normalise every option in place; call it from `__post_init__`."""
    for declared in options(settings):
        object.__setattr__(settings, declared.name, declared.parse(getattr(settings, declared.name)))


def unknown_key(key: str, known: Iterable[str]) -> SettingError:
    nearest = difflib.get_close_matches(str(key), list(known), n=1, cutoff=0)
    return SettingError(f"unknown setting {key!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))


def override(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy of `settings` with `changes`; an unknown key is an error that suggests the nearest."""
    known = [declared.name for declared in options(settings)]
    for key in changes:
        if key not in known:
            raise unknown_key(key, known)
    return dataclasses.replace(settings, **changes)  # type: ignore[type-var]


def parse_assignments(texts: Iterable[str]) -> dict[str, str]:
    """Command-line `KEY=VALUE` words as a dictionary."""
    changes = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise SettingError(f"expected KEY=VALUE, not {text!r}")
        changes[key.strip()] = value
    return changes
