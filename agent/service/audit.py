"""The entries of the audit trail."""

from agent.service.bank import by_loop
from agent.service.change import Leg
from agent.service.runs import Payload

_DETAILS = ("reason", "message", "run", "proposal", "before", "after")


def entry(action: str, source: str, answer: Payload) -> Payload:
    """Every entry has the same keys, taken from the command's answer."""
    details = {key: answer.get(key) for key in _DETAILS}
    return {"action": action, "source": source, "ok": answer["ok"], **details}


def settings_moved(leg: Leg) -> Payload:
    """The proposal, and the settings as they were first and last read."""
    return {
        "proposal": leg.plan and leg.plan.proposal,
        "before": by_loop(leg.first_seen),
        "after": by_loop(leg.present),
    }
