"""Each quality measure against its closed form."""

import math

import numpy as np
import pytest

from agent.analysis.scenario import Measure
from agent.analysis.scenario.measures import Trace

T = np.arange(0, 60.001, 0.005)


def measure(kind, value, setpoint=0.0, **options):
    return Measure(kind, "event", "pv", **options)(Trace(T[1], value, np.full(len(T), setpoint)))


def second_order(damping):
    w = math.sqrt(1 - damping**2)
    return 1 - np.exp(-damping * T) * (np.cos(w * T) + damping / w * np.sin(w * T))


@pytest.mark.parametrize("step", [2.0, -2.0])
@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("iae", 2 * 3),
        ("ise", 4 * 3 / 2),
        ("itae", 2 * 9),
        ("peak", 2),
        ("variance", 6 / 60 - (6 / 60) ** 2),
        ("settling_time", -3 * math.log(0.04)),
        ("output_travel", 2),
    ],
)
def test_a_lag_of_three_seconds(kind, expected, step):
    assert measure(kind, step * (1 - np.exp(-T / 3)), step) == pytest.approx(expected, rel=1e-3)


def test_an_output_that_jumps_and_swings():
    output = 3 * np.cos(2 * np.pi * T / 10)
    assert measure("output_travel", output) == pytest.approx(3 + 6 * 12)
    assert measure("output_peak", output) == pytest.approx(3)
    assert measure("output_variance", output) == pytest.approx(4.5, rel=1e-3)


@pytest.mark.parametrize(("damping", "step"), [(0.2, 1), (0.5, -3), (0.7, 5)])
def test_overshoot_of_a_second_order_system(damping, step):
    expected = 100 * math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    assert measure("overshoot", step * second_order(damping), step) == pytest.approx(expected, rel=1e-4)
    assert 0 < measure("overshoot", step * (1 - np.exp(-T)), step) < 0.14


def test_settling_time_does_not_jump_where_the_plain_one_does():
    responses = [second_order(damping) for damping in (0.7150, 0.7162)]  # about an overshoot of 4%
    plain = [T[abs(1 - y) > 0.04][-1] for y in responses]
    smooth = [measure("settling_time", y, 1.0) for y in responses]
    assert plain[0] > 1.4 * plain[1]
    assert smooth[0] == pytest.approx(smooth[1], rel=0.01)
    assert plain[1] < smooth[0] < plain[0]
