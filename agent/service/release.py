"""Finish the hand-backs that a dead daemon owed. This needs neither the broker nor the database."""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass

from agent.service import intents
from agent.service.config import Config
from agent.service.handback import PATIENCE, HandBack
from agent.service.station import Station
from firmware_bridge.bus import Bus
from firmware_bridge.device import Device


@dataclass(frozen=True)
class Outcome:
    loop: str
    ok: bool
    message: str


def hand_back_all(config: Config, patience: float = PATIENCE) -> list[Outcome]:
    """An outcome for each loop that was held. It keeps trying for `patience` seconds.

    The caller must have claimed the state folder.
    """
    with ExitStack() as stack:
        buses = {
            link: stack.enter_context(closing(Bus(link))) for link in {loop.link for loop in config.loops}
        }
        owed = {}
        for loop in config.loops:
            file = intents.IntentFile(config.state_dir, loop.name, loop.address)
            if file.exists():
                device = Device(buses[loop.link], loop.unit, loop.profile)
                owed[loop.name] = HandBack(Station(device, loop.profile, time.monotonic), file)
        return _carry_out(owed, time.monotonic() + patience) + orphans(config)


def orphans(config: Config) -> list[Outcome]:
    """The held loops that the configuration no longer names."""
    names = {loop.name for loop in config.loops}
    cure = "Put it back in the configuration, or restore it at the controller and delete"
    return [
        Outcome(name, False, f"The loop may still be in manual, but it is not configured. {cure} {path}.")
        for name, path in intents.pending(config.state_dir).items()
        if name not in names
    ]


def _carry_out(owed: dict[str, HandBack], deadline: float) -> list[Outcome]:
    """The loops take turns, so that a dead controller does not keep the others waiting."""
    waiting = owed
    while waiting := {name: job for name, job in waiting.items() if not job.attempt()}:
        if time.monotonic() > deadline and all(job.fault for job in waiting.values()):
            break
        time.sleep(min(job.pause for job in waiting.values()))
    return [_outcome(name, job, name not in waiting) for name, job in owed.items()]


def _outcome(name: str, job: HandBack, done: bool) -> Outcome:
    if not done:
        return Outcome(name, False, str(job.fault))
    if job.left_to_operator:
        return Outcome(name, True, "left in manual, because someone else has set its output")
    return Outcome(name, True, "handed back")
