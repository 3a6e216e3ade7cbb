"""Whether the output stayed calm when the controller took the loop back."""

import math

from agent.service.controller.sample import Sample
from agent.service.messages.problem import Problem
from agent.service.storage.intents import Intent

ALLOWANCE = 2.0  # on the controller's own action, whose structure and filter are not known
LONGEST_GAP = 5.0  # seconds; what the output did while out of sight for longer cannot be judged


class Transfer:
    """A bump is a move beyond the test's own step that the control law does not account for."""

    def __init__(self, intent: Intent) -> None:
        self._intent = intent
        self._first: Sample | None = None
        self._last: Sample | None = None
        self._swing = self._area = self._slope = 0.0
        self.bump: Problem | None = None

    def begin(self, sample: Sample) -> None:
        """Take the last sample before relaytune asks for auto. What someone else switches is not judged."""
        self._first = self._last = sample if math.isfinite(sample.setpoint - sample.pv) else None

    def observe(self, sample: Sample) -> None:
        intent, error = self._intent, sample.setpoint - sample.pv
        first, last = self._first, self._last
        if intent.gains is None or self.bump or not (first and last and math.isfinite(error + sample.output)):
            return
        if sample.time - last.time > LONGEST_GAP:
            return
        self._last = sample
        elapsed = sample.time - last.time
        self._swing = max(self._swing, abs(error - (first.setpoint - first.pv)))
        self._area += abs(error) * elapsed
        if elapsed > 0:
            self._slope = max(self._slope, abs(error - (last.setpoint - last.pv)) / elapsed)
        kp, ki, kd = map(abs, intent.gains)
        action = ALLOWANCE * (kp * self._swing + ki * self._area + kd * self._slope)
        jump = abs(sample.output - intent.output) - intent.percent  # which the controller's rounding may add
        if jump <= intent.calm + action:
            return
        cause = (
            "Its proportional action starts from the present error, so it does not switch without a bump."
            if jump <= intent.calm + action + ALLOWANCE * kp * abs(error)
            else "Its integral does not seem to follow the manual output. On a PLC, check the PID block's "
            "tracking input (X0 on the IEC block) and its bias."
        )
        if not 0 < sample.output < 100 * intent.percent:
            cause += " An interlock would look the same."
        self.bump = Problem(
            "hand_back_bump",
            f"The output jumped from {intent.output:g} to {sample.output:g} when the controller took the "
            f"loop back. {cause}",
        )
