"""Write settings to a controller or a group as a whole, or put the old ones back.

Nothing here waits: `attempt` does what can be done now.
"""

from contextlib import suppress
from dataclasses import asdict

from agent.service.experiment.handback import FAILURES_BEFORE_FAULT, FIRST_PAUSE, LONGEST_PAUSE
from agent.service.messages.problem import Problem, as_problem
from agent.service.settings.writer import SettingsWriter


class Change:
    """The writer reaches the new settings, or goes back. Made directly, it goes back.

    `abandoned` tells why an apply is being undone, and `fault` that going back keeps failing.
    """

    def __init__(self, writer: SettingsWriter) -> None:
        self.writer = writer
        self.applying = False
        self.abandoned: Problem | None = None
        self.fault: Problem | None = None
        self.pause = FIRST_PAUSE
        self._failures = 0

    @classmethod
    def apply(cls, writer: SettingsWriter) -> "Change":
        """Put the plan on disk. If that raises Problem, there is nothing to undo."""
        assert writer.plan is not None
        try:
            writer.files.pending.write(asdict(writer.plan))
        except Problem:
            with suppress(Problem):
                writer.files.pending.clear()
            raise
        change = cls(writer)
        change.applying = True
        return change

    @classmethod
    def roll_back(cls, writer: SettingsWriter) -> "Change":
        """Mark the applied plan as one to undo. A failing disk must not keep bad settings in force."""
        assert writer.plan is not None
        with suppress(Problem):
            writer.files.applied.write(asdict(writer.plan))  # with the lock as it is now
        with suppress(Problem):
            writer.files.applied.move_to(writer.files.pending)
        return cls(writer)

    def abandon(self, why: Problem) -> None:
        if self.applying:
            self.applying, self.abandoned = False, why

    def attempt(self) -> bool:
        """True when it is over, either way. Otherwise call again after `pause` seconds. Never raises."""
        writer = self.writer
        if self.applying:
            try:
                if arrived := writer.forward():
                    writer.files.pending.move_to(writer.files.applied)
                self.pause = max(FIRST_PAUSE, writer.pause)
                return arrived
            except Exception as error:
                self.abandon(as_problem(error))
        try:
            back = writer.back()
        except Exception as error:
            back, self._failures = False, self._failures + 1
            if self._failures >= FAILURES_BEFORE_FAULT:
                self.fault = self._not_back(as_problem(error))
        self.pause = LONGEST_PAUSE if self.fault else 2 * FIRST_PAUSE
        return back

    def _not_back(self, cause: Problem) -> Problem:
        plan = self.writer.plan
        old = ", ".join(f"{name} = {value:g}" for name, value in plan.old.items()) if plan else "unknown"
        message = f"The old settings ({old}) may not be back. {cause.message}"
        in_manual = cause.reason == "hand_back_failed"  # the graver of the two
        return Problem(cause.reason if in_manual else "restore_failed", message)
