"""A daemon's Loop, LiveController and Device on a stand-in controller, in simulated time.

    bench = Bench(tmp_path, standin_at_rest(Quirks(output_step=1.0)), heartbeat=False)
    bench.tune(), bench.finish(), bench.work(), bench.waiting

With `wire=True` each request goes through real Modbus TCP; use `with Bench(...) as bench` to close it.
"""

import json
import math
import threading
from contextlib import ExitStack, closing
from dataclasses import fields, replace

from agent.core.health import diagnose
from agent.service.config.limits import Limits
from agent.service.config.units import LoopConfig
from agent.service.controller.live import LiveController
from agent.service.storage.intents import IntentFile
from agent.service.worker import single as worker
from agent.sim.plant import LinearPlant, Process
from agent.sim.quirks import NO_QUIRKS
from agent.sim.server import Server, answer_read, answer_write
from agent.sim.standin import StandIn
from firmware_bridge.bus import Bus, BusError, RefusedError, TcpLink
from firmware_bridge.device import Device
from tests.support.loop_rig import GENERIC, OLD, REST, SETPOINT, Rig

PROCESS = Process(1.5, (20.0,), 4.0)


def standin_at_rest(quirks=NO_QUIRKS, profile=GENERIC, process=PROCESS, noise=0.02, seed=1, **start):
    """At 42% and a setpoint of 80 in a span of 200. `start` may change output, setpoint, p, i and d."""
    start = {**OLD, "output": REST, "setpoint": SETPOINT, **start}
    plant = LinearPlant(process, start["output"], start["setpoint"], noise, seed)
    return StandIn(profile, plant, start, 200, quirks)


class FrontPanel:
    """The stand-in as a Rig knows its controller. Setting `now` runs it until then."""

    def __init__(self, standin):
        self._standin = standin
        self.get, self.set = standin.get, standin.set

    def __call__(self):
        return self._standin.time

    now = property(__call__, lambda self, time: self._standin.advance(time))

    @property
    def settings(self):
        return {name: self.get(name) for name in "pid"}


class DirectBus:
    """Gets the answers that the server would give, without a socket."""

    def __init__(self, standin):
        self._standin = standin

    def read(self, unit, table, address, count):
        return self._accepted(answer_read(self._standin, table, address, count))

    def write(self, unit, table, address, words, only_16=False):
        function = 5 if table == "coil" else 6 if len(words) == 1 and not only_16 else 16
        self._accepted(answer_write(self._standin, function, address, words))

    def _accepted(self, answer):
        if isinstance(answer, int):
            raise RefusedError("The stand-in", int(answer))
        return answer


class TimedBus:
    """Makes each request of another bus take the bench's simulated time."""

    def __init__(self, bench, bus):
        self._bench, self._bus = bench, bus
        self.lock = threading.RLock()

    def read(self, *request):
        return self._exchange(self._bus.read, request)

    def write(self, *request):
        self._exchange(self._bus.write, request)

    def _exchange(self, send, request):
        bench = self._bench
        if bench.down or not bench.standin.powered:
            bench.clock.now += bench.timeout
            raise BusError(f"no valid reply within {bench.timeout:g} s.")
        if not bench.latency:
            return send(*request)
        bench.clock.now += bench.latency / 2
        try:
            return send(*request)
        finally:
            bench.clock.now += bench.latency / 2


class WatchedDevice(Device):
    def __init__(self, bench, bus):
        super().__init__(TimedBus(bench, bus), 1, bench.config.profile)
        self._bench = bench

    def write(self, name, value):
        held = super().write(name, value)
        self._bench.on_write(name, value)
        return held


class Bench(Rig):
    """`config` takes fields of LoopConfig and of Limits. `profile` is the stand-in's unless it is given.

    clock.now  simulated seconds, the same as `standin.time`; `clock()` gives it too
    down       cuts the link: each request then fails, after `timeout` seconds
    ahead      seconds that have passed for the daemon, and were not simulated for the plant
    latency    the seconds that each request takes
    on_write   called with (name, value) after each acknowledged write, in the loop's thread; it may raise
    """

    def __init__(self, folder, standin, wire=False, **config):
        self.standin, self.rest = standin, standin.output
        self.clock = self.controller = FrontPanel(standin)
        self.down, self.latency, self.timeout = False, 0.0, 1.0
        self.ahead = 0.0
        self.on_write = lambda name, value: None
        limits = {field.name: config.pop(field.name) for field in fields(Limits) if field.name in config}
        limits = replace(Limits(0, 100, 10, 0, 200, 8, math.inf), **limits)
        link, span = TcpLink("controller.invalid"), standin.pv_span
        usual = LoopConfig("tic", link, 1, standin.profile, 0.5, limits, span, frozenset(), "pid", 1.4)
        self.config = replace(usual, **config)
        self._open = ExitStack()
        self.device = WatchedDevice(self, self._connect() if wire else DirectBus(standin))
        self._folder = folder
        self.published, self.runs, self.jobs, self.diagnoses = [], {}, [], []
        self.waiting, self.audits, self.store_problem = None, [], None
        self.restart()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._open.close()

    def _connect(self):
        server = Server({1: self.standin}, TcpLink("127.0.0.1", 0, timeout=20), real_time=False)
        return self._open.enter_context(closing(Bus(self._open.enter_context(server).link)))

    def station(self):
        return LiveController(self.device, self.config.profile, lambda: self.clock() + self.ahead)

    def run(self, seconds, until=lambda: False):
        end = self.clock.now + seconds
        while self.loop.due - self.ahead <= end and self.clock.now <= end:
            self.clock.now = max(self.clock.now, self.loop.due - self.ahead + 1e-9 * bool(self.ahead))
            self.loop.tick()
            if until():
                return True
        self.clock.now = max(self.clock.now, end)
        return False

    def restart(self):
        self.intent = IntentFile.of(self._folder, self.config)
        super().restart()

    def fit(self, job, done):
        self.jobs.append((job, done))

    def work(self):
        """Do the waiting jobs and diagnoses here, through JSON as the worker's process does."""
        for waiting, do in ((self.jobs, worker.work), (self.diagnoses, diagnose)):
            while waiting:
                job, done = waiting.pop(0)
                done(json.loads(json.dumps(do(json.loads(json.dumps(job))))))

    def tune_until_moved(self, **options):
        assert self.tune(**options)["ok"]
        manual, standin = self.standin.profile.manual, self.standin
        assert self.run(600, lambda: standin.get("mode") == manual and abs(standin.output - self.rest) >= 1)

    def assert_handed_back(self, mode=None):
        """The output is not compared with rest, because in auto the stand-in moves it."""
        assert self.standin.get("mode") == (self.standin.profile.auto if mode is None else mode)
        assert not self.intent.exists()
