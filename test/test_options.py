import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prdimp_ros import TrackerSettings
from prdimp_ros.errors import SettingError
from prdimp_ros.models.architecture import Architecture
from prdimp_ros.options import option, options, override, parse_assignments, validate


@dataclasses.dataclass(frozen=True)
class Example:
    enabled: bool = option(True, "A switch")
    count: int = option(3, "A number of things", 1, 9)
    rate: float = option(0.5, "A share", 0.0, 1.0)
    shape: str = option("round", "A choice", choices=("round", "square"))
    title: str = option("", "Free text")
    undeclared: int = 0

    def __post_init__(self):
        validate(self)


def valid_values(declared):
    if declared.choices:
        return st.sampled_from(declared.choices)
    if type(declared.default) is int:
        return st.integers(declared.low, declared.high)
    if type(declared.default) is float:
        return st.floats(declared.low, declared.high, allow_nan=False, allow_infinity=False)
    return st.from_type(type(declared.default))


@pytest.mark.parametrize("settings", [Example, TrackerSettings, Architecture])
@given(data=st.data())
def test_any_valid_value_survives_the_command_line(settings, data):
    declared = data.draw(st.sampled_from(options(settings)))
    value = data.draw(valid_values(declared))
    parsed = declared.parse(parse_assignments([f"{declared.name}={value}"])[declared.name])
    assert (parsed, type(parsed)) == (value, type(declared.default))


anything = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary() | st.lists(st.integers())


@given(st.sampled_from(options(Example)), anything)
def test_any_value_is_brought_in_range_or_refused_by_name(declared, value):
    try:
        parsed = getattr(override(Example(), {declared.name: value}), declared.name)
    except SettingError as error:
        assert str(error).startswith(f"{declared.name} must be")
    else:
        assert type(parsed) is type(declared.default)
        assert declared.low is None or declared.low <= parsed <= declared.high
        assert not declared.choices or parsed in declared.choices


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("enabled", " Off ", False),
        ("enabled", "YES", True),
        ("enabled", np.False_, False),
        ("count", 4.0, 4),
        ("count", np.int64(9), 9),
        ("rate", 1, 1.0),
        ("rate", "1e-3", 0.001),
        ("rate", np.float32(0.25), 0.25),
    ],
)
def test_other_spellings_become_the_declared_type(name, value, expected):
    parsed = getattr(Example(**{name: value}), name)
    assert (parsed, type(parsed)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("enabled", "maybe", "true or false"),
        ("count", 2.5, "a whole number"),
        ("count", True, "a whole number"),
        ("count", 10**400, "a whole number"),
        ("count", 0, "at least 1"),
        ("rate", "1.01", "at most 1.0"),
        ("rate", math.nan, "a finite number"),
        ("rate", "0,5", "a finite number"),
        ("shape", "oval", "one of round, square"),
        ("title", 7, "text"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_bad_values_get_the_reason(name, value, message):
    with pytest.raises(SettingError, match=f"{name} must be {message}"):
        Example(**{name: value})


def test_override_changes_only_declared_options_and_suggests_the_nearest():
    assert override(Example(count=5), {"rate": "0.1"}) == Example(count=5, rate=0.1)
    with pytest.raises(SettingError, match="unknown setting 'cuont'; did you mean 'count'"):
        override(Example(), {"cuont": 1})
    with pytest.raises(SettingError, match="unknown setting 'undeclared'"):
        override(Example(), {"undeclared": 1})


def test_assignments_split_at_the_first_sign_and_the_last_wins():
    assert parse_assignments(["a=1", " b =x=y", "c=", "a=2"]) == {"a": "2", "b": "x=y", "c": ""}
    for text in ("a", "=1", ""):
        with pytest.raises(SettingError, match="expected KEY=VALUE"):
            parse_assignments([text])
