"""Check payloads against the JSON Schemas that ship in the package."""

import json
from importlib.resources import files

from jsonschema import Draft202012Validator
from referencing import Registry, Resource

SCHEMAS = {path.name: json.loads(path.read_text()) for path in (files("agent.service") / "schemas").iterdir()}
REGISTRY = Registry().with_resources((name, Resource.from_contents(body)) for name, body in SCHEMAS.items())


def validator(leaf):
    return Draft202012Validator(SCHEMAS[f"{leaf}.json"], registry=REGISTRY)


def check_messages(messages):
    """Validate a Listener's messages, and return the kinds that were among them."""
    kinds = set()
    for topic, payload, _ in list(messages):
        if payload is not None:
            kinds.add(leaf := topic.rsplit("/", 1)[-1])
            of_group = leaf in ("result", "proposal") and "loops" in payload
            validator(f"group_{leaf}" if of_group else leaf).validate(payload)
    return kinds
