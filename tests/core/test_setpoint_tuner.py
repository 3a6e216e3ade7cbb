"""The test in auto, on true plants under a controller that shares no code with the product."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core import Autotuner
from agent.core.experiment.trace import OutputTrace
from agent.core.setpoint_tuner import SetpointTuner
from agent.core.tuning import analyse
from tests.benchmarks.setpoint import CONDITIONS, Trouble, run
from tests.benchmarks.tuner_plants import Plant
from tests.benchmarks.tuner_trial import Condition, Trial
from tests.support.process import lagged, library_pid, true_peak

PLANTS = {
    "lag": lagged(1.0, 8, 1, delay=1),
    "dead time": lagged(1.0, 0.03, delay=1),
    "level": lagged(1.0, 1, delay=0.5, integrating=True),
    "many lags": lagged(1.0, *[1] * 8),
}


def stepped(name, trouble, seed=1):
    trial = Trial(name, Plant(PLANTS[name]), Condition(trouble.noise), seed)
    return trial, *run(trial, trouble, seed)


def peak_of(trial, result):
    assert result["ok"], result
    return true_peak(trial.plant.transfer, lambda w: trial.gain * library_pid(result["pid"])(w / trial.clock))


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        *((name, "noisy") for name in PLANTS),
        ("level", "drifting"),
        ("lag", "saturating"),
        ("dead time", "ramped"),
    ],
)
def test_poor_settings_are_tuned_within_the_limits_and_eight_writes(name, condition):
    trial, tuner, figures = stepped(name, CONDITIONS[condition])
    assert figures["restored"] and figures["writes"] <= 8 and figures["pv"] < 1 and not figures["tripped"]
    assert peak_of(trial, analyse(json.loads(json.dumps(tuner.record())))) < 1.55


def test_a_quiet_loop_needs_fewer_steps_than_a_noisy_one():
    assert stepped("lag", Trouble(0.002))[2]["writes"] < stepped("lag", Trouble(0.08))[2]["writes"]


def test_a_wandering_load_leaves_the_model_near_the_truth():
    errors = []
    for seed in range(4):
        trial, tuner, _ = stepped("lag", Trouble(0.01, wander=0.06), seed)
        record, w = tuner.record(), trial.plant.transfer.w180 / 6
        model = analyse(record)["design_model"]
        s = 1j * w / trial.clock
        found = np.polyval(model["num"], s) / np.polyval(model["den"], s) * np.exp(-s * model["delay"])
        errors.append(abs(found / (trial.gain * trial.plant.transfer(w)[0]) - 1))
    assert max(errors) < 0.25 and np.median(errors) < 0.12


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), room=st.floats(0.0, 3.0), step=st.sampled_from([0.0, 0.1, 1.0]))
def test_whatever_the_signals_the_setpoint_keeps_its_bounds_and_comes_home(seed, room, step):
    rng = np.random.default_rng(seed)
    tuner = SetpointTuner(80, 40, 10, 8, 1, setpoint_max=80 + room, setpoint_resolution=step, timeout=600)
    setpoints, pv = [80.0], 80.0
    while tuner.running:
        pv += 0.05 * (setpoints[-1] - pv) * rng.uniform(-1, 3) + rng.normal(0, 0.05)
        output = None if rng.random() < 0.05 else 40 + rng.normal(0, 3)
        setpoints.append(tuner.step(len(setpoints), pv, output))
    assert setpoints[-1] == 80 and np.count_nonzero(np.diff(setpoints)) <= 8
    assert min(setpoints) >= 80 - 0.45 * 8 - 1e-9 and max(setpoints) <= 80 + room + 1e-9


def test_a_loop_that_is_not_in_auto_is_given_up_soon():
    tuner = SetpointTuner(80, 40, 10, 8, 1, present={"kp": 2, "ki": 0.1})
    rng, time = np.random.default_rng(0), 0
    while tuner.running:
        setpoint = tuner.step(time := time + 1, 80 + rng.normal(0, 0.02), 40)
    assert (tuner.result()["reason"], setpoint) == ("no_response", 80) and time < 200


def test_the_relay_tuner_points_to_the_setpoint_tuner():
    with pytest.raises(ValueError, match="SetpointTuner"):
        Autotuner(40, 10, 8, 1, method="setpoint")


def test_the_trace_keeps_the_outputs_integral_and_its_kick_in_fixed_memory():
    time = np.arange(1.0, 20_001)
    output = np.where(time > 7000, 5 + 10 * np.exp(-(time - 7000) / 300), 0) + np.sin(time / 900)
    trace = OutputTrace(64)
    for row in zip(time, output, strict=True):
        trace.add(*row)
    starts, levels = np.transpose(trace.moves())
    area = np.cumsum(levels[np.searchsorted(starts, time) - 1])
    assert len(starts) <= 64 and 7000 in starts
    assert area[-1] == pytest.approx(output.sum())
    even = np.cumsum(np.repeat(output.reshape(80, -1).mean(axis=1), 250))  # more steps, of equal length
    assert abs(area - np.cumsum(output)).max() < abs(even - np.cumsum(output)).max() / 2
