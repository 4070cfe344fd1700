import struct
from contextlib import suppress
from itertools import groupby
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from prdimp_ros.errors import ImageError
from prdimp_ros.io.compressed_depth import decode_compressed_depth


def png(values):
    return cv2.imencode(".png", values)[1].tobytes()


def rvl(values):
    """A plain encoder, number by number."""
    numbers, last = [], 0
    for is_value, run in groupby(values.ravel().tolist(), bool):
        run = list(run)
        numbers += [0] * (is_value and not numbers) + [len(run)]
        for value in run * is_value:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
    digits = ""
    for number in numbers + [0] * (not values.ravel()[-1]):
        octal = [int(digit) for digit in reversed(f"{number:o}")]
        digits += "".join(f"{digit + 8:x}" for digit in octal[:-1]) + str(octal[-1])
    words = [int(digits[start : start + 8].ljust(8, "0"), 16) for start in range(0, len(digits), 8)]
    return struct.pack(f"<{2 + len(words)}I", *values.shape[::-1], *words)


def decoded(form, data):
    values, unit = decode_compressed_depth(SimpleNamespace(format=form, data=data), 10**6)
    return values * unit


@given(arrays(np.uint16, array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_millimetres_come_back_from_every_form(values):
    for form, data in {
        "16UC1; compressedDepth": bytes(12) + png(values),
        "16UC1; compressedDepth png": bytes(12) + png(values),
        "16UC1; compressedDepth rvl": bytes(12) + rvl(values),
        "16UC1; png compressed": png(values),
    }.items():
        np.testing.assert_allclose(decoded(form, data), values / 1000)


@pytest.mark.parametrize("encode", [png, rvl])
def test_floats_are_stored_as_inverse_depth(encode):
    metres, scale = np.array([[0.4, 2.0, 9.5, np.nan]]), 100 * 101
    offset = 1 - scale / 10
    stored = np.nan_to_num(scale / metres + offset).astype(np.uint16)
    data = struct.pack("<iff", 0, scale, offset) + encode(stored)
    np.testing.assert_allclose(decoded(f"32FC1; compressedDepth {encode.__name__}", data), np.nan_to_num(metres), 2e-3)


@pytest.mark.parametrize(
    ("form", "data", "cause"),
    [
        ("jpeg", b"\xff\xd8\xff" + bytes(40), "must be compressedDepth"),
        ("png", png(np.zeros((2, 2), np.uint8)), "16 bits"),
        ("16UC1; compressedDepth", bytes(14), "cut off"),
        ("16UC1; compressedDepth rvl", bytes(12) + struct.pack("<II", 60000, 60000), "60000x60000"),
        ("16UC1; compressedDepth rvl", bytes(12) + rvl(np.arange(99).reshape(9, 11))[:-8], "corrupt"),
    ],
)
def test_other_data_is_refused_by_name(form, data, cause):
    with pytest.raises(ImageError, match=cause):
        decoded(form, data)


@given(st.binary(max_size=60))
def test_any_bytes_give_a_picture_or_a_named_error(data):
    with suppress(ImageError):
        assert decoded("16UC1; compressedDepth rvl", bytes(12) + struct.pack("<II", 3, 2) + data).shape == (2, 3)
