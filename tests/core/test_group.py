"""The relay test of a group: its limits, its signs, and every way out."""

import json
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core.group import GroupTuner
from tests.support.coupled import coupling_level, drive_group, johansson_tank, wood_berry
from tests.support.process import lagged
from tests.support.tools import ROOT, tool

LOOP = {"u0": 50, "u_step": 10, "y_limit": 8}
DIRECT, CROSS = lagged(1, 10, delay=2), lagged(0.5, 15, delay=3)
PLANT = [[DIRECT, CROSS], [CROSS, DIRECT]]


def run(plant=PLANT, loops=(LOOP, LOOP), timeout=None, dt=0.5, noise=0.03, **options):
    tuner = GroupTuner(loops, dt, timeout)
    trace = drive_group(tuner, plant, dt, noise, **options)
    assert trace.u[-1].tolist() == [loop["u0"] for loop in loops]
    return tuner.record(), trace


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.3, 1.5), min_size=4, max_size=4), st.tuples(*[st.sampled_from([-1, 1])] * 4))
def test_outputs_and_pvs_keep_their_limits(sizes, signs):
    pairs = [
        lagged(size * sign, 12, delay=2 + k) for k, (size, sign) in enumerate(zip(sizes, signs, strict=True))
    ]
    record, trace = run([pairs[:2], pairs[2:]], [{**LOOP, "u_max": 56, "u_resolution": 0.5}, LOOP])
    assert record["failure"] is None
    assert np.abs(trace.y).max() < 8
    assert trace.u.min() >= 40
    assert (trace.u.max(axis=0) <= [56, 60]).all()
    assert not (trace.u[:, 0] % 0.5).any()


def test_relays_that_overpower_each_other_still_swing():
    record, trace = run(johansson_tank(minimum_phase=False), [{**LOOP, "y_limit": 1.5}] * 2, noise=0.01)
    assert record["failure"] is None
    assert np.abs(trace.y).max() < 1.5
    assert min(loop["switches"] for loop in record["loops"]) >= 12


def test_each_relay_has_its_own_asymmetry_and_turns_it_over():
    record, _ = run(loops=[{**LOOP, "y_limit": 40}] * 2)
    for loop, asymmetry in zip(record["loops"], (1.5, 2), strict=True):
        levels = np.array(loop["moves"])[:-1, 1] - 50
        assert sorted(levels[-2:]) == pytest.approx([-10, 10 / asymmetry])
        assert np.isclose(levels, -10 / asymmetry).any()


def test_a_sign_that_the_plant_contradicts_ends_the_test():
    loops = [{"u0": 50, "u_step": 1, "y_limit": 5, "sign": 1}] * 2
    failure = run(wood_berry(), loops, dt=12)[0]["failure"]
    assert (failure["reason"], failure["message"][:7]) == ("wrong_sign", "Loop 2:")


@pytest.mark.parametrize(
    ("reading", "reason"), [(None, "sensor_fault"), (40.5, "pv_frozen"), (60, "pv_limit")]
)
def test_a_fault_in_one_loop_ends_all(reading, reason):
    record, trace = run(sensor=lambda t, pvs: [pvs[0], reading] if t > 50 else pvs)
    assert record["failure"]["reason"] == reason
    assert trace.t[-1] < 70


def test_crossed_wires_stop_the_test_inside_the_limits():
    record, trace = run([[None, DIRECT], [DIRECT, None]])
    assert record["failure"]["reason"] == "no_response"
    assert "paired" in record["failure"]["message"]
    assert np.abs(trace.y).max() < 8


def test_a_clean_pv_that_waits_its_turn_is_not_frozen():
    assert run(coupling_level(0), dt=0.05, noise=0)[0]["failure"] is None


def test_timeout_and_abort():
    record, trace = run(timeout=100)
    assert (record["failure"]["reason"], trace.t[-1]) == ("timeout", 100)
    tuner = GroupTuner([LOOP] * 2, 1)
    assert [tuner.step(t, [40, 40]) for t in range(45)][-1] != [50, 50]
    tuner.abort()
    assert (tuner.step(45, [40, 40]), tuner.phase, tuner.progress) == ([50, 50], "done", 1)
    assert json.loads(json.dumps(tuner.record()))["failure"]["reason"] == "aborted"


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ([LOOP], "two to four"),
        ([LOOP] * 5, "two to four"),
        ([LOOP, {"u0": 1}], "needs u_step"),
        ([LOOP, {**LOOP, "step": 1}], "no setting step"),
        ([LOOP, {**LOOP, "y_limit": 0}], "y_limit must"),
    ],
)
def test_bad_settings_are_named(loops, message):
    with pytest.raises(ValueError, match=message):
        GroupTuner(loops, 1)


def test_it_runs_under_micropython():
    script = f"""
import sys
sys.path.insert(0, {str(ROOT / "agent")!r})
from core.group import GroupTuner
tuner, a, b, t = GroupTuner([{LOOP}] * 2, 1), 0, 0, 0
while tuner.running:
    u, v = (output - 50 for output in tuner.step(t, [a, b]))
    a, b, t = a + (u + v / 2 - a) / 10, b + (u / 2 - v - b) / 20, t + 1
print(tuner.record()["failure"])
"""
    done = subprocess.run([tool("micropython"), "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "None"
