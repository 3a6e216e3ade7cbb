"""Two boxes of one name, huge messages and dead threads, on real Mosquitto."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion

from agent.service.config.site import load_config
from agent.service.mqtt import connection as broker_link
from agent.service.mqtt import roll_call
from agent.service.mqtt.client import Dialect
from agent.service.mqtt.connection import Connection
from agent.service.mqtt.name_claim import SETTLED, WAITS, Claimant
from agent.service.storage.store import Store
from agent.sim.broker import embedded_broker
from firmware_bridge.bus import TcpLink
from tests.support.broker import HOST, free_port, logins, mosquitto
from tests.support.daemon import DEVICE, RELAYTUNE, Listener, daemon, wait_for, write_config
from tests.support.standin import quick_standin, serve
from tests.support.tools import tool

AUTO, MANUAL = 0, 1
# The least that a box has ever been told to ask for. It cannot read its own status.
NARROW_LIST = f"""user box
topic read relaytune/{DEVICE}/+/command
topic write relaytune/{DEVICE}/status
topic write relaytune/{DEVICE}/+/response
topic write relaytune/{DEVICE}/+/state
topic readwrite relaytune/{DEVICE}/+/result
topic readwrite relaytune/{DEVICE}/+/proposal
"""


class Box(Connection):
    """A daemon's connection, with one loop."""

    def __init__(self, folder, port, loop, **login):
        super().__init__(load_config(write_config(folder, port, TcpLink(HOST), {loop: 1}, mqtt=login)))
        self.commands, self.displaced = [], []
        self.publish("tic", "state", {"of": loop})
        self.open(lambda _, payload, __: self.commands.append(payload), lambda: self.displaced.append(True))


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setattr(roll_call, "CALL_PERIOD", 0.1)
    with ExitStack() as stack:

        def start(port, loop, **login):
            stack.callback((box := Box(tmp_path, port, loop, **login)).close)
            return box

        yield start


def publish(port, leaf, *words):
    words = ["-h", HOST, "-p", str(port), "-q", "1", "-t", f"relaytune/{DEVICE}/{leaf}", *words]
    subprocess.run([tool("mosquitto_pub"), *words], check=True, timeout=90)


def test_a_cloned_box_moves_nothing_and_still_hands_back(tmp_path, capfd):
    (first := tmp_path / "first").mkdir()
    standins = {1: quick_standin(), 2: quick_standin()}
    with mosquitto() as port, serve(standins) as (_, link), Listener(port) as mqtt:
        with daemon(write_config(first, port, link, {"tic": 2}, sample_time=0.2)):
            mqtt.expect("status", state="online")
            mqtt.ask("tic", id="before", action="tune")
            wait_for(lambda: standins[2].get("mode") == MANUAL)
        mqtt.expect("status", state="offline")
        clone = first.rename(tmp_path / "clone")
        shutil.copytree(clone, first, ignore=shutil.ignore_patterns("intents"))
        mqtt.messages.clear()
        with daemon(write_config(first, port, link, {"tic": 1}, sample_time=0.2)):
            mqtt.expect("status", state="online")
            with daemon(clone / "relaytune.yaml") as newcomer:
                log = []
                for words in (
                    "name 'cabinet' too",
                    "already uses the device name 'cabinet'",
                ):  # one from each box
                    wait_for(lambda words=words: log.append(capfd.readouterr().err) or words in "".join(log))
                wait_for(lambda: standins[2].get("mode") == AUTO)
                writes = len(standins[2].writes)
                run = mqtt.ask("tic", id="go", action="tune")["run"]
                wait_for(lambda: standins[1].get("mode") == MANUAL)
                newcomer.terminate()
                assert newcomer.wait(60) == 0
            assert mqtt.ask("tic", id="stop", action="abort")["run"] == run
            assert [answer["id"] for answer in mqtt.payloads("tic/response")] == ["go", "stop"]
            assert [status["state"] for status in mqtt.payloads("status")] == ["online"]
            assert len(standins[2].writes) == writes


@pytest.mark.parametrize("broker", ["narrow list", "3.1.1"])
def test_a_newcomer_waits_until_the_holder_has_gone(tmp_path, start, monkeypatch, broker):
    (tmp_path / "acl").write_text(NARROW_LIST)
    settings = logins(tmp_path, ["box"], tmp_path / "acl")
    login = {"username": "box", "password_file": "secret"} if broker == "narrow list" else {}
    with mosquitto(settings=settings) if login else embedded_broker() as port:
        old = start(port, "old", **login)
        wait_for(lambda: old.online)
        new = start(port, "new", **login)
        wait_for(lambda: new.displaced)
        assert old.online and not new.online and not old.displaced
        old.close()
        restarted = start(port, "old", **login)
        wait_for(lambda: restarted.online)
        assert not new.online and not restarted.displaced
        restarted.close()
        monkeypatch.setattr(roll_call, "VACANCY_TIME", 0.3)
        wait_for(lambda: new.online)


def test_the_holder_keeps_its_name_when_a_newcomer_is_quicker_after_a_broker_restart(start, monkeypatch):
    port, now = free_port(), [0.0]
    monkeypatch.setattr(broker_link, "Claimant", lambda: Claimant(lambda: now[0]))
    with mosquitto(port):
        old = start(port, "old")
        wait_for(lambda: old.online)
        now[0] += 3600
        delayed, call = [old._claimant], roll_call.RollCall.await_name
        monkeypatch.setattr(
            roll_call.RollCall, "await_name", lambda self: None if self._claimant in delayed else call(self)
        )
    with mosquitto(port):
        new = start(port, "new")
        wait_for(lambda: new.online)
        now[0] += 30
        delayed.clear()
        wait_for(lambda: new.displaced and old.online)
        with Listener(port) as mqtt:
            mqtt.expect("status", loops=["old"])
            mqtt.expect("tic/state", of="old")
        assert not new.online and not old.displaced


def test_of_boxes_that_start_together_one_gets_the_name(start):
    with mosquitto() as port:
        boxes = [start(port, f"box{n}") for n in range(3)]
        wait_for(lambda: sum(bool(box.displaced) for box in boxes) == 2 and any(box.online for box in boxes))
        publish(port, "tic/command", "-m", "go")
        wait_for(lambda: any(b"go" in box.commands for box in boxes))
        # The holder may also have been sent the query of a slower box's roll call.
        assert [box.commands.count(b"go") for box in boxes if box.commands] == [1]


def test_a_status_left_online_by_a_dead_box_keeps_nobody_off(start, monkeypatch):
    monkeypatch.setattr(roll_call, "DOUBT_TIME", 0.2)
    with mosquitto() as port:
        publish(port, "status", "-r", "-m", json.dumps({"state": "online", "loops": ["tic"]}))
        box = start(port, "tic")
        wait_for(lambda: box.online)
        assert not box.displaced


def test_a_holder_that_knows_no_roll_call_is_found_by_its_answer(start):
    def answer(client, _, message):
        client.publish(
            f"relaytune/{DEVICE}/tic/response", json.dumps({"id": json.loads(message.payload)["id"]})
        )

    with mosquitto() as port:
        holder = Client(CallbackAPIVersion.VERSION2, f"relaytune-{DEVICE}", reconnect_on_failure=False)
        holder.on_message = answer
        holder.connect(HOST, port)
        holder.subscribe(f"relaytune/{DEVICE}/+/command")
        holder.loop_start()
        publish(port, "status", "-r", "-m", json.dumps({"state": "online", "loops": ["tic"]}))
        box = start(port, "tic")
        wait_for(lambda: box.displaced)
        assert holder.is_connected() and not box.online
        holder.disconnect()


def test_a_settled_replacement_keeps_the_name_when_the_old_box_returns():
    now = [0.0]
    old, new = Claimant(lambda: now[0]), Claimant(lambda: now[0])
    old.hold()
    now[0] += 1e6
    old.ask()
    new.hold()
    now[0] += SETTLED
    assert not new.yields_to(old.claim)
    assert old.yields_to(new.claim) and old.role == WAITS


def begin_test(stack, folder, sabotage=""):
    standin, program = quick_standin(), [sys.executable, "-c", f"{sabotage}\n{RELAYTUNE[-1]}"]
    port = stack.enter_context(mosquitto())
    _, link = stack.enter_context(serve({1: standin}))
    mqtt = stack.enter_context(Listener(port))
    config = write_config(folder, port, link, {"tic": 1}, sample_time=0.2)
    process = stack.enter_context(daemon(config, program))
    mqtt.expect("status", state="online")
    mqtt.ask("tic", id="go", action="tune")
    wait_for(lambda: standin.get("mode") == MANUAL)
    return standin, mqtt, process


def test_a_box_that_loses_its_name_ends_its_test(tmp_path, start, monkeypatch):
    senior = Claimant(iter([0.0, 3600.0]).__next__)
    senior.hold()
    senior.ask()
    senior._clock = lambda: 0.0
    monkeypatch.setattr(broker_link, "Claimant", lambda: senior)
    with ExitStack() as stack:
        standin, mqtt, process = begin_test(stack, tmp_path)
        start(mqtt.port, "old")
        wait_for(lambda: standin.get("mode") == AUTO)
        process.terminate()
        process.wait(60)
    with closing(Store(tmp_path / "state")) as store:
        assert [run.summary()["reason"] for run in store.latest("tic", 9)] == ["aborted"]


@pytest.mark.parametrize("protocol", [MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311])
def test_a_huge_command_takes_no_memory_and_the_next_is_heard(tmp_path, start, monkeypatch, protocol):
    received, receive = [], broker_link.BoundedClient._sock_recv

    def count(client, size):
        data = receive(client, size)
        received.append((len(data), len(client._in_packet["packet"])))
        return data

    monkeypatch.setattr(broker_link.BoundedClient, "_sock_recv", count)
    if protocol == MQTTProtocolVersion.MQTTv311:
        monkeypatch.setattr(roll_call.RollCall, "await_name", lambda _: Dialect(protocol))
    (tmp_path / "huge").write_bytes(b"x" * 50_000_000)
    with mosquitto() as port:
        publish(port, "tic/command", "-r", "-f", tmp_path / "huge")
        box = start(port, "tic")
        wait_for(lambda: box.online)
        publish(port, "tic/command", "-f", tmp_path / "huge")
        publish(port, "tic/command", "-m", "next")
        assert wait_for(lambda: box.commands) == [b"next"]
    (tmp_path / "huge").unlink()
    sizes, held = zip(*received, strict=True)
    assert max(held) < 1e6
    assert sum(sizes) < 1e4 if protocol == MQTTProtocolVersion.MQTTv5 else sum(sizes) > 1e8


@pytest.mark.parametrize(
    ("module", "method"),
    [
        ("paho.mqtt.client", "Client.loop_misc"),
        ("agent.service.mqtt.connection", "Connection._catch_up"),
        ("agent.service.loop.scheduler", "Scheduler._active"),
    ],
)
def test_a_dead_thread_stops_the_daemon_with_the_loop_handed_back(tmp_path, capfd, module, method):
    trigger = tmp_path / "trigger"
    sabotage = f"""
import os, {module}
def fail(*arguments, sound={module}.{method}):
    if os.path.exists({str(trigger)!r}):
        os.remove({str(trigger)!r})
        raise MemoryError
    return sound(*arguments)
{module}.{method} = fail"""
    with ExitStack() as stack:
        standin, mqtt, process = begin_test(stack, tmp_path, sabotage)
        trigger.touch()
        assert process.wait(60) == 1
        assert standin.get("mode") == AUTO
        mqtt.expect("status", state="offline")
    assert re.search("the thread .* has died", capfd.readouterr().err)
