import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.point import Point, RangeError


@pytest.mark.parametrize(
    ("kind", "scale", "value", "words"),
    [
        ("int16", 0.1, -3276.8, [0x8000]),
        ("int16", 0.1, 50.3, [503]),
        ("uint16", 0.01, 655.35, [0xFFFF]),
        ("int32", 1, -2, [0xFFFF, 0xFFFE]),
        ("uint32", 0.001, 4294901.761, [0xFFFF, 0x0001]),
        ("float32", 1, 0.1, [0x3DCC, 0xCCCD]),
        ("float32", 100, -250, [0xC020, 0x0000]),
    ],
)
def test_known_bit_patterns(kind, scale, value, words):
    for order, expected in (("high_first", words), ("low_first", words[::-1])):
        point = Point("x", 0, kind, scale=scale, words=order)
        assert point.encode(value) == expected
        assert point.decode(expected) == value


@given(st.sampled_from(["int16", "uint16", "int32", "uint32", "float32"]), st.floats() | st.floats(-7e3, 7e3))
def test_a_value_is_held_to_the_resolution_or_refused(kind, value):
    point = Point("x", 0, kind, scale=0.1)
    try:
        held = point.decode(point.encode(value))
    except RangeError:
        assert not point.minimum <= value <= point.maximum
    else:
        assert held == pytest.approx(value, abs=0.05001, rel=1e-7 if kind == "float32" else 0)


def test_limits_move_inward_to_values_that_the_register_can_hold():
    point = Point("x", 0, scale=0.1, low=0.25, high=0.7)
    assert (point.minimum, point.maximum) == (0.3, 0.7)
    for value in (0.25, 0.76, math.nan, math.inf):
        with pytest.raises(RangeError, match=r"0\.3 to 0\.7"):
            point.encode(value)


def test_a_float_that_is_not_a_number_decodes_as_one():
    assert math.isnan(Point("x", 0, "float32").decode([0x7FC0, 0]))
    assert Point("x", 0, "float32").decode([0xFF80, 0]) == -math.inf
