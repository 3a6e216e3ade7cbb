"""A loop's life on a simulated clock: every way into a test, and every way out."""

import math
from types import SimpleNamespace

import pytest

from agent.core import Autotuner
from agent.service.experiment.relay import RelayTest
from agent.service.loop import scheduler
from agent.service.loop.lifecycle import HOLDING, PUBLIC_NAMES, TRANSITIONS, Event, State
from agent.service.messages.commands import Tune
from agent.service.worker.single import work
from firmware_bridge.bus import Bus
from tests.support.loop_rig import AUTO, MANUAL, REST, FakeController, Rig

QUIRKS = [{}, {"separate": True}, {"lag": 0.7}, {"separate": True, "lag": 0.7}, {"locked_in_auto": True}]
ANSWER = {
    "result": {"ok": True},
    "proposal": {"ok": True, "settings": {"p": 2, "i": 20, "d": 1}, "current": {"p": 0.5, "i": 60, "d": 0}},
}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def propose(rig, answer=ANSWER):
    rig.tune_until_moved()
    rig.finish()
    rig.jobs.pop()[1](answer)


def test_only_a_confirmed_release_leaves_the_holding_states():
    assert set(TRANSITIONS) == set(PUBLIC_NAMES) == set(State)
    exits = {event for state in HOLDING for event, to in TRANSITIONS[state].items() if to not in HOLDING}
    assert exits == {Event.RELEASED}


def test_an_idle_loop_is_sampled_and_never_written(rig):
    rig.run(59.9)
    assert sum(leaf == "telemetry" for leaf, _ in rig.published) == 120
    assert rig.last("telemetry") == pytest.approx(
        {"pv": 80, "setpoint": 80, "output": 42, "mode": "auto"}, abs=0.1
    )
    assert rig.controller.writes == []


def test_a_tune_finds_the_plant_although_samples_are_late(rig):
    rig.tune_until_moved()
    while rig.loop.state is State.TESTING:
        rig.controller.now = rig.loop.due + 0.9  # another loop holds the bus
        rig.run(1)
    rig.finish()
    job, done = rig.jobs.pop()
    done(work(job))
    model = rig.last("result")["model"]
    assert model["gain"] == pytest.approx(1.5, rel=0.15)
    assert model["delay"] == pytest.approx(4, rel=0.15)
    assert rig.last("state")["state"] == "proposed"
    assert [leaf for leaf, _ in rig.published[-3:]] == ["proposal", "result", "state"]
    (run,) = rig.runs.values()
    assert (run.record, run.result, rig.waiting) == (job["record"], rig.last("result"), rig.last("proposal"))


@pytest.mark.parametrize("mode", [AUTO, MANUAL])
@pytest.mark.parametrize("quirks", QUIRKS, ids=str)
def test_a_test_is_bumpless_and_ends_in_the_original_mode(tmp_path, quirks, mode):
    rig = Rig(tmp_path, FakeController(mode=mode, **quirks))
    rig.tune_until_moved()
    rig.finish()
    assert rig.last("state")["state"] == "fitting"
    rig.assert_handed_back(mode)
    assert REST - 10 <= min(rig.controller.outputs) < REST < max(rig.controller.outputs) <= REST + 10


def test_a_stale_register_that_is_locked_in_auto_is_corrected_at_once(tmp_path):
    rig = Rig(tmp_path, FakeController(separate=True, locked_in_auto=True))
    rig.tune()
    rig.run(0)
    assert rig.controller.writes == [("mode", MANUAL), ("manual_output", REST)]


def test_a_stale_register_that_ignores_writes_never_reaches_the_output(tmp_path):
    rig = Rig(tmp_path, FakeController(separate=True))
    rig.controller.ignored.add("manual_output")
    rig.tune()
    rig.finish()
    assert (rig.last("result")["reason"], set(rig.controller.outputs)) == ("write_ignored", {REST})


def test_the_intent_is_on_disk_before_any_write(tmp_path):
    rig, seen = Rig(tmp_path, FakeController(separate=True)), []
    rig.controller.on_write = lambda *_: seen.append(rig.intent.load())
    rig.tune_until_moved()
    assert {(intent.mode, intent.output) for intent in seen} == {(AUTO, REST)}


def test_no_test_starts_if_the_intent_cannot_be_saved(rig, tmp_path):
    (tmp_path / "intents").write_text("a file in the folder's place")
    assert rig.tune()["reason"] == "storage"
    rig.run(5)
    assert rig.controller.writes == []


@pytest.mark.parametrize(
    ("limits", "values", "options", "reason"),
    [
        ({"pv_max": 70}, {}, {}, "not_ready"),
        ({"output_min": 50}, {}, {}, "not_ready"),
        ({}, {"mode": 5}, {}, "not_ready"),
        ({}, {"output": math.nan}, {}, "not_ready"),
        ({}, {}, {"step": 10.5}, "beyond_limits"),
        ({}, {}, {"limit": 9}, "beyond_limits"),
        ({}, {}, {"timeout": 1e9}, "beyond_limits"),
        ({"timeout": 100}, {}, {"timeout": 101}, "beyond_limits"),
    ],
)
def test_a_refused_tune_moves_nothing(tmp_path, limits, values, options, reason):
    rig = Rig(tmp_path, **limits)
    rig.controller.values.update(values)
    assert rig.tune(**options)["reason"] == reason
    rig.run(5)
    assert (rig.controller.writes, rig.runs, rig.intent.exists()) == ([], {}, False)


def test_a_command_narrows_the_step_and_a_second_one_is_refused(rig):
    rig.tune_until_moved(step=3)
    assert rig.loop.tune(Tune(), "test")["reason"] == "busy"
    rig.finish()
    assert max(abs(output - REST) for output in rig.controller.outputs) <= 3


def test_a_test_near_the_end_of_the_pv_range_is_gentler(tmp_path):
    rig = Rig(tmp_path, pv_max=82)
    rig.tune_until_moved()
    rig.finish()
    assert rig.jobs[0][0]["record"]["failure"] is None


def test_with_no_timeout_configured_a_dead_plant_does_not_hold_the_loop_for_hours(rig):
    rig.controller.plant.actuate = lambda *_: None
    rig.tune()
    rig.finish()
    assert work(rig.jobs[0][0])["result"]["reason"] == "no_response"
    rig.assert_handed_back()


def fail(*_):
    raise ZeroDivisionError


WAYS_OUT = {
    "aborted": lambda rig, patch: rig.loop.abort("test"),
    "shutdown": lambda rig, patch: rig.loop.stop(),
    "interrupted": lambda rig, patch: rig.restart(),
    "pv_limit": lambda rig, patch: rig.controller.false_pvs.extend([-3276.8] * 3),
    "bad_pv": lambda rig, patch: rig.controller.false_pvs.extend([math.nan] * 3),
    "operator": lambda rig, patch: rig.controller.set("setpoint", 81.0),
    "output_limit": lambda rig, patch: patch.setattr(Autotuner, "step", lambda *_: 52.1),
    "timeout": lambda rig, patch: patch.setattr(Autotuner, "step", lambda *_: 43.0),
    "internal_error": lambda rig, patch: [
        patch.setattr(Autotuner, name, fail) for name in ("step", "record")
    ],
}


@pytest.mark.parametrize("quirks", QUIRKS, ids=str)
@pytest.mark.parametrize("reason", WAYS_OUT)
def test_every_way_out_hands_the_loop_back(tmp_path, monkeypatch, reason, quirks):
    rig = Rig(tmp_path, FakeController(**quirks), timeout=200)
    rig.tune_until_moved()
    WAYS_OUT[reason](rig, monkeypatch)
    rig.finish()
    rig.assert_handed_back()
    (run,) = rig.runs.values()
    assert run.result["reason"] == rig.last("result")["reason"] == rig.last("state")["reason"] == reason
    assert max(rig.controller.outputs) <= REST + 10
    if reason not in ("interrupted", "internal_error"):
        assert run.record["y"]


def test_a_write_still_on_its_way_is_undone_too(tmp_path):
    rig = Rig(tmp_path, FakeController(lag=0.7, mode=MANUAL))
    rig.tune()
    assert rig.run(600, lambda: rig.controller.pending)
    rig.loop.abort("test")
    rig.run(5)
    rig.assert_handed_back(MANUAL)


def test_a_request_for_manual_that_outlives_the_daemon_is_undone(tmp_path):
    rig = Rig(tmp_path, FakeController(lag=0.7))
    rig.tune()
    rig.run(0)
    rig.restart()
    rig.run(8)
    rig.assert_handed_back()


def test_an_exception_that_escapes_the_loop_still_ends_in_a_hand_back(rig, monkeypatch):
    def skip_to_next_tick():
        rig.controller.now = rig.loop.due
        return rig.controller.now

    rig.tune_until_moved()
    monkeypatch.setattr(RelayTest, "progress", property(fail))
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=skip_to_next_tick, sleep=lambda _: None))
    defects = []
    owner = scheduler.Scheduler(Bus(rig.config.link), lambda: defects.append(True))
    owner.loops.append(rig.loop)
    owner.run()
    assert defects == [True]
    rig.assert_handed_back()


def test_a_spike_and_a_lost_frame_do_not_end_a_test(rig):
    rig.tune_until_moved()
    rig.controller.false_pvs.extend([5000.0] * 2)
    rig.run(2)
    rig.controller.down = True
    rig.run(1)
    rig.controller.down = False
    rig.finish()
    assert rig.jobs[0][0]["record"]["failure"] is None


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("when", ["testing", "bus down", "crashed"])
@pytest.mark.parametrize(("point", "value"), [("mode", AUTO), ("manual_output", 70.0)])
def test_the_operator_is_not_fought(tmp_path, point, value, when, separate):
    rig = Rig(tmp_path, FakeController(separate=separate))
    rig.tune_until_moved()
    if when == "bus down":
        rig.controller.down = True
        rig.run(20)
    rig.controller.set(point, value)
    rig.controller.down, rig.controller.writes = False, []
    if when == "crashed":
        rig.restart()
    rig.run(60)
    assert (rig.controller.writes, rig.controller.get(point)) == ([], value)
    if point == "mode":
        assert (rig.last("state")["state"], rig.intent.exists()) == ("idle", False)
    else:
        assert (rig.last("state")["state"], rig.last("state")["reason"]) == ("fault", "left_in_manual")


def test_the_operator_is_noticed_inside_the_relay_band(rig):
    rig.tune_until_moved()
    rig.controller.set("manual_output", REST + 0.1)
    rig.finish()
    assert (rig.last("result")["reason"], rig.controller.get("output")) == ("operator", REST + 0.1)


def test_a_dead_bus_is_a_fault_until_the_hand_back_gets_through(rig):
    rig.tune_until_moved()
    rig.controller.down = True
    rig.run(600)
    assert (rig.last("state")["state"], rig.last("state")["reason"]) == ("fault", "hand_back_failed")
    assert rig.last("result")["reason"] == "bus_error"
    assert rig.intent.exists() and rig.loop.tune(Tune(), "test")["reason"] == "fault"
    rig.controller.down = False
    rig.run(5)
    rig.assert_handed_back()
    assert rig.last("state")["state"] == "idle"


def test_a_write_whose_reply_is_lost_is_still_undone(rig):
    def lose_reply(*_):
        rig.controller.on_write = lambda *_: None
        rig.controller.down = True
        rig.controller.read()

    rig.controller.on_write = lose_reply
    rig.tune()
    rig.run(5)
    assert rig.controller.get("mode") == MANUAL
    rig.controller.down = False
    rig.run(5)
    rig.assert_handed_back()


@pytest.mark.parametrize(("how", "reason"), [("ignored", "write_ignored"), ("refused", "bus_error")])
@pytest.mark.parametrize("point", ["mode", "manual_output"])
def test_a_controller_that_takes_no_writes_ends_in_auto(rig, point, how, reason):
    getattr(rig.controller, how).add(point)
    rig.tune()
    rig.run(120)
    rig.assert_handed_back()
    assert (rig.last("state")["state"], rig.last("result")["reason"]) == ("idle", reason)


@pytest.mark.parametrize("how", ["ignored", "refused"])
def test_an_output_stuck_away_from_rest_does_not_keep_the_loop_in_manual(rig, how):
    rig.tune_until_moved()
    getattr(rig.controller, how).add("manual_output")
    rig.loop.abort("test")
    rig.run(5)
    assert (rig.controller.get("mode"), rig.intent.exists()) == (AUTO, False)


def test_a_controller_that_stays_in_manual_is_a_fault(rig):
    rig.tune_until_moved()
    rig.controller.ignored.add("mode")
    rig.loop.abort("test")
    rig.run(10)
    assert rig.last("state")["reason"] == "hand_back_failed"
    assert rig.controller.get("output") == REST


@pytest.mark.parametrize("change", [("unit 1", "unit 2"), ("{", "["), ("42.0", "NaN")])
def test_an_intent_that_cannot_be_trusted_is_a_fault_and_moves_nothing(rig, tmp_path, change):
    rig.tune_until_moved()
    path = tmp_path / "intents" / "tic.json"
    path.write_text(path.read_text().replace(*change))
    rig.controller.writes.clear()
    rig.restart()
    rig.run(5)
    assert str(path) in rig.last("state")["message"] and rig.controller.writes == []
    path.unlink()
    rig.run(2)
    assert rig.last("state")["state"] == "idle"


def test_a_proposal_outlasts_a_dead_bus_and_a_restart_but_not_new_settings(rig):
    propose(rig)
    rig.controller.down = True
    rig.run(10)
    assert (rig.last("state")["state"], rig.last("state")["reason"]) == ("fault", "bus_error")
    rig.controller.down = False
    rig.run(10)
    assert rig.last("state")["state"] == "proposed"
    rig.restart()
    rig.run(10)
    assert (rig.last("state")["state"], rig.last("proposal")["settings"]["p"]) == ("proposed", 2)
    rig.controller.set("p", 0.6)
    rig.run(10)
    assert (rig.last("state")["state"], rig.last("proposal")) == ("idle", None)


def test_a_new_test_withdraws_the_proposal(rig):
    propose(rig)
    assert rig.tune()["ok"] and rig.last("proposal") is None


def test_a_model_without_a_proposal_says_why(rig):
    propose(rig, {"result": {"ok": True}, "proposal": {"ok": False, "reason": "why", "message": "Because."}})
    assert rig.last("result")["no_proposal"] == {"reason": "why", "message": "Because."}
    assert (rig.last("state")["state"], rig.last("state")["reason"], rig.last("proposal")) == (
        "idle",
        "why",
        None,
    )
