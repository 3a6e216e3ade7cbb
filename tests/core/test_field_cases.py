"""Situations in which autotuners fail their users. Each ends in a sound PID, or a refusal with a cure."""

import numpy as np
import pytest

from agent.core import Autotuner
from tests.support.process import Process, drive, lagged, library_pid, noise, true_peak

OVEN = lagged(1.8, 200, 25, delay=9)
PLANTS = pytest.mark.parametrize(
    "plant",
    [OVEN, lagged(0.8, 4, delay=30), lagged(0.01, 6, delay=12, integrating=True)],
    ids=["oven", "conveyor", "tank"],
)
SEEDS = pytest.mark.parametrize("seed", range(3))


def run(plant, sensor=None, actuator=None, dt=1.0, **options):
    options = {"u0": 50, "u_step": 10, "y_limit": 6 * plant.swing(), **options}
    tuner = Autotuner(sample_time=dt, **options)
    sensor = sensor or noise(plant.swing() / 100)
    trace = drive(tuner, Process(plant, dt), dt, options["u0"], sensor, actuator)
    assert trace.u[-1] == options["u0"]
    return tuner.result(), trace


def assert_tuned(plant, result, ms=1.6):
    assert result["ok"], result
    assert true_peak(plant, library_pid(result["pid"])) < ms


def assert_tuned_or_refused(plant, result, *reasons):
    if result["ok"]:
        assert_tuned(plant, result, 2.0)
    else:
        assert result["reason"] in reasons, result


@PLANTS
@SEEDS
def test_spikes_neither_switch_the_relay_nor_bend_the_fit(plant, seed):
    rng, quiet = np.random.default_rng(seed), noise(plant.swing() / 100)

    def spiky(t, y):
        return quiet(t, y) + (t % 23 == seed) * rng.choice([-20, -0.5, 0.5, 20]) * plant.swing()

    (clean, clean_trace), (result, trace) = run(plant), run(plant, spiky)
    assert_tuned(plant, result, 1.45)
    assert np.count_nonzero(np.diff(trace.u)) == np.count_nonzero(np.diff(clean_trace.u))
    assert result["pid"]["ki"] == pytest.approx(clean["pid"]["ki"], rel=0.15)


@pytest.mark.sweep(one_in=5)
@PLANTS
@pytest.mark.parametrize("period", [3.3, 11, 37, 90, 250])
@pytest.mark.parametrize("size", [0.1, 0.4, 1.5])
def test_periodic_interference_never_ends_a_test_on_noise(plant, period, size):
    quiet = noise(plant.swing() / 200)
    result, _ = run(
        plant, lambda t, y: quiet(t, y) + size * plant.swing() * np.sin(2 * np.pi * t / period + 1)
    )
    reasons = "too_noisy", "disturbed", "no_oscillation", "pv_limit", "too_little_excitation"
    assert_tuned_or_refused(plant, result, *reasons)
    assert result["ok"] or size > 0.1 or period > plant.period


@PLANTS
@pytest.mark.parametrize("offset", [0.0, 0.3, 0.49])
def test_a_coarse_sensor_that_shows_no_noise_at_rest(plant, offset):
    step = plant.swing() / 4
    result, _ = run(plant, lambda t, y: step * round(y / step + offset))
    assert_tuned(plant, result)


@pytest.mark.parametrize("dt", [0.25, 1.0])
@pytest.mark.parametrize("room", [0.8, 1.5])
def test_a_strong_heater_resting_low_stays_within_the_limit(dt, room):
    heater = lagged(6, 120, 20, delay=2)
    limit = room * heater.swing(50)
    result, trace = run(heater, noise(0.02), dt=dt, u0=15, u_step=50, y_limit=limit)
    assert_tuned(heater, result)
    assert abs(trace.y).max() < limit


@PLANTS
@pytest.mark.parametrize("u0", [95, 3, 99.5])
def test_the_large_side_points_away_from_an_end_stop(plant, u0):
    result, trace = run(plant, u0=u0)
    assert_tuned(plant, result)
    assert 0 <= trace.u.min() < trace.u.max() <= 100
    assert 5 <= max(trace.u - u0, key=abs) * (1 if u0 < 50 else -1) <= 10


def test_a_heater_that_rests_off():
    assert_tuned(OVEN, run(OVEN, u0=0)[0])


@pytest.mark.parametrize("sigma", [0, 0.02, 0.3])
@pytest.mark.parametrize("options", [{}, {"timeout": 600}])
def test_an_output_with_no_effect_is_refused_by_time_out(sigma, options):
    result, trace = run(OVEN, noise(sigma), lambda t, u: 0.0, **options)
    assert (result["reason"], "pid" in result) == ("no_response", False)
    assert trace.t[-1] <= options.get("timeout", 6100)


@pytest.mark.parametrize("gain", [-2, 2])
@pytest.mark.parametrize("zero", [0, -20, -60])
@pytest.mark.parametrize("limit", [5, 40])
def test_negative_gain_and_inverse_response_get_the_right_sign(gain, zero, limit):
    plant = lagged(gain, 40, 25, delay=3, zero=zero)
    result, _ = run(plant, y_limit=limit * plant.swing())
    assert_tuned(plant, result)
    assert result["pid"]["kp"] * gain > 0


@pytest.mark.sweep(one_in=2)
@pytest.mark.parametrize("gain", [-2, 2])
@pytest.mark.parametrize("limit", [4, 5, 8, 40])
def test_an_inverse_response_as_large_as_the_final_one_never_gets_the_wrong_sign(gain, limit):
    plant = lagged(gain, 40, 25, delay=3, zero=-120)
    assert_tuned_or_refused(
        plant, run(plant, y_limit=limit * plant.swing())[0], "too_little_excitation", "disturbed"
    )


@pytest.mark.sweep(one_in=4)
@PLANTS
@pytest.mark.parametrize("when", [70, 110, 150, 190])
@pytest.mark.parametrize("size", [-8, -3, 1, 5])
def test_a_load_step_is_modelled_or_refused(plant, when, size):
    result, _ = run(plant, actuator=lambda t, u: u + size * (t > when))
    assert_tuned_or_refused(plant, result, "disturbed", "pv_limit", "no_oscillation")


def test_a_modelled_load_step_is_reported():
    result, _ = run(OVEN, actuator=lambda t, u: u - 3 * (t > 130))
    assert_tuned(OVEN, result, 1.45)
    assert "load changed" in result["warnings"][0]


def test_a_lag_of_hours_sampled_every_second():
    furnace = lagged(4, 4 * 3600, 900, delay=400)
    result, trace = run(furnace)
    assert_tuned(furnace, result, 1.45)
    assert trace.t[-1] > 3600


@SEEDS
def test_a_delay_lost_in_the_noise_gives_a_cautious_pid_and_says_so(seed):
    kettle = lagged(2, 1000, delay=1)
    result, _ = run(kettle, noise(0.05, seed), y_limit=5)
    assert_tuned(kettle, result)
    assert result["verdict"] == "doubtful"
    assert any("dead time is poorly known" in warning for warning in result["warnings"])


@pytest.mark.parametrize(("sigma", "when"), [(0, 110), (0.005, 60), (0.005, 110), (0.005, 170)])
def test_a_frozen_pv_aborts_the_test(sigma, when):
    quiet, last = noise(sigma), [0.0]

    def freezing(t, y):
        last[0] = quiet(t, y) if t < when else last[0]
        return last[0]

    result, trace = run(OVEN, freezing)
    assert result["reason"] == "pv_frozen"
    assert trace.t[-1] < when + (1 if sigma else 4) * OVEN.period


def test_a_test_that_has_learned_too_little_goes_on():
    (_, quiet), (result, noisy) = run(OVEN), run(OVEN, noise(OVEN.swing() / 6))
    assert_tuned(OVEN, result)
    assert np.count_nonzero(np.diff(noisy.u)) >= np.count_nonzero(np.diff(quiet.u)) + 4


def test_the_noise_passed_to_the_output_is_bounded():
    plant, sigma = lagged(1, 300, 100, delay=2), 0.02
    pid = run(plant, noise(sigma), y_limit=3)[0]["pid"]
    w = np.linspace(0.01, np.pi, 5000)
    assert (
        1 < sigma * np.sqrt(np.mean(abs(library_pid(pid)(w)) ** 2)) < 3
    )  # 2.5, and a sampled derivative is a little milder than this one


@PLANTS
@pytest.mark.parametrize(("limit", "dt"), [(1000, 1.0), (6, 8.0)], ids=["generous limit", "slow sampling"])
def test_careless_settings_still_tune(plant, limit, dt):
    assert_tuned(plant, run(plant, dt=dt, y_limit=limit * plant.swing())[0])
