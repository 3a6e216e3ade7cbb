"""Apply and rollback on a simulated clock, with every way for them to go wrong."""

import math
import time
from dataclasses import replace

import pytest

from agent.service import release
from agent.service.messages.commands import Tune
from agent.service.messages.problem import Problem
from agent.service.settings import waiting as desk
from agent.service.settings.plans import SettingsFiles
from tests.support import loop_rig
from tests.support.loop_rig import MANUAL, NEW, OLD, ROUTE, Crash, FakeController

WRITES = [("i", 20), ("d", 1), ("p", 2)]
GENERIC = replace(loop_rig.GENERIC, bumpless=True)


class Rig(loop_rig.Rig):
    """Its profile rules out a bump, so the route's writes are the only ones."""

    def restart(self):
        self.config = replace(self.config, profile=replace(self.config.profile, bumpless=True))
        super().restart()


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def state(rig):
    return rig.last("state")["state"], rig.last("state")["reason"]


def apply(rig, route=ROUTE):
    return rig.ask("apply", rig.offer(route))


def at_write(rig, count, action):
    rig.controller.on_write = lambda *_: len(rig.controller.writes) == count and action()


def crash():
    raise Crash


@pytest.mark.parametrize("lag", [0, 1.5])
def test_apply_then_rollback_after_probation_and_a_restart(tmp_path, lag):
    rig = Rig(tmp_path, FakeController(lag=lag))
    name = rig.offer(ROUTE)
    assert rig.loop.view.proposal == name and not rig.loop.view.can_roll_back
    assert rig.ask("apply", name) == {"ok": True, "proposal": name, "before": OLD, "after": NEW}
    assert (rig.controller.writes, state(rig), rig.last("proposal")) == (WRITES, ("probation", None), None)
    assert rig.loop.tune(Tune(), "test")["reason"] == "busy"
    rig.run(295)
    assert (rig.last("state")["phase"], rig.last("state")["progress"]) == ("watch", 0.98)
    rig.run(10)
    rig.restart()
    rig.run(1)
    assert state(rig) == ("idle", None) and rig.loop.view.can_roll_back
    assert rig.ask("apply", name)["reason"] == "unknown_proposal"
    assert rig.ask("rollback")["ok"]
    assert rig.controller.writes[3:] == [("p", 0.5), ("d", 0), ("i", 60)]
    assert rig.ask("rollback")["reason"] == "nothing_to_roll_back"
    assert [(e["action"], e["source"], e["before"], e["after"]) for e in rig.audits if e["after"]] == [
        ("apply", "test", OLD, NEW),
        ("probation", "probation", OLD, NEW),
        ("rollback", "test", NEW, OLD),
    ]
    assert [e["reason"] for e in rig.audits if not e["ok"]] == [
        "busy",
        "unknown_proposal",
        "nothing_to_roll_back",
    ]


@pytest.mark.parametrize("stops", [1, 2])
def test_only_what_changes_is_written(rig, stops):
    assert apply(rig, ROUTE[:stops])["ok"]
    assert rig.controller.writes == WRITES[: stops - 1]


def reconfigure(rig, point, **changes):
    points = {**GENERIC.points, point: replace(GENERIC.points[point], **changes)}
    rig.config = replace(rig.config, profile=replace(GENERIC, points=points))
    rig.restart()


def let_a_day_pass(rig):
    rig.controller.now += 86000
    rig.restart()
    assert rig.waiting is not None
    rig.controller.now += 401


REFUSALS = [
    ("expired", lambda rig, patch: let_a_day_pass(rig)),
    ("expired", lambda rig, patch: [patch.setattr(desk, "boot_id", lambda: "next"), rig.restart()]),
    ("expired", lambda rig, patch: reconfigure(rig, "p", address=30)),
    ("settings_changed", lambda rig, patch: rig.controller.set("d", 0.1)),
    ("unknown_proposal", lambda rig, patch: rig.offer(ROUTE)),
    ("no_safe_order", lambda rig, patch: rig.waiting.update(route=None)),
    ("out_of_range", lambda rig, patch: reconfigure(rig, "d", low=0.5)),
    ("not_ready", lambda rig, patch: rig.controller.false_pvs.append(math.nan)),
    ("bus_error", lambda rig, patch: setattr(rig.controller, "down", True)),
    ("storage", lambda rig, patch: setattr(rig, "store_problem", Problem("storage", "Full."))),
    ("storage", lambda rig, patch: (rig.intent.path.parents[1] / "changes").write_text("in the way")),
    ("stopping", lambda rig, patch: rig.loop.stop()),
]


@pytest.mark.parametrize(("reason", "spoil"), REFUSALS)
def test_a_refused_apply_moves_nothing(rig, monkeypatch, reason, spoil):
    name = rig.offer(ROUTE)
    spoil(rig, monkeypatch)
    assert rig.ask("apply", name)["reason"] == rig.audits[-1]["reason"] == reason
    rig.run(10)
    assert rig.controller.writes == []


@pytest.mark.parametrize("jump", [-1e9, 1e9])
def test_the_wall_clock_has_no_say_in_expiry(rig, monkeypatch, jump):
    name, now = rig.offer(ROUTE), time.time()
    monkeypatch.setattr(time, "time", lambda: now + jump)
    rig.restart()
    assert rig.ask("apply", name)["ok"]


@pytest.mark.parametrize("point", "pid")
@pytest.mark.parametrize(("how", "reason"), [("ignored", "write_ignored"), ("refused", "bus_error")])
def test_a_partial_write_is_undone(rig, point, how, reason):
    getattr(rig.controller, how).add(point)
    assert apply(rig)["reason"] == reason
    assert (rig.controller.settings, state(rig)[0], rig.audits[-1]["after"]) == (OLD, "proposed", OLD)


def test_a_value_that_the_controller_clamps_is_undone(rig):
    rig.controller.ceilings["p"] = 1.5
    assert "p = 1.5 after 2" in apply(rig)["message"]
    assert rig.controller.settings == OLD


@pytest.mark.parametrize("how", ["release", "restart"])
@pytest.mark.parametrize("lag", [0, 1.5])
@pytest.mark.parametrize("writes", range(1, 6))
def test_a_crash_at_any_write_is_undone(tmp_path, writes, lag, how):
    rig = Rig(tmp_path, FakeController(lag=lag))
    rig.controller.set("locked", True)
    at_write(rig, writes, crash)
    with pytest.raises(Crash):
        apply(rig)
    if how == "release":
        job = rig.pending_change()
        while not job.attempt():
            rig.controller.now += job.pause
        assert (release.conclude(job), rig.controller.settings) == ("old settings restored", OLD)
    rig.restart()
    rig.run(30)
    assert (rig.controller.settings, rig.controller.get("locked")) == (OLD, True)
    (entry,) = [entry for entry in rig.audits if entry["action"] == "rollback"]
    assert (entry["source"], entry["reason"], entry["after"]) == (how, "interrupted", OLD)
    assert not SettingsFiles(rig.intent, rig.station()).pending.exists()


def test_a_crash_during_a_rollback_still_ends_on_the_old_settings(rig):
    apply(rig)
    at_write(rig, 4, crash)
    with pytest.raises(Crash):
        rig.ask("rollback")
    rig.restart()
    rig.run(5)
    assert (rig.controller.settings, rig.loop.view.can_roll_back) == (OLD, False)


@pytest.mark.parametrize("reason", ["aborted", "shutdown"])
def test_an_apply_under_way_can_be_turned_back(tmp_path, reason):
    rig, answers = Rig(tmp_path, FakeController(lag=1.0)), []
    rig.loop.apply(rig.offer(ROUTE), "test", answers.append)
    rig.run(1.5)
    rig.loop.abort("test") if reason == "aborted" else rig.loop.stop()
    rig.run(10)
    assert ([answer["reason"] for answer in answers], rig.controller.settings) == ([reason], OLD)


def test_a_bus_that_dies_half_way_is_a_fault_until_the_old_settings_are_back(rig):
    at_write(rig, 2, lambda: setattr(rig.controller, "down", True))
    assert apply(rig)["reason"] == "restore_failed"
    rig.run(100)
    assert state(rig) == ("fault", "restore_failed") and "i = 60" in rig.last("state")["message"]
    assert rig.ask("rollback")["reason"] == "fault"
    rig.controller.down = False
    rig.run(3)
    assert (rig.controller.settings, state(rig)[0]) == (OLD, "proposed")


def test_a_restore_that_does_not_hold_spares_the_eeprom(rig):
    apply(rig)
    rig.controller.ignored.add("p")
    assert rig.ask("rollback")["reason"] == "restore_failed"
    rig.run(3600)
    assert len(rig.controller.writes) < 20
    rig.controller.ignored.clear()
    rig.run(610)
    assert (rig.controller.settings, state(rig)[0]) == (OLD, "idle")


def test_the_operator_wins_during_an_apply(rig):
    at_write(rig, 1, lambda: rig.controller.set("p", 0.7))
    assert apply(rig)["reason"] == "operator"
    assert (rig.controller.writes, rig.audits[-1]["after"]) == (WRITES[:1], {"p": 0.7, "i": 20, "d": 0})


@pytest.mark.parametrize("then", ["rollback", "trip", "restart"])
def test_the_operator_wins_on_probation(rig, then):
    apply(rig)
    rig.run(1)
    rig.controller.set("p", 1.0)
    if then == "trip":
        rig.controller.false_pvs.extend([150.0] * 5)
    elif then == "restart":
        rig.restart()
    rig.run(0 if then == "rollback" else 3)
    assert rig.ask("rollback")["reason"] == "settings_changed"
    assert (rig.controller.writes, state(rig)) == (WRITES, ("idle", "settings_changed"))


def test_probation_outlasts_a_restart_and_restores_even_on_a_failing_disk(rig, tmp_path):
    apply(rig)
    rig.restart()
    rig.run(100)
    assert state(rig) == ("probation", None)
    (tmp_path / "changes").rmdir()
    (tmp_path / "changes").write_text("in the way")
    rig.controller.false_pvs.extend([89.0] * 3)
    rig.run(3)
    assert (rig.controller.settings, state(rig)) == (OLD, ("idle", "pv_limit"))
    assert (rig.audits[-1]["action"], rig.audits[-1]["source"]) == ("rollback", "probation")


@pytest.mark.parametrize("damage", [("{", "["), ("60.0", "NaN"), ("unit 1", "unit 2"), ("x0.01", "x0.1")])
def test_a_plan_that_cannot_be_trusted_is_a_fault_and_moves_nothing(rig, tmp_path, damage):
    at_write(rig, 1, crash)
    with pytest.raises(Crash):
        apply(rig)
    path = tmp_path / "changes" / "tic.json"
    path.write_text(path.read_text().replace(*damage))
    rig.restart()
    rig.run(10)
    assert str(path) in rig.last("state")["message"] and rig.controller.writes == WRITES[:1]
    path.unlink()
    rig.run(2)
    assert state(rig)[0] == "idle" and not rig.audits[-1]["ok"]


def test_a_broken_sensor_is_a_fault_that_halts_probation_but_allows_a_rollback(rig):
    apply(rig)
    rig.controller.frozen_pv = math.nan
    rig.run(1000)
    assert state(rig) == ("fault", "bad_pv") and rig.last("telemetry")["pv"] is None
    rig.controller.frozen_pv = None
    rig.run(10)
    assert state(rig) == ("probation", None)
    rig.controller.frozen_pv = math.nan
    rig.run(5)
    assert rig.ask("rollback")["ok"] and rig.controller.settings == OLD


@pytest.mark.parametrize("lag", [0, 0.7])
@pytest.mark.parametrize("job", ["tune", "crashed tune", "apply"])
def test_writes_are_unlocked_first_and_locked_last(tmp_path, job, lag):
    rig = Rig(tmp_path, FakeController(lag=lag))
    rig.controller.set("locked", True)
    if job == "apply":
        assert apply(rig)["ok"] and rig.ask("rollback")["ok"]
    else:
        rig.tune_until_moved()
        if job == "crashed tune":
            rig.restart()
            rig.run(10)
        rig.finish()
        rig.assert_handed_back()
    assert (rig.controller.writes[0], rig.controller.writes[-1]) == (("locked", 0), ("locked", 1))
    assert rig.controller.get("locked")


def test_a_lock_that_will_not_open_stops_everything_else(rig):
    rig.controller.set("locked", True)
    rig.controller.ignored.add("locked")
    assert "unlock" in apply(rig)["message"]
    rig.tune()
    rig.finish()
    assert state(rig) == ("idle", "write_ignored")
    assert {name for name, _ in rig.controller.writes} == {"locked"}


def test_an_unlock_still_on_its_way_is_not_taken_for_a_lock(tmp_path):
    rig = Rig(tmp_path, FakeController(lag=0.7, mode=MANUAL))
    rig.controller.set("locked", True)
    rig.tune()
    rig.run(0)
    rig.controller.ignored.add("locked")
    rig.restart()
    rig.run(20)
    assert state(rig) == ("fault", "hand_back_failed") and "did not lock" in rig.last("state")["message"]


def test_a_lock_that_closes_during_a_test_does_not_strand_the_loop(rig):
    rig.tune_until_moved()
    rig.controller.set("locked", True)
    rig.finish()
    rig.assert_handed_back()
    assert rig.controller.get("locked")


def test_the_heartbeat_changes_each_second_of_a_test_and_stops_when_the_loop_is_stranded(rig):
    rig.config = replace(rig.config, heartbeat=True)
    rig.restart()
    rig.run(3.9)
    assert rig.controller.writes == []
    rig.tune_until_moved()
    rig.controller.writes.clear()
    rig.run(4)
    assert [level for name, level in rig.controller.writes if name == "heartbeat"] in ([1, 0] * 2, [0, 1] * 2)
    rig.controller.ignored.add("mode")
    rig.loop.abort("test")
    assert rig.run(60, lambda: state(rig) == ("fault", "hand_back_failed"))
    rig.controller.writes.clear()
    rig.run(30)
    assert "heartbeat" not in dict(rig.controller.writes)


def test_a_sensor_that_freezes_ends_the_test(rig):
    rig.tune_until_moved()
    rig.controller.frozen_pv = 80.0
    rig.finish()
    rig.assert_handed_back()
    assert rig.jobs[0][0]["record"]["failure"]["reason"] == "pv_frozen"
