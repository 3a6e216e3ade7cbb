"""One loop with several plants: a kettle's batches, a controller's two sides, and a surge tank."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

from agent.cli.text.summary import describe_run
from agent.service.messages.commands import Retune
from agent.sim.plant import LinearPlant, Process
from agent.sim.quirks import Quirks
from firmware_bridge.point import Point
from firmware_bridge.profile import load_profile
from tests.benchmarks.mishaps import true_ms
from tests.support.bench import Bench, standin_at_rest
from tests.support.loop_rig import GENERIC, SETPOINT
from tests.support.schemas import validator

FULL, SMALL = Process(1.5, (120.0, 6.0), 4.0), Process(1.5, (20.0, 6.0), 4.0)


def become(bench, process, output=None):
    """Put another plant behind the controller, at rest."""
    standin = bench.standin
    if output is not None:
        standin.operator(output)
        standin.set("mode", standin.profile.auto)
    plant = LinearPlant(process, standin.output, SETPOINT, 0.02, 2)
    plant.measure(standin.time)
    standin.plant = standin._stage._plant = plant
    bench.run(400)


def tuned(bench, **options):
    assert bench.tune(**options)["ok"]
    bench.finish()
    bench.work()
    assert bench.waiting, bench.last("result")
    validator("proposal").validate(bench.waiting)
    return bench.waiting


def retuned(bench, *runs, **options):
    answers, stored = [], [bench.runs[run] for run in runs]
    bench.loop.retune(Retune(**options), stored[0], "test", answers.append, stored[1:])
    bench.work()
    return answers[0]


def ms_on(process, settings):
    return true_ms(process, *(settings[term] for term in "pid"))


def test_a_kettles_batches_are_kept_apart_and_can_share_one_setting(tmp_path):
    bench = Bench(tmp_path, standin_at_rest(process=SMALL, p=0.5))
    small = tuned(bench, point="small batch")
    assert tuned(bench, point="small batch")["verdict"] == "good" and len(bench.loop.points.known) == 1
    become(bench, FULL)
    full = tuned(bench, point="full")
    assert ms_on(SMALL, full["settings"]) > 4
    assert full["verdict"] == "doubtful" and "(small batch)" in full["warnings"][-1]

    answer = retuned(bench, full["run"], small["run"])
    common = bench.waiting
    validator("proposal").validate(common)
    assert common["verdict"] == "good"
    assert 1.3 < max(ms_on(plant, common["settings"]) for plant in (FULL, SMALL)) < 1.5
    own = {row["point"]["name"]: row["settings"] for row in common["schedule"]}
    assert own == {"small batch": small["settings"], "full": full["settings"]}
    assert "Gain schedule" in describe_run(answer["result"], common)


def heat_cool(folder, profile, **start):
    start = {"p": 200.0, "i": 30.0, "d": 0.0, **start}
    standin = standin_at_rest(Quirks(), profile, SMALL, **start)
    return Bench(folder, standin, output_min=-100)


def registers(bench):
    return {name: bench.standin.get(name) for name in bench.config.profile.settings}


def test_cooling_is_proposed_as_a_relative_gain_and_heating_is_left_alone(tmp_path):
    bench = heat_cool(tmp_path, load_profile("eurotherm-2000-cool"), output=-40.0, cool_gain=3.0)
    before, proposal = registers(bench), tuned(bench)
    assert proposal["side"]["name"] == "cool" and proposal["law"]["status"] != "mismatch"
    assert proposal["predicted"]["current"]["ms"] == pytest.approx(true_ms(SMALL, 1.5, 30, 0), rel=0.08)
    assert bench.ask("apply", proposal["id"])["ok"]
    after = registers(bench)
    assert after == before | {"cool_gain": proposal["settings"]["p"]}
    assert 1.3 < true_ms(SMALL, after["cool_gain"] * 100 / after["p"], after["i"], after["d"]) < 1.48
    bench.restart()
    assert bench.ask("rollback")["ok"] and registers(bench) == before


def test_new_heating_settings_keep_the_coolings_gain_and_are_checked_on_its_model(tmp_path):
    bench = heat_cool(tmp_path, load_profile("eurotherm-2000-cool"), cool_gain=2.0)
    become(bench, FULL)
    assert "Test the cooling side next" in tuned(bench)["warnings"][-1]
    become(bench, Process(3.0, (10.0,), 12.0), -40.0)
    bench.standin.set("cool_gain", 0.4)
    become(bench, Process(3.0, (10.0,), 12.0), -40.0)
    tuned(bench)
    become(bench, FULL, 40.0)
    proposal = tuned(bench)
    assert len(proposal["points"]) == 1 and not any(
        "cooling side next" in text for text in proposal["warnings"]
    )
    assert all(stop["cool_gain"] / stop["p"] <= 0.4 / 200 * 1.001 for stop in proposal["route"])
    assert bench.ask("apply", proposal["id"])["ok"]
    after = registers(bench)
    assert (
        after["p"] == proposal["settings"]["p"] and 0.7 < after["cool_gain"] / after["p"] / (0.4 / 200) <= 1
    )


def test_a_cooling_side_with_settings_of_its_own_gets_all_three(tmp_path):
    own = {f"cool_{x}": Point(f"cool_{x}", 20 + k, "int16", scale=0.01) for k, x in enumerate("pid")}
    points = {**GENERIC.points, "manual_output": replace(GENERIC.points["manual_output"], low=-100), **own}
    bench = heat_cool(tmp_path, replace(GENERIC, points=points), output=-5.0, p=2.0, cool_p=0.4, cool_i=50.0)
    before, proposal = registers(bench), tuned(bench)
    assert max(write.value for write in bench.standin.writes if write.name == "manual_output") <= 0
    assert bench.ask("apply", proposal["id"])["ok"]
    assert registers(bench) == before | {f"cool_{x}": proposal["settings"][x] for x in "pid"}
    assert ms_on(SMALL, proposal["settings"]) < 1.5


def test_cooling_under_a_profile_that_names_nothing_for_it_is_doubtful(tmp_path):
    standin = standin_at_rest(
        Quirks(cooling=True), load_profile("eurotherm-2000"), SMALL, p=200.0, output=-40.0
    )
    assert "names no setting for cooling" in tuned(Bench(tmp_path, standin, output_min=-100))["warnings"][-1]


def surge(slope, gain, integral_time, load):
    """A pure integrator under a PI: the level's peak, and the integral of the output's squared rate."""
    loop = [1, slope * gain, slope * gain / integral_time]
    time = np.linspace(0, 30 * integral_time, 6000)
    level, rate = (signal.impulse((num, loop), T=time)[1] * load for num in ([slope], loop[1:]))
    return level.max(), np.sum(rate**2) * time[1]


def test_a_surge_tank_gets_the_smoothest_output_that_keeps_its_level(tmp_path):
    tank = Process(0.02, (2.0,), 1.0, integrating=True)
    bench = Bench(tmp_path, standin_at_rest(process=tank, p=3.0, i=100.0), objective="averaging", load=5.0)
    proposal = tuned(bench)
    peak, roughness = surge(0.02, proposal["settings"]["p"], proposal["settings"]["i"], 5.0)

    def least_at(log_time):
        gain = optimize.brentq(
            lambda gain: surge(0.02, gain, np.exp(log_time), 5.0)[0] - 8, 0.05, 5, rtol=1e-3
        )
        return surge(0.02, gain, np.exp(log_time), 5.0)[1]

    least = optimize.minimize_scalar(least_at, bounds=(5, 8), options={"xatol": 0.2}).fun
    assert 7 < peak < 8 and roughness < 1.15 * least and proposal["settings"]["d"] == 0
    assert proposal["predicted"]["proposed"]["level_peak"] == pytest.approx(peak, rel=0.08)
    assert retuned(bench, proposal["run"], level_limit=9.0)["reason"] == "beyond_limits"
    assert retuned(bench, proposal["run"], load=90.0, level_limit=0.5)["ok"]
    assert "too small" in bench.waiting["warnings"][-1]
