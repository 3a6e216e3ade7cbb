"""The one proposal that waits for a person's decision."""

import math
from contextlib import suppress

from agent.payloads import RunProposal
from agent.service.controller.group import Controls, flat
from agent.service.controller.sample import Settings
from agent.service.messages.port import Port
from agent.service.messages.problem import Problem
from agent.service.settings.surprise import REVIEW_PERIOD, Surprise
from agent.service.storage.durable import DurableFile, boot_id, finite


class WaitingProposal:
    """Keeps the store and the retained topic in step with `waiting`.

    A proposal lasts `lifetime` seconds of the monotonic clock, counted from the time kept in `stamp`. The
    wall clock plays no part. After a reboot the age is unknown, and the proposal has expired.
    """

    def __init__(self, controller: Controls, port: Port, stamp: DurableFile, lifetime: float) -> None:
        self.waiting: RunProposal | None = None
        self._controller = controller
        self._port = port
        self._stamp = stamp
        self._lifetime = lifetime
        self._since = self._review_due = -math.inf
        self._surprise = Surprise()
        self.caution: str | None = None  # a warning for every proposal
        self._warning: str | None = None
        self._lapsed: dict[str, Problem] = {}  # the last proposal that went stale, and why

    def restore(self, proposal: RunProposal | None) -> None:
        """Show a proposal that is already in the store, unless it has expired."""
        self.waiting, self._since = proposal, -math.inf
        with suppress(Problem):
            stamp = self._stamp.read(lambda kept: (kept["proposal"], kept["boot"], finite(kept["since"])))
            if proposal is not None and stamp is not None and stamp[:2] == (proposal["id"], boot_id()):
                self._since = stamp[2]
        if not self.expire():
            if proposal is not None and self.caution and self.caution not in proposal.get("warnings", ()):
                self._keep(proposal)
            else:
                self._show(proposal)

    def offer(self, proposal: RunProposal) -> None:
        """Put this in the place of any that waits."""
        self._since = self._controller.clock()
        with suppress(Problem):  # without its stamp, it expires at the next start
            # A reboot expires the proposal anyway, so the bus need not wait for the disk.
            self._stamp.write(
                {"proposal": proposal["id"], "boot": boot_id(), "since": self._since}, flush=False
            )
        self._keep(proposal)

    def warn(self, warning: str | None) -> None:
        """Have the waiting proposal carry this warning, and later ones too until None is given."""
        self._warning = warning
        if warning and self.waiting is not None and warning not in self.waiting.get("warnings", ()):
            self._keep(self.waiting)

    def withdraw(self) -> None:
        if self.waiting is not None:
            with suppress(Problem):
                self._stamp.clear()
            self._port.save_waiting(None)
            self._show(None)

    def expire(self) -> bool:
        """Withdraw a proposal that is too old, and say whether there was one."""
        if self.waiting is None or 0 <= self._controller.clock() - self._since <= self._lifetime:
            return False
        self._lapse("expired", f"is more than {self._lifetime:g} s old, or dates from before a reboot")
        return True

    def review(self) -> None:
        """Withdraw a proposal whose comparison with the present settings no longer holds."""
        if self.waiting is not None and self._controller.clock() >= self._review_due:
            self._compare(self.waiting)

    def vouch_for(self, proposal_id: str) -> RunProposal:
        """The named proposal, checked afresh. Raises Problem or BusError."""
        self.expire()
        present = self._compare(self.waiting) if self.waiting is not None else {}
        if self.waiting is not None and self.waiting["id"] == proposal_id:
            self._surprise.require_none(present)
            return self.waiting
        if lapse := self._lapsed.get(proposal_id):
            raise Problem(lapse.reason, lapse.message)
        cure = f"The one that waits is {self.waiting['id']}." if self.waiting else "Tune or retune first."
        raise Problem("unknown_proposal", f"No proposal {proposal_id!r} is waiting on this loop. {cure}")

    def _compare(self, proposal: RunProposal) -> Settings:
        present, now = self._controller.settings(), self._controller.clock()
        expected = proposal["side"]["registers"] if "side" in proposal else flat(proposal["current"] or {})
        if self._surprise.is_change(present, expected, now):
            self._lapse("settings_changed", "was made for settings that the controller no longer has")
        self._review_due = now + REVIEW_PERIOD
        return present

    def _keep(self, proposal: RunProposal) -> None:
        for warning in (self.caution, self._warning):
            if warning and warning not in proposal.get("warnings", ()):
                proposal = {**proposal, "warnings": [warning, *proposal.get("warnings", ())]}
        self._port.save_waiting(proposal)
        self._show(proposal)

    def _lapse(self, reason: str, why: str) -> None:
        assert self.waiting is not None
        name = self.waiting["id"]
        self._lapsed = {name: Problem(reason, f"Proposal {name} {why}. Tune or retune for a new one.")}
        self.withdraw()

    def _show(self, proposal: RunProposal | None) -> None:
        self.waiting, self._review_due = proposal, -math.inf
        self._surprise.forget()
        self._port.publish("proposal", proposal)
