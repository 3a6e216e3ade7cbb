"""kill -9 at every stage of a test, an apply and a rollback, then `relaytune release` or a restart.

One kill serves for all stages. Each loop's controller stops answering as the loop reaches its stage, which
holds that loop's thread there until the kill.
"""

import pytest

from tests.support.cabinet import REST, Cabinet, in_manual, settings_of
from tests.support.daemon import wait_for

PHASES = ["noise", "start", "relay", "return"]
TEST_WRITES = ["to-manual", "to-rest", "to-auto"]
APPLIES = {f"apply-{count}": count for count in (1, 2, 3)}  # small steps among them
ROLLBACKS = {f"rollback-{count}": count for count in (1, 2, 3)}
TESTED = [*PHASES, *TEST_WRITES, "fitting"]
APPLIED = [*APPLIES, *ROLLBACKS, "probation"]


def hold(cabinet, name):
    cabinet.servers[name].silent.add(1)
    cabinet.servers[name].late = 3600


def hold_at_write(cabinet, name, condition):
    """The first write that meets the condition acts, and is never answered."""
    cabinet.standins[name].on_write = lambda write: condition(write) and hold(cabinet, name)


def hold_at_nth_write(cabinet, name, count):
    writes = cabinet.standins[name].writes
    last = len(writes) + count
    hold_at_write(cabinet, name, lambda _: len(writes) == last)


def all_held(cabinet, names):
    """Hold each loop that has reached the phase or state that it is named after."""
    for topic, body, _ in cabinet.mqtt.messages[:]:
        name, _, leaf = topic.partition("/")
        if leaf == "state" and name in names and name in (body["phase"], body["state"]):
            hold(cabinet, name)
    return all(cabinet.servers[name].silent for name in names)


def reconnect(cabinet):
    for name, server in cabinet.servers.items():
        cabinet.standins[name].on_write = lambda write: None
        server.late = 0
        server.silent.clear()


def hold_tests(cabinet):
    hold_at_write(cabinet, "to-manual", lambda write: write[1:] == ("mode", 1))
    hold_at_write(cabinet, "to-auto", lambda write: write[1:] == ("mode", 0))
    for name in TESTED:
        cabinet.send(name, "tune")
        all_held(cabinet, PHASES)
    aborted = set()

    def advance():
        for name in {"to-rest", "to-auto"} - aborted:
            if cabinet.latest(name).get("phase") == "relay":
                aborted.add(name)
                if name == "to-rest":
                    hold_at_write(cabinet, name, lambda write: abs(write.value - REST) < 1)
                cabinet.send(name, "abort")
        return all_held(cabinet, TESTED)

    wait_for(advance)


def hold_applies(cabinet, proposals):
    for name, count in APPLIES.items():
        hold_at_nth_write(cabinet, name, count)
    for name in APPLIED:
        cabinet.send(name, "apply", proposal=proposals[name]["id"])
    for name, count in ROLLBACKS.items():
        cabinet.mqtt.expect(f"{name}/state", state="probation")
        hold_at_nth_write(cabinet, name, count)
        cabinet.send(name, "rollback")
    wait_for(lambda: all_held(cabinet, APPLIED))


def release(cabinet):
    done = cabinet.command("release")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("recovery", ["release", "restart"])
def test_a_kill_at_any_stage_of_a_test_is_made_good(tmp_path, recovery):
    with Cabinet(tmp_path, TESTED, timeout=10) as cabinet:
        with cabinet.running():
            hold_tests(cabinet)
        left = {name for name in TESTED if in_manual(cabinet.standins[name])}
        assert left >= {"to-manual", "noise", "start", "relay", "to-rest"}
        reconnect(cabinet)
        if recovery == "release":
            release(cabinet)
            for name in TESTED:
                cabinet.assert_handed_back(name)
        with cabinet.running():
            for name in TESTED:
                wait_for(lambda name=name: cabinet.latest(name).get("state") in ("idle", "proposed"))
                cabinet.assert_handed_back(name)
            for name in left:
                assert not cabinet.mqtt.expect(f"{name}/result")["ok"]
        assert "No loop" in cabinet.command("release").stdout


@pytest.mark.parametrize("recovery", ["release", "restart"])
def test_a_kill_at_any_write_of_an_apply_or_a_rollback_leaves_no_mixed_settings(tmp_path, recovery):
    with Cabinet(tmp_path, APPLIED, timeout=10, probation=100) as cabinet:
        proposals = cabinet.store_proposals(APPLIED)

        def settings():
            return {name: settings_of(standin) for name, standin in cabinet.standins.items()}

        with cabinet.running():
            for name in APPLIED:
                cabinet.mqtt.expect(f"{name}/state", state="proposed")
            old, new = proposals["probation"]["current"], proposals["probation"]["settings"]
            assert len(proposals["probation"]["route"]) == 4, "this test counts on three writes"
            hold_applies(cabinet, proposals)
        mixed = {name for name, found in settings().items() if found not in (old, new)}
        assert mixed == {*APPLIES, "rollback-1", "rollback-2"}
        reconnect(cabinet)
        expected = {**dict.fromkeys(APPLIED, old), "probation": new}
        if recovery == "release":
            release(cabinet)
            assert settings() == expected
        with cabinet.running():
            for name in [*APPLIES, *ROLLBACKS]:
                wait_for(lambda name=name: cabinet.latest(name).get("state") in ("idle", "proposed"))
            cabinet.mqtt.expect("probation/state", state="probation")
            assert settings() == expected
            assert cabinet.ask("probation", "rollback")["ok"]
        assert settings() == dict.fromkeys(APPLIED, old)
        assert {write.name for standin in cabinet.standins.values() for write in standin.writes} == set("pid")


def test_a_kill_at_any_write_of_a_test_in_auto_leaves_the_original_setpoint(tmp_path):
    counts = {f"write-{count}": count for count in (1, 2, 4, 6)}
    with Cabinet(tmp_path, [*counts, "noise"], timeout=10, method="setpoint") as cabinet:
        original = cabinet.standins["noise"].get("setpoint")
        with cabinet.running():
            for name, count in counts.items():
                hold_at_nth_write(cabinet, name, count)
            for name in cabinet.standins:
                cabinet.send(name, "tune")
            wait_for(lambda: all_held(cabinet, list(cabinet.standins)))
        assert all(cabinet.standins[f"write-{count}"].get("setpoint") != original for count in (1, 2, 4))
        reconnect(cabinet)
        release(cabinet)
        for standin in cabinet.standins.values():
            assert standin.get("setpoint") == original
            assert {write.name for write in standin.writes} <= {"setpoint"}
