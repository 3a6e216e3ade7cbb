"""A cabinet of stand-in controllers, each on a bus of its own, with a broker and a daemon's configuration."""

import json
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager

from agent.core import Autotuner
from agent.service.config.site import load_config
from agent.service.controller.live import LiveController
from agent.service.messages.commands import Retune
from agent.service.messages.runs import Run, make_job, new_label
from agent.service.settings.plans import SettingsFiles
from agent.service.storage.durable import boot_id
from agent.service.storage.intents import IntentFile
from agent.service.storage.store import Store
from agent.service.worker.single import work
from firmware_bridge.device import Device
from tests.support.broker import mosquitto
from tests.support.daemon import RELAYTUNE, Listener, daemon, wait_for, write_config
from tests.support.standin import quick_standin, serve

REST, STEP, JITTER = 50.0, 10.0, 0.5  # of the output; in auto it moves with the PV's noise


def settings_of(standin):
    return {name: standin.get(name) for name in "pid"}


def in_manual(standin):
    return standin.get("mode") == standin.profile.manual


class Cabinet:
    """`standins` and `servers` are by loop name; `settings` go into each loop's configuration.

    A bus for each loop lets one daemon meet many faults at once, without one delaying another.
    """

    def __init__(self, folder, names, make=quick_standin, timeout=5, **settings):
        self.folder, self.make = folder, make
        self.standins = {name: make() for name in names}
        self.servers = {}
        self._timeout, self._settings = timeout, {"remote": ["tune", "apply"], **settings}

    def __enter__(self):
        with ExitStack() as stack:
            port = stack.enter_context(mosquitto())
            for name, standin in self.standins.items():
                self.servers[name], link = stack.enter_context(serve({1: standin}))
            self.config = write_config(
                self.folder, port, link, dict.fromkeys(self.standins, 1), **self._settings
            )
            for name, server in self.servers.items():
                self.configure(name, "modbus", port=server.link.port, timeout=self._timeout)
            self.mqtt = stack.enter_context(Listener(port))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def configure(self, name, section, **values):
        document = json.loads(self.config.read_text())
        document["loops"][name][section].update(values)
        self.config.write_text(json.dumps(document))

    @contextmanager
    def running(self):
        """The daemon, once it is online. It is killed at the end."""
        self.mqtt.messages.clear()
        with daemon(self.config) as process:
            self.mqtt.expect("status", state="online")
            yield process

    def command(self, word):
        words = [*RELAYTUNE, word, "--config", self.config]
        return subprocess.run(words, capture_output=True, text=True, timeout=90)

    def send(self, name, action, **fields):
        """Send a command with a fresh id, and return the id."""
        command_id, _ = new_label()
        self.mqtt.send(name, id=command_id, action=action, **fields)
        return command_id

    def ask(self, name, action, **fields):
        return self.mqtt.expect(f"{name}/response", id=self.send(name, action, **fields))

    def latest(self, name, leaf="state"):
        topic = f"{name}/{leaf}"
        return next((body for at, body, _ in reversed(self.mqtt.messages[:]) if at == topic), None) or {}

    def wait_until_moved(self, name):
        standin = self.standins[name]
        wait_for(lambda: in_manual(standin) and abs(standin.get("output") - REST) > 2)

    def assert_handed_back(self, name):
        """In auto, from the resting output, with every write within the step and no setting touched."""
        standin = self.standins[name]
        writes = [(write.name, write.value) for write in standin.writes]
        outputs = [REST] + [value for point, value in writes if point == "manual_output"]
        assert not in_manual(standin), name
        assert writes[-1] == ("mode", standin.profile.auto), name
        assert abs(outputs[-1] - REST) <= JITTER, name
        assert max(abs(output - REST) for output in outputs) <= STEP + JITTER, name
        assert {point for point, _ in writes} <= {"mode", "manual_output"}, name

    def store_runs(self, names):
        """Give each loop a past test, made on a simulated clock, for `propose`. Call before the daemon."""
        config, record = load_config(self.config), None
        config.state_dir.mkdir(exist_ok=True)
        with closing(Store(config.state_dir)) as store:
            for loop in config.loops:
                if loop.name in names:
                    record = record or simulated_test(loop, self.make())
                    run = Run(*new_label(), record=record, origin=loop.origin)
                    store.save(loop.name, run.concluded({"result": {"ok": True}}, new_label())[0])

    def store_proposals(self, names):
        """{name: its waiting proposal}, all from one fit made here. Call before the daemon.

        The daemon would fit for each loop in turn, at a priority that a busy machine starves.
        """
        config, answer, proposals = load_config(self.config), None, {}
        config.state_dir.mkdir(exist_ok=True)
        with closing(Store(config.state_dir)) as store:
            for loop in (loop for loop in config.loops if loop.name in names):
                controller = LiveController(Device(None, 1, loop.profile), loop.profile, time.monotonic)
                if answer is None:
                    record = simulated_test(loop, self.make())
                    current = settings_of(self.standins[loop.name])
                    job = make_job(record, loop.design(Retune()), loop.spec, current)
                    answer = json.loads(json.dumps(work(job)))
                run = Run(*new_label(), record=record, origin=loop.origin)
                run, proposal = run.concluded(answer, new_label())
                store.save(loop.name, run)
                store.save_waiting(loop.name, proposal, loop.basis)
                stamp = SettingsFiles(IntentFile.of(config.state_dir, loop), controller).offer
                stamp.write({"proposal": proposal["id"], "boot": boot_id(), "since": controller.clock()})
                proposals[loop.name] = proposal
        return proposals

    def propose(self, name):
        """A waiting proposal, without the seconds that a test takes."""
        answer = self.ask(name, "retune")
        assert answer["ok"], answer
        return self.mqtt.expect(f"{name}/proposal", id=answer["proposal"])


def simulated_test(loop, standin):
    """The record of a relay test."""
    limits = loop.limits
    tuner = Autotuner(
        u0=standin.get("output"), u_step=limits.step, y_limit=limits.pv_limit, sample_time=loop.sample_time
    )
    standin.set("mode", standin.profile.manual)
    while tuner.running:
        standin.set("manual_output", tuner.step(standin.time, standin.get("pv")))
        standin.advance(standin.time + loop.sample_time)
    return tuner.record()
