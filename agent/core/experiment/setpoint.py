"""The test in auto: a few steps of the setpoint, up and down in turn, each sized from the one before."""

from math import isfinite, sqrt

from ..numeric.vectors import clamp
from .base import Experiment
from .limits import Limits
from .sensor import Rest
from .trace import OutputTrace

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MOST_WRITES = 8  # the return included; many controllers keep their setpoint in EEPROM
REACH = 0.45  # of the PV limit, for a setpoint; the rest is for overshoot and loads
_FEWEST_STEPS = 5  # one to learn the size, and two each way, so that a load cannot pass for a response
# Each step ends when the PV has come this share of the way. Unequal ones leave no doubt of the dead time.
_SHARES = (0.7, 0.85, 0.5, 0.7, 0.4, 0.85, 0.6)
_FIRST_STEP = 0.15  # of the PV limit
_VISIBLE = 0.05  # of a step
_FOLLOWED = 0.12  # of a step; until the PV has come so far, the step may last three times as long
_LONGEST_FIRST_HOLD = 4.0  # times the wait for a visible response; a sluggish loop tells no more after that
_MOST_GROWTH = 3.5  # from one step to the next
# Shares of the output's room: what the first kick may take, what a later step aims at, and where it is cut.
_FIRST_KICK, _AIM, _BRAKE = 0.35, 0.65, 0.85
_PV_BRAKE = 0.7  # of the PV limit
_ENOUGH = 800.0  # the early part of the responses over the noise, in root sum of squares


class SetpointSteps(Experiment):
    """What the base class calls the output is the setpoint here, within `limits`. The real one has `room`.

    Phase "start" is the first step, "relay" the others, and "return" the way home, which is data too.
    """

    cells = 448

    def __init__(self, limits: Limits, room: Limits, sample_time: float, sign: int | None) -> None:
        super().__init__(limits, sample_time)
        self._room, self._sign = room, sign
        self._way = sign or 0  # in which the output goes when the setpoint rises
        self._trace = OutputTrace()
        self._u = self._u_from = self._last_u = room.u0  # the first is smoothed
        self._jitter = 0.0  # the output's mean change from sample to sample, at rest
        self._steps = 0
        self._size = self._stepped_at = self._pv_from = 0.0  # of the present step; the size has a sign
        self._push = 0.0  # the furthest that the output has gone in it
        self._overrun = 0.0  # how far it runs on after a reversal, as behind a ramp, for a step of one
        self._onset = 0.0  # seconds until the first step showed
        self._level = self._last_size = self._peak = self._early = self._information = 0.0
        self._reach = REACH * limits.pv

    def observe(self, time: float, value: float | None, output: float | None) -> float:
        """The setpoint from now on. An output counts from the sample before, which errs towards dead time."""
        if self.phase != "done" and isfinite(time) and output is not None and isfinite(output):
            self._trace.add(time - (time if self._epoch is None else self._epoch), output)
            if self.phase == "noise":
                self._jitter += (abs(output - self._last_u) - self._jitter) / (len(self._rest_values) + 1)
            self._u += (output - self._u) * max(0.25, 1 - 20 * self._jitter / self._span())
            self._last_u = output
        else:
            value = None
        return self.step(time, value)

    def progress(self) -> float:
        if self.phase in ("noise", "done"):
            return super().progress()
        return 0.9 if self.phase == "return" else 0.1 + 0.75 * self._steps / MOST_WRITES

    def record(self) -> "dict[str, Any]":
        record = super().record()
        record["setpoint"], record["setpoints"] = self.limits.u0, [list(move) for move in record["moves"]]
        record["u0"], record["moves"], record["sign"] = self._room.u0, self._trace.moves(), self._sign
        record["drift"] = None  # a PV that the controller holds still shows nothing of the load
        return record

    def _span(self) -> float:
        return self._room.highest - self._room.lowest

    def _room_for(self, direction: float) -> float:
        """How far from rest the output may go after a step this way, less its noise and its overrun."""
        up, down = self._room.highest - self._room.u0, self._room.u0 - self._room.lowest
        room = (up if direction * self._way > 0 else down) if self._way else min(up, down)
        return max(
            room - self._jitter - min(2 * self._overrun * abs(self._size), room / 2), self._span() / 20
        )

    def _begin(self, rest: Rest) -> None:
        self._began, self._level = self.now, rest.last
        direction = 1 if self._room_for(1) >= 0.5 * self._room_for(-1) else -1
        if (
            self.limits.output(direction * self.limits.pv / 100 + direction * self.limits.resolution)
            == self.output
        ):
            direction = -direction
        size = _FIRST_STEP * self.limits.pv
        if self._room.gain:
            size = min(size, _FIRST_KICK * self._room_for(direction) / self._room.gain)
        self._step_to(direction * max(size, 3 * self.band, self.limits.resolution))

    def _step_to(self, change: float) -> None:
        before = self.output
        self._move(change)
        self._steps += 1
        self._last_size, self._size, self._stepped_at = abs(self._size), self.output - before, self.now
        self._pv_from, self._u_from, self._push, self._early = self.pv, self._u, 0.0, 0.0

    def _steer(self) -> None:
        held, direction = self.now - self._stepped_at, 1 if self._size > 0 else -1
        if self.phase == "return":
            if held > 1.5 * self.span:
                self._finish()
            return
        come = (self.pv - self._pv_from) * direction
        self._peak = max(self._peak, abs(self.pv - self.origin))
        moved = self._u - self._u_from
        if (moved * direction * self._way if self._way else abs(moved)) > abs(self._push):
            self._push = moved
        if self._last_size:
            self._overrun = max(
                self._overrun, (-moved * direction * self._way - self._jitter) / self._last_size
            )
        if not self._onset and self._is_visible(come, direction):
            self._onset = self.now - self._began
        if held <= 2 * self._onset:
            self._early = come
        way = (self.output - self._pv_from) * direction
        arrived = (
            come > _SHARES[self._steps - 1] * max(way, abs(self._size) / 2) and 0 < self._onset < 2 * held
        )
        # A load can feign an early response, and must not set the pace for the whole test.
        overdue = held > self._longest_hold() * (1 if come > _FOLLOWED * abs(self._size) else 3)
        if self._must_brake(direction) or arrived or overdue:
            self._next(held, direction)
        elif not self._onset and (self.now - self._began >= self.limits.patience or self._is_ignored(held)):
            self._no_response()

    def _is_visible(self, come: float, direction: int) -> bool:
        """A slow response shows first in the PV's trailing mean, and a quick one in the PV itself."""
        size = abs(self._size)
        least = _VISIBLE * size + min(abs(self.drift) * (self.now - self._began), 2 * _FOLLOWED * size)
        chance = 4 * self.noise * self.colour * sqrt(self.buffer.sample_time / self._trail / 2 + 0.03)
        slow = (self._trailing - self._level) * direction
        return come > max(least, 1.5 * self.band) or slow > max(least, chance)

    def _is_ignored(self, held: float) -> bool:
        """Whether the output stands still, though the present integral action would have taken it far."""
        return self._steps == 1 and self._room.reset * abs(self._size) * held > self._span() / 2 > 50 * abs(
            self._push
        )

    def _longest_hold(self) -> float:
        if self.span:
            return 2 * _SHARES[self._steps - 1] * self.span
        return _LONGEST_FIRST_HOLD * self._onset or self.limits.timeout

    def _must_brake(self, direction: int) -> bool:
        out = self._u - self._room.u0
        out = out * direction * self._way if self._way else abs(out)
        gone = (self.heading(self._onset) - self.origin) * direction
        return out > _BRAKE * self._room_for(direction) or gone > _PV_BRAKE * self.limits.pv

    def _next(self, held: float, direction: int) -> None:
        self._way = self._way or (direction if self._push > 0 else -direction)
        if self._onset:
            self.span = max(self.span or held, 2 * self._onset, held / 2)
            noise = max(self.noise * self.colour, self.resolution * (not self._lively), self.limits.pv * 1e-4)
            self._information += (self._early / noise) ** 2 * self._onset / self.buffer.sample_time
        enough = self._steps >= _FEWEST_STEPS and self._information > _ENOUGH**2
        late = self.now + 4 * self.span > self.limits.timeout
        if enough or late or self._steps == MOST_WRITES - 1:
            self.span = self.span or held
            self._step_to(0.0)
            self._enter("return")
            return
        if self._peak > _PV_BRAKE * self.limits.pv:
            self._reach, self._peak = self._reach * 0.6, 0.0
        self._step_to(self._next_level(-direction))
        if self.phase == "start":
            self._enter("relay")

    def _next_level(self, direction: int) -> float:
        """As far from the original setpoint as the output's room allows, if it answers as it just did."""
        size = abs(self._size) or self.limits.pv * 1e-6  # a coarse register may have left no room for a step
        per_unit = max(abs(self._push) / size, 1e-9)
        left = _AIM * self._room_for(direction) - (self._u - self._room.u0) * direction * self._way
        step = clamp(left / per_unit, size / 3, _MOST_GROWTH * size)
        if not self._onset:  # the output ran out of room before the PV had answered
            step = min(step, 1.3 * size)
        here = (self.output - self.limits.u0) * direction
        home = _BRAKE * self._room_for(-direction) / per_unit  # the return must fit as well
        level = min(here + step, self._reach, max(home, size / 3))
        return direction * max(level, here + max(size / 3, self.limits.resolution))

    def _no_response(self) -> None:
        self.fail(
            "no_response",
            f"The PV did not follow the setpoint in {self.now - self._began:.0f} s. Check that the loop is "
            "in auto on its local setpoint, and that the output reaches the process.",
        )

    def _time_out(self) -> None:
        if self.phase == "return":
            self._finish()
        elif self._onset:
            super()._time_out()
        else:
            self._no_response()
