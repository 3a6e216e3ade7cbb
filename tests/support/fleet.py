"""Fill a broker with the retained topics of many boxes."""

import json
import random

from paho.mqtt.publish import multiple

from agent.core.health import Monitor, diagnose
from tests.support.broker import HOST

REPORT = {"time": "2026-03-02T09:14:05Z", **diagnose(Monitor(1.0).snapshot()), "improvement": None}


def retain(port, payloads):
    """Publish {topic below the root: bytes, or a value for JSON}."""
    texts = {name: body if isinstance(body, bytes) else json.dumps(body) for name, body in payloads.items()}
    multiple([(f"relaytune/{name}", text, 1, True) for name, text in texts.items()], HOST, port)


def populate(port, boxes, loops, **extra):
    """Every tenth box is offline. Returns each (box, loop), worst first."""
    rng, payloads, scores = random.Random(0), {}, {}
    names = [f"loop{k}" for k in range(loops)]
    for k in range(boxes):
        box = f"box{k}"
        payloads[f"{box}/status"] = {"state": "online", "loops": names} if k % 10 else {"state": "offline"}
        for name in names:
            score = scores[box, name] = rng.random()
            payloads[f"{box}/{name}/health"] = {**REPORT, "score": score, **extra}
            payloads[f"{box}/{name}/state"] = {"state": "idle"}
    retain(port, payloads)
    return sorted(scores, key=scores.get, reverse=True)
