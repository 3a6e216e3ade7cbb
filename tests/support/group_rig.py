"""A daemon's Group and its Loops on a simulated clock, beside fake controllers."""

import math
from types import SimpleNamespace

from agent.service import release
from agent.service.config.limits import Limits
from agent.service.config.units import GroupConfig, LoopConfig
from agent.service.controller.group import ControllerGroup
from agent.service.controller.live import LiveController
from agent.service.experiment.handback import HandBack
from agent.service.loop.group import Group
from agent.service.loop.lifecycle import HOLDING
from agent.service.loop.single import Loop
from agent.service.messages.commands import Retune
from agent.service.messages.runs import Run
from agent.service.settings.change import Change
from agent.service.settings.plans import SettingsFiles
from agent.service.settings.writer import SettingsWriter
from agent.service.storage.intents import IntentFile
from agent.sim.standin import advance_together
from firmware_bridge.bus import TcpLink
from tests.support.loop_rig import AUTO, GENERIC, NEW, OLD, REST, ROUTE, SETPOINT, FakeController, Rig

NAMES = ("a", "b")
# The two loops take turns, so the order of the group's writes is neither loop's own.
GROUP_ROUTE = [[index, stop] for stop in ROUTE[1:] for index in (1, 0)]
ALL_OLD, ALL_NEW = dict.fromkeys(NAMES, OLD), dict.fromkeys(NAMES, NEW)


class Member(FakeController):
    """On a clock that it shares."""

    def __init__(self, clock, **quirks):
        self._clock = clock
        super().__init__(**quirks)

    now = property(lambda self: self._clock.now, lambda self, now: setattr(self._clock, "now", now))


class Wired:
    """A stand-in controller of a coupled plant as a LiveController's device, with no bus between."""

    def __init__(self, clock, standin, together):
        self._clock, self._together, self.standin, self.get = clock, together, standin, standin.get

    def read(self, *names):
        advance_together(self._together, self._clock.now - 1000)
        return {name: self.get(name) for name in names}

    def write(self, name, value):
        self.standin.set(name, value)

    def writes_locked(self):
        return False


class News(Rig):
    """Only the Outlet of a Rig."""

    def __init__(self):
        self.published, self.runs, self.jobs, self.diagnoses = [], {}, [], []
        self.waiting, self.audits, self.store_problem = None, [], None


class GroupRig:
    """`controllers`, `units` and `news` are by name. The group's is "g"."""

    def __init__(self, folder, make=Member, sample_time=0.5, **quirks):
        self.folder, self.clock = folder, SimpleNamespace(now=1000.0)
        self.controllers = {name: make(self.clock, **quirks) for name in NAMES}
        rest = GENERIC, sample_time, Limits(0, 100, 10, 0, 200, 8, math.inf), 200, frozenset(), "pid", 1.4
        loops = tuple(LoopConfig(name, TcpLink(f"{name}.invalid"), 1, *rest) for name in NAMES)
        self.config = GroupConfig("g", loops, probation=1)
        self.news = {name: News() for name in (*NAMES, "g")}
        self.restart()

    def _parts(self):
        stations = {
            n: LiveController(c, GENERIC, lambda: self.clock.now) for n, c in self.controllers.items()
        }
        files = {
            c.name: IntentFile(self.folder, c.name, c.address) for c in (*self.config.members, self.config)
        }
        return stations, files

    def restart(self):
        """Drop every unit with no warning, as a crash does, and start new ones."""
        stations, files = self._parts()
        loops = {
            c.name: Loop(c, stations[c.name], files[c.name], self.news[c.name]) for c in self.config.members
        }
        self.group = Group(self.config, list(loops.values()), files["g"], self.news["g"])
        self.units = {**loops, "g": self.group}
        for name, unit in self.units.items():
            unit.start(next(reversed(self.news[name].runs.values()), None), self.news[name].waiting)

    def release(self):
        """What `relaytune release` does, and says."""
        stations, files = self._parts()
        controls = {**stations, "g": ControllerGroup(stations)}
        jobs = [HandBack(stations[name], files[name]) for name in NAMES if files[name].exists()]
        for name, each in controls.items():
            kept = SettingsFiles(files[name], each, [files[n] for n in NAMES] if name == "g" else ())
            jobs += [Change(SettingsWriter(each, kept))] if kept.pending.exists() else []
        waiting = jobs
        for _ in range(200):
            waiting = [job for job in waiting if not job.attempt()]
            self.clock.now += 0.1
        assert not waiting
        return [release.conclude(job) for job in jobs]

    def run(self, seconds, until=lambda: False):
        end = self.clock.now + seconds
        while (unit := min(self.units.values(), key=lambda unit: unit.due)).due <= end:
            self.clock.now = max(self.clock.now, unit.due)
            unit.tick()
            if until():
                return True
        self.clock.now = max(self.clock.now, end)
        return False

    def state(self, name="g"):
        return self.news[name].last("state")

    def finish(self):
        assert self.run(5000, lambda: self.group.state not in HOLDING)

    @property
    def settings(self):
        return {name: controller.settings for name, controller in self.controllers.items()}

    def offer(self, route=GROUP_ROUTE):
        """Have a proposal from ALL_OLD to ALL_NEW wait, as a retune would, and return its id."""
        proposal = {
            "ok": True,
            "loops": [{"name": name} for name in NAMES],
            "route": route,
            "noise": [0.02] * 2,
        }
        proposal |= {
            "current": ALL_OLD,
            "settings": ALL_NEW,
            "predicted": {"proposed": {"settling_time": 20}},
        }
        self.group.retune(Retune(), Run("run", ""), "test", lambda _: None)
        self.news["g"].jobs.pop()[1]({"result": {"ok": True, "loops": NAMES}, "proposal": proposal})
        return self.news["g"].waiting["id"]

    def ask(self, action, *arguments, unit="g"):
        answers = []
        getattr(self.units[unit], action)(*arguments, "test", answers.append)
        assert answers or self.run(60, lambda: answers)
        return answers[0]

    def assert_at_rest(self, *names):
        for name in names or NAMES:
            shown = [self.controllers[name].get(point) for point in ("mode", "output", "setpoint")]
            assert shown == [AUTO, REST, SETPOINT], name
            assert not (self.folder / "intents" / f"{name}.json").exists()
