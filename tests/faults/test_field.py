"""Faults of the bus and the sensor, and an operator, each on a loop of its own under one daemon."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support.cabinet import Cabinet, in_manual, settings_of
from tests.support.daemon import wait_for

TIMEOUT = 1.0


def play(cabinet, scenes):
    """Run {loop: scene} side by side. A failure names its loop in the test's output."""
    with cabinet.running() as process, ThreadPoolExecutor(len(scenes)) as pool:
        futures = {name: pool.submit(scene, cabinet, name) for name, scene in scenes.items()}
        failures = {name: future.exception() for name, future in futures.items() if future.exception()}
        for name in failures:
            print(name, cabinet.latest(name), list(cabinet.standins[name].writes)[-6:])
        if failures:
            raise ExceptionGroup(", ".join(failures), list(failures.values()))
        assert process.poll() is None


def start_test(cabinet, name):
    assert cabinet.ask(name, "tune")["ok"]
    cabinet.mqtt.expect(f"{name}/state", phase="relay")


def assert_ends(cabinet, name, *reasons):
    result = cabinet.mqtt.expect(f"{name}/result")
    assert (result["ok"], result["proposal"]) == (False, None) and result["reason"] in reasons, result
    wait_for(lambda: cabinet.latest(name)["state"] != "testing")


def outage(fault, value, cabinet, name):
    server = cabinet.servers[name]
    start_test(cabinet, name)
    sound = getattr(server, fault)
    setattr(server, fault, value)
    try:
        cabinet.mqtt.expect(f"{name}/state", state="fault", reason="hand_back_failed")
    finally:
        setattr(server, fault, sound)
    wait_for(lambda: cabinet.latest(name)["state"] == "idle")
    assert_ends(cabinet, name, "bus_error")
    cabinet.assert_handed_back(name)


def output_ignored(cabinet, name):
    standin = cabinet.standins[name]
    standin.ignored.add("manual_output")
    assert cabinet.ask(name, "tune")["ok"]
    assert_ends(cabinet, name, "write_ignored")
    cabinet.assert_handed_back(name)


def auto_ignored(cabinet, name):
    start_test(cabinet, name)
    cabinet.standins[name].ignored.add("mode")
    cabinet.ask(name, "abort")
    cabinet.mqtt.expect(f"{name}/state", state="fault", reason="hand_back_failed")
    cabinet.standins[name].ignored.clear()
    wait_for(lambda: cabinet.latest(name)["state"] == "idle")
    cabinet.assert_handed_back(name)


def sensor(condition, reason, cabinet, name):
    start_test(cabinet, name)
    cabinet.standins[name].sensor = condition
    assert_ends(cabinet, name, reason)
    cabinet.assert_handed_back(name)


def operator(point, value, stays_manual, cabinet, name):
    """The change comes just after a write of the daemon's, where no other is on its way to undo it."""
    standin, changed_at = cabinet.standins[name], []

    def change(_):
        if not changed_at:
            standin.set(point, value)
            changed_at.append(len(standin.writes))

    start_test(cabinet, name)
    standin.on_write = change
    assert_ends(cabinet, name, "operator")
    assert (standin.get(point), in_manual(standin)) == (value, stays_manual)
    if point == "setpoint":
        cabinet.assert_handed_back(name)
    else:
        assert [len(standin.writes)] == changed_at


def start_apply(cabinet, name):
    proposal = cabinet.mqtt.expect(f"{name}/proposal")
    return proposal["current"], cabinet.send(name, "apply", proposal=proposal["id"])


def assert_undone(cabinet, name, old, command):
    assert not cabinet.mqtt.expect(f"{name}/response", id=command)["ok"]
    wait_for(lambda: cabinet.latest(name)["state"] in ("idle", "proposed"))
    assert settings_of(cabinet.standins[name]) == old
    assert not cabinet.mqtt.expect(f"{name}/audit", action="apply")["ok"]


def outage_after_one_setting(fault, value, cabinet, name):
    server, standin = cabinet.servers[name], cabinet.standins[name]
    sound = getattr(server, fault)
    standin.on_write = lambda _: len(standin.writes) == 1 and setattr(server, fault, value)
    old, command = start_apply(cabinet, name)
    try:
        cabinet.mqtt.expect(f"{name}/state", state="fault")
    finally:
        setattr(server, fault, sound)
    assert_undone(cabinet, name, old, command)


def setting_ignored(term, cabinet, name):
    cabinet.standins[name].ignored.add(term)
    assert_undone(cabinet, name, *start_apply(cabinet, name))


OUTAGES = {"dropping": True, "stalled": True, "late": 1.2 * TIMEOUT, "exception": 4, "write_exception": 6}
IN_A_TEST = {
    **{fault: partial(outage, fault, value) for fault, value in OUTAGES.items()},
    "output-ignored": output_ignored,
    "auto-ignored": auto_ignored,
    "sensor-broken": partial(sensor, "broken", "bad_pv"),
    "sensor-frozen": partial(sensor, "frozen", "pv_frozen"),
    "operator-mode": partial(operator, "mode", 0, False),
    "operator-output": partial(operator, "manual_output", 23, True),
    "operator-setpoint": partial(operator, "setpoint", 103, False),
}
IN_AN_APPLY = {
    **{f"apply-{fault}": partial(outage_after_one_setting, fault, value) for fault, value in OUTAGES.items()},
    **{f"{term}-ignored": partial(setting_ignored, term) for term in "pid"},
}


def test_a_fault_ends_a_test_or_an_apply_safely_and_says_why(tmp_path):
    scenes = IN_A_TEST | IN_AN_APPLY
    with Cabinet(tmp_path, scenes, timeout=TIMEOUT) as cabinet:
        cabinet.store_proposals(IN_AN_APPLY)
        play(cabinet, scenes)
