"""The example ACL on real Mosquitto."""

import subprocess
from contextlib import ExitStack
from typing import get_args

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.service.topics import Leaf, Topics
from tests.support.broker import HOST, mosquitto
from tests.support.daemon import wait_for
from tests.support.tools import ROOT, tool

BOX = "boiler-house"
USERS = (BOX, "engineer", "dashboard")


def connect(stack, port, user):
    """A client that listens to everything, and the set of (topic, sender) that it has heard."""
    client, heard, subscribed = Client(CallbackAPIVersion.VERSION2), set(), []
    client.username_pw_set(user, "secret")
    client.on_connect = lambda *_: client.subscribe("#", qos=1)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: heard.add((message.topic, message.payload.decode()))
    client.connect(HOST, port)
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    wait_for(lambda: subscribed)
    return client, heard


def test_each_user_can_do_their_part_and_no_more(tmp_path):
    passwords = tmp_path / "passwords"
    passwords.write_text("".join(f"{user}:secret\n" for user in USERS))
    subprocess.run([tool("mosquitto_passwd"), "-U", passwords], check=True)
    own, other = Topics(BOX), Topics("dryer")
    command, far_command = own.of("tic101", "command"), other.of("tic101", "command")
    reports = [own.status, *(own.of("tic101", leaf) for leaf in get_args(Leaf) if leaf != "command")]
    settings = f"allow_anonymous false\npassword_file {passwords}\nacl_file {ROOT}/deploy/mosquitto.acl"
    with mosquitto(settings=settings) as port, ExitStack() as stack:
        clients = {user: connect(stack, port, user) for user in USERS}
        for user, (client, _) in clients.items():
            for topic in (*reports, command, far_command, other.status):
                client.publish(topic, user, qos=1).wait_for_publish(60)
        clients["engineer"][0].publish(command, "last", qos=1)
        wait_for(lambda: all((command, "last") in heard for _, heard in clients.values()))
    commands = {(command, "engineer"), (command, "last")}
    assert clients[BOX][1] == commands | {(own.of("tic101", leaf), BOX) for leaf in ("result", "proposal")}
    everything = commands | {(far_command, "engineer")} | {(topic, BOX) for topic in reports}
    assert clients["engineer"][1] == clients["dashboard"][1] == everything
