"""Keep trying to hand a loop back, and tell when that has become a fault."""

from collections.abc import Mapping

from agent.service.controller.live import LiveController
from agent.service.experiment.custody import Custody
from agent.service.experiment.setpoint_custody import SetpointCustody
from agent.service.messages.problem import Problem, as_problem
from agent.service.storage.intents import IntentFile, SetpointIntent

FIRST_PAUSE, WATCHING_PAUSE, LONGEST_PAUSE = 0.05, 0.25, 1.0  # seconds between attempts
FAILURES_BEFORE_FAULT = 2  # one lost frame is ordinary

# Seconds for which a process that is about to exit keeps trying.
PATIENCE = 10.0


class HandBack:
    """Without a custody, it carries out the intent on disk."""

    def __init__(
        self, controller: LiveController, file: IntentFile, custody: Custody | SetpointCustody | None = None
    ) -> None:
        self._controller = controller
        self._file = file
        self._custody = custody
        self._deadline: float | None = None
        self._failures = 0
        self._borrowed = False  # the controller is not the configured one
        self.pause = FIRST_PAUSE / 2
        self.fault: Problem | None = None

    @property
    def left_to_operator(self) -> bool:
        return self._custody is not None and self._custody.left_to_operator

    @property
    def left(self) -> Problem | None:
        """The fault left_in_manual, if that is how the hold ended."""
        return self._file.fault

    @property
    def notices(self) -> list[Problem]:
        return self._custody.notices if isinstance(self._custody, Custody) else []

    @property
    def cause(self) -> Problem | None:
        """Why the test really ended, if the hand-back has shown that it was no operator."""
        return self._custody.cause if isinstance(self._custody, Custody) else None

    @property
    def of_setpoint(self) -> bool:
        return isinstance(self._custody, SetpointCustody)

    @property
    def silent(self) -> bool:
        return self._controller.silent

    def attempt(self) -> bool:
        """True when the loop is handed back. Otherwise call again after `pause` seconds. Never raises."""
        self.pause = min(2 * self.pause, LONGEST_PAUSE)
        try:
            if self._try():
                return True
        except Exception as error:
            self._failures += 1
            cause = as_problem(error).message
        else:
            self._failures = 0
            if self._custody is not None and self._custody.deliberating:
                self.pause, self.fault, self._deadline = min(self.pause, WATCHING_PAUSE), None, None
                return False
            wanted = "it" if self.of_setpoint else "the resting output or its original mode"
            cause = f"The controller answers, but does not take {wanted}."
        if self._deadline is None:  # one grace for the output, one for the mode, one to spare
            self._deadline = (
                self._controller.clock() + 3 * self._controller.grace + self._controller.shown.delay
            )
        if self._failures >= FAILURES_BEFORE_FAULT or self._controller.clock() > self._deadline:
            risk = "original setpoint may not be back" if self.of_setpoint else "loop may still be in manual"
            self.fault = Problem("hand_back_failed", f"The {risk}. {cause}")
        return False

    def _try(self) -> bool:
        if self._custody is None:
            self._custody = self._resume()
        done = self._custody is None or self._custody.hand_back()
        if done and self._borrowed:
            self._controller.close()
        return done

    def _resume(self) -> Custody | SetpointCustody | None:
        """The controller is reached as the file says, whatever the configuration says now."""
        file = self._file
        if not self._borrowed and (kept := file.made_for()):
            file.describe(*kept)
            self._controller, self._borrowed = self._controller.as_described(*file.controllers.values()), True
        intent = file.load()
        if isinstance(intent, SetpointIntent):
            return SetpointCustody.resume(self._controller, file, intent)
        return None if intent is None or intent.left else Custody.resume(self._controller, file, intent)


class HandBacks:
    """Several loops' hand-backs as one, by name. One that fails does not keep the others waiting."""

    def __init__(self, jobs: Mapping[str, HandBack]) -> None:
        self._jobs = jobs
        self.unfinished = dict(jobs)

    @property
    def left_to_operator(self) -> bool:
        return any(job.left_to_operator for job in self._jobs.values())

    @property
    def notices(self) -> list[Problem]:
        return [notice.about(name) for name, job in self._jobs.items() for notice in job.notices]

    @property
    def cause(self) -> Problem | None:
        return next((job.cause.about(name) for name, job in self._jobs.items() if job.cause), None)

    @property
    def pause(self) -> float:
        return min((job.pause for job in self.unfinished.values()), default=FIRST_PAUSE)

    @property
    def fault(self) -> Problem | None:
        faults = [job.fault.about(name).message for name, job in self.unfinished.items() if job.fault]
        return Problem("hand_back_failed", " ".join(faults)) if faults else None

    def attempt(self) -> bool:
        """Those that answered last go first, so that they do not wait for a dead controller's timeout."""
        turns = sorted(self.unfinished.items(), key=lambda item: item[1].silent)
        self.unfinished = {name: job for name, job in turns if not job.attempt()}
        return not self.unfinished
