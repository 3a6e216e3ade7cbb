"""The test in auto through the daemon's loop, on a stand-in and on another maker's controller."""

from contextlib import ExitStack
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.sim.plant import Process
from agent.sim.quirks import Quirks
from firmware_bridge.profile import load_profile
from tests.benchmarks.mishaps import true_ms
from tests.support.bench import Bench, standin_at_rest
from tests.support.foreign_pid import ForeignPid, ForeignRig, Habits
from tests.support.loop_rig import GENERIC, MANUAL, SETPOINT, Crash
from tests.support.mishaps import play
from tests.support.schemas import validator

BARE = replace(
    GENERIC, points={name: x for name, x in GENERIC.points.items() if name not in ("mode", "manual_output")}
)


@pytest.fixture
def make(tmp_path):
    with ExitStack() as stack:

        def make(profile=GENERIC, wire=False, start=None, **quirks):
            profile = load_profile(profile) if isinstance(profile, str) else profile
            standin = standin_at_rest(Quirks(**quirks), profile, **{"p": 0.5, **(start or {})})
            return stack.enter_context(Bench(tmp_path, standin, wire=wire, method="setpoint"))

        yield make


def written(bench):
    return [write.name for write in bench.standin.writes]


def until_moved(bench):
    assert bench.tune()["ok"]
    assert bench.run(600, lambda: "setpoint" in written(bench))


def assert_home(bench):
    bench.run(60)
    assert bench.standin.get("setpoint") == SETPOINT and not bench.intent.exists()
    assert bench.last("state")["state"] != "fault"


@pytest.mark.parametrize(
    ("profile", "p", "quirks"),
    [
        (BARE, 0.5, {}),
        (GENERIC, 0.5, {"setpoint_ramp": 0.2, "output_step": 1.0}),
        ("eurotherm-2000", 200, {"setpoint_ramp": 0.1}),
    ],
)
def test_a_loop_is_tuned_by_its_setpoint_alone(make, profile, p, quirks):
    bench = make(profile, profile is BARE, {"p": p}, **quirks)
    assert bench.tune()["ok"]
    bench.finish()
    bench.work()
    assert set(written(bench)) == {"setpoint"} and len(written(bench)) <= 8
    validator("proposal").validate(bench.waiting), validator("result").validate(bench.last("result"))
    p, i, d = (bench.waiting["settings"][term] for term in "pid")
    assert true_ms(bench.standin.plant.process, p if p < 20 else 100 / p, i, d) < 1.55
    assert_home(bench)


@pytest.mark.parametrize(
    "habits",
    [
        Habits(weight=0.0),
        Habits(series=True, kick=True, scan=0.5),
        Habits(setpoint_filter=15.0, ceiling=45.0),
    ],
)
def test_another_makers_controller_is_tuned(tmp_path, habits):
    plant = Process(1.5, (40.0, 5.0), 6.0)
    rig = ForeignRig(tmp_path, ForeignPid(plant, (0.6, 60.0, 2.0), {"p": 0.6, "i": 60.0, "d": 2.0}, habits))
    rig.config = replace(rig.config, method="setpoint")
    rig.restart()
    proposal = rig.propose()
    assert true_ms(plant, *(proposal["settings"][term] for term in "pid")) < 1.55
    assert proposal["law"]["status"] != "mismatch" and rig.controller.values["setpoint"] == SETPOINT


def test_the_steps_show_a_wrong_unit(tmp_path):
    controller = ForeignPid(Process(1.5, (40.0, 5.0), 6.0), (1.0, 40.0, 0.0), {"p": 0.1, "i": 40.0, "d": 0.0})
    rig = ForeignRig(tmp_path, controller)
    rig.config = replace(rig.config, method="setpoint")
    rig.restart()
    assert rig.try_to_apply(rig.propose()["id"])["reason"] == "profile_mismatch"


@pytest.mark.parametrize("ramp", [0.0, 0.1])
@pytest.mark.parametrize("writes", [1, 2, 5])
def test_a_crash_at_a_write_leaves_the_original_setpoint(make, writes, ramp):
    bench = make(setpoint_ramp=ramp)

    def crash(*_):
        if len(written(bench)) == writes:
            raise Crash

    bench.on_write = crash
    bench.tune()
    with pytest.raises(Crash):
        bench.finish()
    bench.on_write = lambda *_: None
    bench.clock.now += 3
    bench.restart()
    assert_home(bench)


def test_an_operators_setpoint_stays_and_their_manual_gets_the_original_back(make):
    bench = make()
    until_moved(bench)
    bench.standin.set("mode", MANUAL)
    assert_home(bench)
    assert bench.last("result")["reason"] == "operator" and bench.standin.get("mode") == MANUAL
    bench.standin.set("mode", GENERIC.auto)
    bench.run(300)
    bench.tune()
    bench.run(60)
    bench.standin.set("setpoint", 85.0)
    bench.run(30)
    assert bench.standin.get("setpoint") == 85.0 and "it was 80" in bench.last("result")["message"]


def test_the_guard_ends_a_test_whose_output_a_load_drives_away(make):
    bench = make(start={"p": 2.0})
    until_moved(bench)
    bench.standin.plant.load = 14
    bench.finish()
    assert bench.last("result")["reason"] in ("output_limit", "pv_limit")
    assert_home(bench)


def test_a_loop_on_its_way_to_another_setpoint_is_not_tested(make):
    bench = make("eurotherm-2000", start={"p": 200}, setpoint_ramp=0.001)
    bench.standin.set("setpoint", 90.0)
    assert "ramp" in bench.tune()["message"] and not written(bench)


def test_a_profile_without_manual_refuses_the_relay_and_an_apply_that_may_bump(make):
    bench = make(replace(BARE, bumpless=False))
    assert "setpoint method" in bench.tune(method="nomad")["message"]
    old = bench.controller.settings
    assert bench.ask("apply", bench.offer([old, {**old, "p": 1.0}]))["reason"] == "would_bump"
    assert not written(bench)


def test_a_profile_without_manual_takes_settings_in_auto(make):
    bench = make(BARE)
    old = bench.controller.settings
    assert bench.ask("apply", bench.offer([old, {**old, "p": 1.0}]))["ok"]
    assert set(written(bench)) == {"p"} and bench.standin.get("p") == 1.0


@settings(max_examples=25)
@given(seed=st.integers(10**6, 10**9))
def test_no_mixture_of_mishaps_leaves_the_setpoint_moved(tmp_path_factory, seed):
    story = play(tmp_path_factory.mktemp("mishaps"), seed, "setpoint")
    assert not story.faults, story


def test_one_odd_reading_of_the_setpoint_is_no_operator(make):
    bench = make()
    until_moved(bench)
    moved = bench.standin.get("setpoint")
    bench.standin.set("setpoint", 0.0)
    bench.run(1, lambda: bench.last("state")["phase"] == "hand_back")
    bench.standin.set("setpoint", moved)
    assert_home(bench)
