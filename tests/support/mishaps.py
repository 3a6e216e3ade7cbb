"""One test on a controller with random quirks, through random faults, operator actions and crashes.

The judge sees what an onlooker would: the stand-in's log of writes, its mode and setpoint, and the topics.
"""

import math
import random
from dataclasses import dataclass, field

from agent.service.loop.lifecycle import HOLDING
from agent.sim.plant import Process
from agent.sim.quirks import Quirks
from firmware_bridge.profile import load_profile
from tests.support.bench import Bench, standin_at_rest
from tests.support.loop_rig import SETPOINT, Crash

PROFILES = {
    name: load_profile(name) for name in ("generic", "plc", "plc-armed", "delta-dtb", "eurotherm-2000")
}
FAULTS = ("outage", "long outage", "interlock", "power cut", "restart", "busy", "sensor", "abort", "load")
CRASHES = ("crash", "crash at a write", "long crash")
OPERATORS = ("output", "auto", "setpoint")
ENTRY = 2.5  # seconds after entering manual, in which docs/safety.md says that no output counts as foreign


def read_back_quirks(rng):
    return {
        "output_step": rng.choice([0, 1.0, 100 / 4095, 0.5, 100 / 255]),
        "shown_step": rng.choice([0, 0, 0.1, 1.0]),
        "read_back_delay": rng.choice([0, 0.3, 1.0, 1.5]),
    }


def all_quirks(rng):
    rare = {
        "write_delay": rng.choice([0.2, 0.7]),
        "forced_manual": rng.choice([0.0, 100.0, 60.0]),
        "setpoint_tracks": True,
        "setpoint_noise": 0.01,
        "auto_bump": 40.0,
    }
    common = {name: value for name, value in read_back_quirks(rng).items() if rng.random() < 0.6}
    return common | {name: value for name, value in rare.items() if rng.random() < 0.25}


def make_bench(folder, rng, quirks, **config):
    """A random plant under a cautious PI."""
    profile = PROFILES[rng.choice(sorted(PROFILES))]
    process = Process(rng.uniform(0.8, 2.5), (rng.uniform(10, 30),), rng.uniform(2, 6))
    p = 0.5 if profile.pid.p == "gain" else 200.0
    output, seed = round(rng.uniform(25, 75), 1), rng.randrange(10**6)
    standin = standin_at_rest(Quirks(**quirks), profile, process, 0.02, seed, output=output, p=p)
    heartbeat = "heartbeat" in profile.points and rng.random() < 0.5
    bench = Bench(folder, standin, heartbeat=heartbeat, **config)
    bench.latency = rng.choice([0.0, 0.01, 0.03])
    return bench


@dataclass
class Story:
    """`faults` are the broken promises. `notes` are things that no software could have done better."""

    seed: int
    quirks: dict
    events: list = field(default_factory=list)
    faults: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    ending: str = ""


class Trial:
    def __init__(self, folder, seed, method="nomad"):
        rng = self.rng = random.Random(seed)
        self.story = Story(seed, all_quirks(rng))
        if method == "setpoint":  # such a test needs a local setpoint, and a ramp is a quirk of that
            self.story.quirks |= {"setpoint_noise": 0.0, "setpoint_ramp": rng.choice([0, 0, 0.2, 1.0])}
        self.bench = make_bench(folder, rng, self.story.quirks, timeout=600, method=method)
        self.standin = self.bench.standin
        self.setpoint = SETPOINT  # the one that a person last chose
        self.theirs = {}  # when an operator last took the output or the mode, and the setpoint
        self.ours = False  # the loop is in manual because relaytune put it there
        self.entered = self.cut_at = -1e9
        self.standin.on_write = self._on_write

    def play(self):
        rng, bench = self.rng, self.bench
        self._run(rng.uniform(0, 8))
        bench.tune()
        for _ in range(rng.choice([1, 1, 2, 2, 3])):
            self._run(rng.choice([rng.uniform(0, 3), rng.uniform(0, 30), rng.uniform(15, 60)]))
            kind = rng.choice(rng.choice([FAULTS, FAULTS, CRASHES, OPERATORS]))
            self.story.events.append((round(bench.clock.now, 2), kind))
            getattr(self, "_" + kind.replace(" ", "_"))()
        self._run(3000, lambda: bench.loop.state not in HOLDING)
        self.standin.busy(times=0)  # or a slow poll may not get through before the end
        self._run(150 if self.standin.quirks.setpoint_ramp else 50)
        self._judge()
        return self.story

    def _run(self, seconds, until=lambda: False):
        try:
            self.bench.run(seconds, until)
        except Crash:
            self._crash()
            self._run(seconds, until)

    def _on_write(self, write):
        if write.name == "mode" and write.value == self.standin.profile.manual:
            self.ours, self.entered = True, write.time + self.standin.quirks.write_delay

    def _in_manual(self):
        return self.standin.get("mode") == self.standin.profile.manual

    def _later(self, seconds, action):
        self.standin.at(self.standin.time + seconds, action)

    def _outage(self, seconds=None):
        self.bench.down = True
        self._later(seconds or self.rng.uniform(0.3, 40), lambda: setattr(self.bench, "down", False))

    def _long_outage(self):
        self._crash(0.0)
        self.bench.down = True
        self._skip(3600)
        self.bench.down = False

    def _skip(self, seconds):
        """Time passes for the daemon alone, and half a minute for the plant."""
        self._run(30) if self.bench.down else setattr(self.bench.clock, "now", self.bench.clock.now + 30)
        self.bench.ahead += seconds

    def _interlock(self):
        self.standin.interlock(self.rng.choice([0.0, 100.0]), self.rng.choice([0.3, 2.0, 20.0]))

    def _power_cut(self):
        self._take("output")
        self.cut_at = self.standin.time
        self.standin.power_cut(5.0)

    def _restart(self):
        self.standin.restart(6.0)

    def _busy(self):
        self.standin.busy(self.rng.choice([5, 6, 11]), self.rng.choice([1, 1, 3, 30]))

    def _sensor(self):
        self.standin.sensor = self.rng.choice(["broken", "frozen"])
        self._later(self.rng.uniform(1, 30), lambda: setattr(self.standin, "sensor", "sound"))

    def _abort(self):
        self.bench.on_write = lambda *_: None
        self.bench.loop.abort("test")

    def _load(self):
        self.standin.plant.load = self.rng.uniform(-15, 15)

    def _crash(self, seconds=None):
        self.bench.on_write = lambda *_: None
        self.bench.clock.now += self.rng.choice([0.5, 5.0, 30.0]) if seconds is None else seconds
        self.bench.restart()

    def _long_crash(self):
        self._skip(3600)
        self._crash(0.0)

    def _crash_at_a_write(self):
        fuse = [self.rng.randrange(1, 8)]

        def burn(*_):
            fuse[0] -= 1
            if not fuse[0]:
                raise Crash

        self.bench.on_write = burn

    def _take(self, what):
        """The loop's manual is no longer relaytune's doing, unless it was so at this moment."""
        self.ours = self.ours and self._in_manual() and self.bench.intent.exists()
        self.theirs[what] = self.standin.time
        if self.standin.quirks.setpoint_tracks:  # their own spell in manual moves it from here on
            self.setpoint = None

    def _output(self):
        if self.standin.powered:
            self._take("output")
            self.standin.operator(
                self.rng.choice([0.0, 100.0, self.standin.output + self.rng.choice([-4, 4, 15])])
            )

    def _auto(self):
        if self.standin.powered and self._in_manual():
            self.theirs.pop("output", None)
            self.standin.set("mode", self.standin.profile.auto)
            self.theirs["mode"], self.ours = self.standin.time, False

    def _setpoint(self):
        if not (self.standin.quirks.setpoint_tracks and self._in_manual()):  # or it would be overwritten
            self.setpoint = SETPOINT + self.rng.choice([-5.0, 2.0, 10.0])
            self.standin.set("setpoint", self.setpoint)
            self.theirs["setpoint"] = self.standin.time

    def _judge(self):
        story, standin, state = self.story, self.standin, self.bench.last("state")
        story.ending = state["reason"] or state["state"]
        told = {entry["reason"] for entry in self.bench.audits}
        showing = (
            state["state"] == "fault" and state["reason"] == "left_in_manual" and "left_in_manual" in told
        )
        if self._in_manual() and self.ours and not showing:
            story.faults.append("in manual with no fault showing")
        if not self._in_manual() and state["reason"] in ("left_in_manual", "hand_back_failed"):
            story.faults.append("a fault on a loop in auto")
        moved = abs(standin.get("setpoint") - (self.setpoint or math.nan)) > 0.051
        if not self._in_manual() and moved and not self._was_crossed("setpoint"):
            (story.notes if "setpoint_moved" in told else story.faults).append("setpoint left moved")
        interlocked = any(kind in ("interlock", "output") for _, kind in story.events)
        if "hand_back_bump" in told and not (standin.quirks.auto_bump or interlocked):
            story.faults.append("a bump that was none")
        for what, time in self.theirs.items():
            self._judge_writes(what, time)

    def _writes_against(self, what):
        standin = self.standin
        if what == "output":
            return [write for write in standin.writes if write.name in ("manual_output", "mode")]
        if what == "mode":
            return [w for w in standin.writes if w.name == "mode" and w.value == standin.profile.manual]
        chosen = self.setpoint or math.nan
        return [w for w in standin.writes if w.name == "setpoint" and abs(w.value - chosen) > 0.051]

    @property
    def _blind(self):
        """For this long after an operator's action, no read can have shown it."""
        standin = self.standin
        return standin.quirks.read_back_delay + 8 * self.bench.latency + 2 * standin.profile.pid.scan_time

    def _was_crossed(self, what):
        """Whether a write, sent before the operator's action could be seen, took effect after it."""
        time, quirks = self.theirs.get(what, self.cut_at), self.standin.quirks
        if time == self.cut_at:  # a controller without power takes no write
            return False
        writes = self._writes_against(what)
        if what == "setpoint" and quirks.setpoint_tracks:  # manual wipes it out
            writes += self._writes_against("mode")
        pending = quirks.write_delay and quirks.write_delay + self.standin.profile.pid.scan_time
        return any(time - pending <= write.time <= time + self._blind for write in writes)

    def _judge_writes(self, what, time):
        if self._was_crossed(what):
            self.story.notes.append("a write crossed the operator's")
        elif not any(write.time > time for write in self._writes_against(what)):
            return
        elif what == "output" and self._was_entering(time):
            self.story.notes.append("an output set while manual was being entered")
        else:
            self.story.faults.append(f"a write against the operator's {what}")

    def _was_entering(self, time):
        since = time - self.entered
        return (
            -self.standin.quirks.write_delay <= since <= ENTRY + self._dead_after(self.entered) + self._blind
        )

    def _dead_after(self, time):
        """The entry lasts until the daemon has seen rest hold, which these events delay."""
        cut = ("crash", "crash at a write", "outage", "restart", "busy", "interlock")
        return 15.0 * any(kind in cut and at <= time + 2 * ENTRY for at, kind in self.story.events)


def play(folder, seed, method="nomad"):
    return Trial(folder, seed, method).play()
