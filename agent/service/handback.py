"""Keep trying to hand a loop back, and tell when that has become a fault."""

from agent.service.custody import Custody
from agent.service.intents import IntentFile
from agent.service.problem import Problem, as_problem
from agent.service.station import Station

FIRST_PAUSE, LONGEST_PAUSE = 0.05, 1.0  # seconds between attempts
FAILURES_BEFORE_FAULT = 2  # one lost frame is ordinary

# Seconds for which a process that is about to exit keeps trying.
PATIENCE = 10.0


class HandBack:
    """Without a custody, it carries out the intent on disk."""

    def __init__(self, station: Station, file: IntentFile, custody: Custody | None = None) -> None:
        self._station = station
        self._file = file
        self._custody = custody
        self._deadline: float | None = None
        self._failures = 0
        self.pause = FIRST_PAUSE / 2
        self.fault: Problem | None = None

    @property
    def left_to_operator(self) -> bool:
        return self._custody is not None and self._custody.left_to_operator

    def attempt(self) -> bool:
        """True when the loop is handed back. Otherwise call again after `pause` seconds. Never raises."""
        if self._deadline is None:  # one grace for the output, one for the mode, one to spare
            self._deadline = self._station.clock() + 3 * self._station.grace
        self.pause = min(2 * self.pause, LONGEST_PAUSE)
        try:
            if self._try():
                return True
        except Exception as error:
            self._failures += 1
            cause = as_problem(error).message
        else:
            cause = "The controller answers, but does not take the resting output or its original mode."
        if self._failures >= FAILURES_BEFORE_FAULT or self._station.clock() > self._deadline:
            self.fault = Problem("hand_back_failed", f"The loop may still be in manual. {cause}")
        return False

    def _try(self) -> bool:
        if self._custody is None:
            intent = self._file.load()
            if intent is None:
                return True
            self._custody = Custody.resume(self._station, self._file, intent)
        return self._custody.hand_back()
