import json
import re

import pytest

from agent.service import commands
from agent.service.config import load_config
from agent.service.discovery import entities
from firmware_bridge.bus import TcpLink
from tests.support.daemon import write_config


def configured(folder, **settings):
    return load_config(write_config(folder, 1, TcpLink("plc", 502), {"a.b": 1, "a_b": 2}, **settings))


def test_discovery_is_off_by_default(tmp_path):
    assert configured(tmp_path).mqtt.home_assistant is None


@pytest.mark.parametrize(
    ("remote", "expected"),
    [
        ([], {commands.Abort()}),
        (["tune"], {commands.Abort(), commands.Tune()}),
        (["apply"], {commands.Abort(), commands.Apply("p1"), commands.Rollback()}),
    ],
)
def test_buttons_send_sound_commands_and_only_those_allowed(tmp_path, remote, expected):
    config = configured(tmp_path, remote=remote, mqtt={"home_assistant": True})
    first, second = (entities(config, loop, {"id": "p1"}) for loop in config.loops)
    assert not first.keys() & second.keys()
    assert all(re.fullmatch(r"homeassistant/(sensor|button)/[\w-]+/[\w-]+/config", topic) for topic in first)
    templates = [
        entity["command_template"] for topic, entity in first.items() if entity and "button" in topic
    ]
    pressed = (text.replace("{{ now().timestamp() }}", "1772442845.512345") for text in templates)
    assert {commands.parse(json.loads(text)) for text in pressed} == expected
