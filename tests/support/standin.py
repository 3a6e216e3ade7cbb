"""Stand-in controllers served over real Modbus inside the test's process."""

from contextlib import contextmanager

from agent.sim.catalogue import make_standin
from agent.sim.server import Server
from firmware_bridge.bus import SerialLink, TcpLink
from firmware_bridge.profile import load_profile
from tests.support.terminals import terminal_pair

# Speeds that give each plant an ultimate period of about 3 s.
SPEEDS = {"oven": 20, "tank": 10, "flow": 2, "dead-time": 10}


def quick_standin(plant="oven", profile=None, seed=0):
    return make_standin(plant, profile or load_profile("generic"), speed=SPEEDS[plant], seed=seed)


@contextmanager
def serve(units, transport="tcp"):
    """Serve {unit: stand-in} over "tcp" or "rtu". Yield the server, and the link that a client should use."""
    if transport == "tcp":
        with Server(units, TcpLink("127.0.0.1", 0, timeout=5)) as server:
            yield server, server.link
    else:
        with terminal_pair() as (near, far), Server(units, SerialLink(far, 115200, "none")) as server:
            yield server, SerialLink(near, 115200, "none", timeout=5)
