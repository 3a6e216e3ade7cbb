"""The faults that can be set on a stand-in and its server do what they say."""

import time
from contextlib import closing
from dataclasses import replace

import pytest

from agent.sim.catalogue import make_standin
from firmware_bridge.bus import Bus, BusError
from firmware_bridge.device import Device
from firmware_bridge.profile import load_profile
from tests.support.daemon import wait_for
from tests.support.standin import quick_standin, serve


@pytest.fixture
def served():
    standin = quick_standin()
    with (
        serve({1: standin}) as (server, link),
        closing(Bus(link)) as patient,
        closing(Bus(replace(link, timeout=0.1))) as hasty,
    ):
        yield server, standin, Device(patient, 1, standin.profile), Device(hasty, 1, standin.profile)


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [("dropping", True, "lost"), ("exception", 6, "busy"), ("write_exception", 4, "device failure")],
)
def test_a_write_that_fails_has_no_effect(served, fault, value, message):
    server, standin, device, _ = served
    setattr(server, fault, value)
    with pytest.raises(BusError, match=message):
        device.write("mode", 1)
    setattr(server, fault, None)
    assert device.read("mode") == {"mode": 0} and not standin.writes


def test_a_stalled_write_acts_after_its_sender_has_given_up(served):
    server, standin, _, hasty = served
    server.stalled = True
    with pytest.raises(BusError):
        hasty.write("mode", 1)
    assert standin.get("mode") == 0
    server.stalled = False
    wait_for(lambda: standin.get("mode") == 1, 20)


def test_a_late_answer(served):
    server, _, device, _ = served
    server.late, start = 0.1, time.monotonic()
    assert device.read("setpoint") == {"setpoint": 100}
    assert time.monotonic() - start >= 0.1


def test_an_ignored_write_is_acknowledged(served):
    _, standin, device, _ = served
    standin.ignored.add("p")
    assert (device.write("p", 1), device.read("p")["p"]) == (1, 2.5)


def test_a_frozen_sensor_hides_the_plant():
    standin = quick_standin()
    standin.sensor = "frozen"
    standin.set("mode", 1)
    standin.set("manual_output", 60)
    standin.advance(60)
    assert standin.get("pv") == 100
    standin.sensor = "sound"
    standin.advance(61)
    assert standin.get("pv") == pytest.approx(116, abs=0.2)


def test_the_watchdog_returns_to_auto_ten_seconds_after_the_last_heartbeat():
    standin = make_standin("oven", load_profile("plc"))
    standin.set("mode", 1)
    for second in range(30, 60):
        standin.advance(second)
        standin.write("holding", 16, [second])
    standin.advance(68.5)
    assert standin.get("mode") == 1
    standin.advance(69.5)
    assert standin.get("mode") == 0
