import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
import serial
from pymodbus.framer import FramerRTU

from agent.sim.server import Server
from firmware_bridge.bus import Bus, BusError, SerialLink, TcpLink
from tests.support.standin import quick_standin, serve
from tests.support.terminals import terminal_pair

TRANSPORTS = pytest.mark.parametrize("transport", ["tcp", "rtu"])


def frame(text):
    data = bytes.fromhex(text)
    return data + FramerRTU.compute_CRC(data).to_bytes(2, "big")


@pytest.fixture
def line():
    """A bus, the far end of its cable for the test to play a controller, and a thread to run requests."""
    with (
        terminal_pair() as (near, far),
        serial.Serial(far, timeout=10) as controller,
        closing(Bus(SerialLink(near, timeout=0.5))) as bus,
        ThreadPoolExecutor(1) as pool,
    ):
        yield bus, controller, pool


@TRANSPORTS
def test_threads_share_a_bus_with_several_units(transport):
    units = {1: quick_standin("oven"), 7: quick_standin("flow")}
    with serve(units, transport) as (_, link), closing(Bus(link)) as bus, ThreadPoolExecutor(4) as pool:
        setpoints = list(pool.map(lambda unit: bus.read(unit, "holding", 2, 1), [1, 7] * 10))
    assert setpoints == [[1000], [600]] * 10


@TRANSPORTS
def test_a_refusal_raises_and_the_bus_carries_on(transport):
    with serve({1: quick_standin()}, transport) as (_, link), closing(Bus(link)) as bus:
        with pytest.raises(BusError, match="exception 2, illegal address"):
            bus.read(1, "holding", 7, 2)
        with pytest.raises(BusError, match="exception 3, illegal value"):
            bus.write(1, "holding", 4, [9])
        assert bus.read(1, "holding", 4, 1) == [0]


@TRANSPORTS
def test_a_silent_unit_times_out_and_comes_back(transport):
    with (
        serve({1: quick_standin()}, transport) as (server, link),
        closing(Bus(replace(link, timeout=0.5))) as bus,
    ):
        server.silent.add(1)
        with pytest.raises(BusError, match=r"no valid reply within 0\.5 s"):
            bus.read(1, "holding", 2, 1)
        server.silent.clear()
        assert bus.read(1, "holding", 2, 1) == [1000]


def test_a_connection_that_the_peer_closed_costs_no_request():
    units = {1: quick_standin()}
    with serve(units) as (_, link):
        bus = Bus(link)
        bus.read(1, "holding", 2, 1)
    with Server(units, link), closing(bus):
        assert bus.read(1, "holding", 2, 1) == [1000]


def test_a_late_reply_is_not_taken_for_the_next_one(line):
    bus, controller, pool = line
    with pytest.raises(BusError, match="no valid reply"):
        bus.read(1, "holding", 0, 1)
    assert controller.read(8) == bytes.fromhex("01 03 0000 0001 840A")
    second = pool.submit(bus.read, 1, "holding", 5, 1)
    late = threading.Timer(0.02, controller.write, [frame("01 03 02 0BAD")])
    late.start()
    late.join()
    assert controller.read(8) == frame("01 03 0005 0001")
    controller.write(frame("01 03 02 600D"))
    assert second.result() == [0x600D]


def test_an_unanswered_write_is_sent_once(line):
    bus, controller, _ = line
    with pytest.raises(BusError):
        bus.write(1, "holding", 3, [600])
    assert controller.read(8) == frame("01 06 0003 0258")
    assert controller.in_waiting == 0


@pytest.mark.parametrize("reply", ["01 03 04 0001 0002", "01 04 02 0001", "01 86 02"])
def test_a_reply_of_another_shape_is_refused(line, reply):
    bus, controller, pool = line
    request = pool.submit(bus.read, 1, "holding", 0, 1)
    controller.read(8)
    controller.write(frame(reply))
    with pytest.raises(BusError):
        request.result()


def test_a_link_that_cannot_open_says_why(tmp_path):
    with pytest.raises(BusError, match="No such file"):
        Bus(SerialLink(str(tmp_path / "tty"))).read(1, "holding", 0, 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(BusError, match="refused"):
            Bus(TcpLink(*deaf.getsockname())).read(1, "holding", 0, 1)
