"""Fault values, write locks and limits on the wire, against the stand-in over real Modbus."""

import math
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from unittest.mock import patch

import pytest

from agent.sim.catalogue import make_standin
from firmware_bridge.bus import Bus, RefusedError
from firmware_bridge.device import Device
from firmware_bridge.document import DocumentError
from firmware_bridge.profile import Wire, load_profile
from tests.support.profiles import SHIPPED, changed_profile, write_profile
from tests.support.standin import serve


@contextmanager
def connected(profile, transport="tcp"):
    standin = make_standin("oven", profile)
    with serve({1: standin}, transport) as (_, link), closing(Bus(link)) as bus:
        yield standin, Device(bus, 1, profile)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_broken_sensor_reads_nan_until_it_is_mended(name):
    with connected(load_profile(name)) as (standin, device):
        standin.sensor = "broken"
        values = device.read("pv", "setpoint")
        assert math.isnan(values.pop("pv")) and values == {"setpoint": 100}
        standin.sensor = "sound"
        assert device.read("pv")["pv"] == pytest.approx(100, abs=0.3)


def test_the_fault_values_of_a_delta():
    pv = load_profile("delta-dtb").points["pv"]
    assert [word for word in range(0x8000, 0x8010) if math.isnan(pv.decode([word]))] == [
        0x8002, 0x8003, 0x8004, 0x8006, 0x8007,
    ]  # fmt: skip
    assert pv.decode([0xFFFF]) == -0.1


def test_a_float_fault_value_is_matched_as_a_float32(tmp_path):
    pv = changed_profile(tmp_path, pv={"address": 0, "type": "float32", "faults": -999.9}).points["pv"]
    assert math.isnan(pv.decode([0xC479, 0xF99A]))


def test_a_fault_bit(tmp_path):
    with connected(changed_profile(tmp_path, sensor_fault={"address": 75, "bit": 5})) as (standin, device):
        standin.sensor = "broken"
        assert device.bus.read(1, "holding", 75, 1) == [32]
        assert math.isnan(device.read("pv")["pv"])


def test_a_heartbeat_can_be_a_coil(tmp_path):
    with connected(changed_profile(tmp_path, heartbeat={"address": 7, "table": "coil"})) as (_, device):
        device.write("heartbeat", 1)
        assert device.bus.read(1, "coil", 7, 1) == [1]


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_a_delta_takes_writes_only_while_unlocked(transport):
    with connected(load_profile("delta-dtb"), transport) as (standin, device):
        assert device.writes_locked()
        with pytest.raises(RefusedError):
            device.write("mode", 2)
        device.set_writes_locked(False)
        assert not device.writes_locked()
        device.write("mode", 2)
        device.set_writes_locked(True)
        assert device.writes_locked()
    assert [write[1:] for write in standin.writes] == [("write_enable", 1), ("mode", 2), ("write_enable", 0)]


def test_without_a_write_enable_point_there_is_no_lock():
    with connected(load_profile("generic")) as (standin, device):
        device.set_writes_locked(True)
        assert not device.writes_locked() and not standin.writes


def test_reads_keep_to_the_block_limit():
    with connected(replace(load_profile("generic"), wire=Wire(max_block=3))) as (_, device):
        assert device.read(*device.profile.points)["i"] == 45
        with pytest.raises(RefusedError, match="exception 3"):
            device.bus.read(1, "holding", 0, 4)


def test_a_device_without_function_6():
    with connected(load_profile("plc")) as (standin, device):
        with pytest.raises(RefusedError, match="exception 1"):
            device.bus.write(1, "holding", 8, [1])
        device.write("mode", 1)
        assert standin.get("mode") == 1


def test_writes_are_spaced_by_the_pause(tmp_path):
    path = write_profile(tmp_path)
    path.write_text(path.read_text() + "wire: {write_pause: 0.05}\n")
    with connected(load_profile(path)) as (_, device):
        times = []
        with patch.object(device.bus, "write", lambda *_: times.append(time.monotonic())):
            device.write("p", 1)
            device.write("i", 1)
    assert times[1] - times[0] >= 0.05


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_profile_admits_what_is_not_known(name):
    profile = load_profile(name)
    assert profile.pid.form == "unknown" and "not been tried on hardware" in profile.unverified[0]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"pv": {"address": 0, "type": "int16", "faults": [70000]}}, "cannot hold 70000"),
        ({"pv": {"address": 0, "type": "int16", "faults": [-3276.5]}}, "Give raw values"),
        ({"pv": {"address": 0, "type": "float32", "faults": ["1e999"]}}, "cannot hold inf"),
        ({"pv": {"address": 0, "type": "int16", "faults": ["8003H"]}}, "not a number"),
        ({"write_enable_status": {"address": 9, "table": "discrete"}}, "needs the point write_enable"),
        ({"write_enable": {"address": 9, "table": "coil", "enabled": 0}}, "same as enabled"),
        ({"heartbeat": {"address": 4, "type": "uint16"}}, "shares a register with mode"),
        ({"heartbeat": {"address": 9, "type": "uint16", "table": "input"}}, "read-only"),
    ],
)
def test_a_mistake_is_explained(tmp_path, points, message):
    with pytest.raises(DocumentError, match=message):
        changed_profile(tmp_path, **points)
