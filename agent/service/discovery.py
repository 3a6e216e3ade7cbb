"""Each loop as a device in Home Assistant, by its MQTT discovery."""

import json

from agent.service.config import Config, LoopConfig
from agent.service.runs import Payload
from agent.service.topics import ROOT, Topics

# The permission that each button needs.
BUTTONS = {"tune": "tune", "abort": None, "apply": "apply", "rollback": "apply"}
SIGNALS = {"pv": "PV", "setpoint": "Setpoint", "output": "Output"}


def entities(config: Config, loop: LoopConfig, proposal: Payload | None) -> dict[str, Payload | None]:
    """The payload of each discovery topic. None removes a button that the loop no longer allows."""
    topics, path = Topics(config.device), f"{ROOT}/{config.device}/{loop.name}"
    found: dict[str, Payload | None] = {}

    def add(component: str, key: str, entity: Payload | None) -> None:
        node, item = _escape(f"{ROOT}-{config.device}"), _escape(f"{loop.name}-{key}")
        shared = {
            "unique_id": f"{path}/{key}",
            "device": {"identifiers": [path], "name": f"{config.device} {loop.name}", "model": ROOT},
            "origin": {"name": ROOT},
            "availability_topic": topics.status,
            "availability_template": "{{ value_json.state }}",
        }
        found[f"{config.mqtt.home_assistant}/{component}/{node}/{item}/config"] = entity and entity | shared

    for key, sensor in _sensors(topics, loop.name).items():
        add("sensor", key, sensor)
    for action, permission in BUTTONS.items():
        allowed = permission is None or permission in loop.remote
        add("button", action, _button(topics.of(loop.name, "command"), action, proposal) if allowed else None)
    return found


def _sensors(topics: Topics, loop: str) -> dict[str, Payload]:
    state, health = topics.of(loop, "state"), topics.of(loop, "health")
    settings = " ".join(f"{term.upper()} {{{{ value_json.settings.{term} }}}}" for term in "pid")
    sensors: dict[str, Payload] = {
        "state": {
            "name": "State",
            "state_topic": state,
            "value_template": "{{ value_json.state }}",
            "json_attributes_topic": state,
        },
        "health": {
            "name": "Health",
            "state_topic": health,
            "value_template": "{{ value_json.advice }}",
            "json_attributes_topic": health,
        },
        "proposal": {
            "name": "Proposal",
            "state_topic": topics.of(loop, "proposal"),
            "value_template": "{% if value %}" + settings + "{% else %}no proposal{% endif %}",
        },
    }
    for key, name in SIGNALS.items():
        sensors[key] = {
            "name": name,
            "state_topic": topics.of(loop, "telemetry"),
            "value_template": f"{{{{ value_json.{key} }}}}",
            "state_class": "measurement",
            "enabled_by_default": False,  # every sample would go into Home Assistant's database
        }
    return sensors


def _button(topic: str, action: str, proposal: Payload | None) -> Payload:
    """The apply button names the waiting proposal, so it is announced again with each new one."""
    command = {"id": f"ha-{action}-{{{{ now().timestamp() }}}}", "action": action, "by": "Home Assistant"}
    if action == "apply":
        command["proposal"] = proposal["id"] if proposal else "none"
    return {"name": action.title(), "command_topic": topic, "command_template": json.dumps(command), "qos": 1}


def _escape(name: str) -> str:
    """Discovery topics allow no dots. Different names stay different."""
    return name.replace("_", "__").replace(".", "_-")
