"""A run: one test and all that came of it."""

import os
import time
from dataclasses import dataclass, replace
from typing import Any

Payload = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """`time` is the start in UTC. `result` is None until the run is over."""

    id: str
    time: str
    record: Payload | None = None
    result: Payload | None = None
    proposal: Payload | None = None
    withdrawn: bool = False

    @classmethod
    def begin(cls) -> "Run":
        return cls(os.urandom(5).hex(), time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()))

    def concluded(self, result: Payload, proposal: Payload | None = None) -> "Run":
        """This run with the core's result and proposal, in the form in which they are published."""
        label = {"id": self.id, "time": self.time}
        result = {**label, **result, "proposal": None}
        if proposal is None:
            return replace(self, result=result)
        body = {key: value for key, value in proposal.items() if key != "ok"}
        if not proposal["ok"]:
            return replace(self, result={**result, "no_proposal": body})
        return replace(self, result={**result, "proposal": self.id}, proposal={**label, **body})

    @property
    def offer(self) -> Payload | None:
        """The proposal, while it stands."""
        return None if self.withdrawn else self.proposal

    @property
    def setback(self) -> Payload:
        """The `reason` and `message` for a run that gave no proposal; both None otherwise."""
        result = self.result or {}
        source = result.get("no_proposal", result)
        return {"reason": source.get("reason"), "message": source.get("message")}

    def summary(self) -> Payload:
        result = self.result or {}
        return {
            "id": self.id,
            "time": self.time,
            **{key: result.get(key) for key in ("ok", "model", "fit_percent")},
            **self.setback,
            "settings": (self.proposal or {}).get("settings"),
        }

    def details(self) -> Payload:
        return {key: getattr(self, key) for key in ("id", "time", "result", "proposal", "record")}
