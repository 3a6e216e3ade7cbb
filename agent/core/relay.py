"""The NOMAD experiment: a soft start, then an asymmetric relay (Berner 2017, papers II and III)."""

from .experiment import Experiment, Limits
from .numeric.vectors import clamp
from .sensor import Rest
from .start import FirstResponse

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DOUBLINGS = 4  # the soft start begins at a sixteenth of the step
_SIGNAL_TO_NOISE = 250  # of the whole test: below this it goes on
_FEWEST_SAMPLES = 60


class Relay(Experiment):
    """Side 1 is the large side of the relay, and `error` is the PV's move in the way that it pushes."""

    asymmetry = 1.5
    most_switches = 13
    balances = True  # whether the last switch may come early, to bring an integrator home

    def __init__(self, limits: Limits, sample_time: float, sign: int | None, soft_start: float) -> None:
        super().__init__(limits, sample_time)
        up, down = limits.highest - limits.u0, limits.u0 - limits.lowest
        self.sign = sign or 0
        self.switches = 0
        self.hysteresis = 0.0
        self._sign_given = bool(sign)
        self._way = 1 if up >= down * 0.999 else -1
        self._room = {1: max(up, down), -1: min(up, down)}
        self._soft_start = soft_start
        self._first: FirstResponse | None = None
        self._side = 1
        self._needed = 3  # switches
        self._drift = self._first_peak = self._stalled = self._gained_at = 0.0
        self._amplitude = self._strongest = 0.0
        self._centre = self._began = self._switched_at = 0.0
        self._peak = self._trough = 0.0
        self._push = 0  # 1 while braking, 2 after a stall
        self._stalls = self._samples = 0
        self._energy = self._area = self._area_at = self._return_until = 0.0

    def progress(self) -> float:
        if self.phase in ("noise", "done"):
            return super().progress()
        return 0.95 - 0.8 * 0.55**self.switches

    def record(self) -> "dict[str, Any]":
        record = super().record()
        record["switches"] = self.switches
        record["hysteresis"] = self.hysteresis
        record["sign"] = self.sign if self._sign_given else None
        return record

    def _begin(self, rest: Rest) -> None:
        threshold = self.limits.pv / 10
        if rest.lively and not rest.drift:
            threshold = min(threshold, max(300 * rest.noise, threshold / 10))
        threshold = max(threshold, 2 * self.band)
        self._first = FirstResponse(rest, threshold, self.band, self._soft_start)
        self._centre, self._began, self._drift = rest.last, self.now, abs(rest.drift)
        if abs(rest.last - rest.first) > self.limits.pv / 60:
            self._soft_start /= 3  # the PV is on its way to the limit, so there is less time
        self._ramp()

    def _steer(self) -> None:
        self._area += (self.output - self.limits.u0) * self._way * (self.now - self._area_at)
        self._area_at = self.now
        self._energy += (self.pv - self._centre) ** 2
        self._samples += 1
        if self.phase == "start" and self._first:
            self._start(self._first)
        if self.phase == "relay":
            self._relay()
        elif self.phase == "return":
            self._return()

    def _error(self) -> float:
        return (self.pv - self._centre) * self.sign * self._way

    def _ramp(self) -> None:
        elapsed = self.now - self._began
        done = int(_DOUBLINGS * elapsed / self._soft_start + 1e-6) if self._soft_start else _DOUBLINGS
        self._amplitude = max(self._room[1] / 2 ** max(_DOUBLINGS - done, 0), self.limits.resolution)
        self._drive()

    def _start(self, first: FirstResponse) -> None:
        elapsed = self.now - self._began
        sign = first.direction(elapsed, self.pv) * self._way
        if self._sign_given and sign == -self.sign:
            if first.size > self.limits.pv / 2 or first.settled:
                self._wrong_sign()
                return
            sign = 0
        if sign:
            self.sign, self.span, self._switched_at = sign, elapsed, self.now
            size = min(first.size, first.threshold)
            self.hysteresis = min(max(self.band, min(self.resolution, size / 2), size / 10), size / 1.5)
            if self._room[-1] < self._amplitude / 4:
                self._centre += sign * self._way * size * 0.6  # at an end stop, swing to one side of it
                self.hysteresis = min(self.hysteresis, size / 3)
            self._enter("relay")
        elif elapsed >= self.limits.patience and first.size < max(2 * self.band, first.threshold / 4):
            self._no_response()
        else:
            self._ramp()

    def _relay(self) -> None:
        behind = -self._side * self._error()  # how far the PV is from crossing the centre
        self._peak = max(self._peak, behind)
        waited = self.now - max(self._switched_at, self._gained_at)
        if self._push == 2 and behind < self._stalled - self._peak / 10 - self.band:
            self._stalled, self._gained_at = behind, self.now  # slow, but on its way
        if behind < -self.hysteresis:
            self._switch()
        elif self._side == 1 and self.switches and self._area_balanced() and self._enough(self.switches + 1):
            self._hand_back()
        elif waited > (8 if self._push == 2 else 4) * self.span:
            self._stall(behind)
        elif self._push != 2:
            near_limit = abs(self.pv - self.origin) > 0.55 * self.limits.pv
            turned = behind < self._peak - max(2 * self.band, self._peak / 10)
            if near_limit and behind >= self._peak:
                self._push = 1
            elif turned:
                self._push = 0
            self._drive()

    def _area_balanced(self) -> bool:
        """Whether the output has just made up for all that it took, which brings an integrator home."""
        return self.balances and self._trough < 0 <= self._area

    def _enough(self, switches: int) -> bool:
        """Whether the test may end with this many switches."""
        if switches >= self.most_switches or self.buffer.moves_left < 8:
            return True
        noise = max(self.noise, self.resolution / 3.5 if self.resolution < 2 * self.hysteresis else 0.0)
        informed = self._energy > (_SIGNAL_TO_NOISE * noise) ** 2 and self._samples >= _FEWEST_SAMPLES
        return switches >= self._needed and informed

    def _switch(self) -> None:
        self.switches += 1
        if self._enough(self.switches):
            self._finish()
            return
        if self.switches == 2:
            self._first_peak = self._peak
            if self._drift * (self.now - self._switched_at) > self._peak / 4:
                self._suspect()
        if self.switches > 1:
            self.span = max(self.span, self.now - self._switched_at)
            self._adapt()
        self._side, self._switched_at, self._trough = -self._side, self.now, self._area
        self._peak, self._push = 0.0, 0
        self._drive()

    def _adapt(self) -> None:
        """Scale the relay so that the PV's peaks use a good part of the limit, and no more."""
        peak = self._peak * (self.asymmetry if self._side == 1 else 1) / self.limits.pv
        if self._push == 2:
            self._amplitude *= 2
        elif not 0.25 < peak < 0.7:
            self._amplitude *= clamp(0.45 / (peak or 0.01), 0.5, 4.0)
        self._amplitude = clamp(self._amplitude, self.limits.resolution, self._room[1])

    def _drive(self) -> None:
        self._strongest = max(self._strongest, self._amplitude)
        size = self._amplitude if self._side == 1 else self._amplitude / self.asymmetry
        if self._push:
            size = self._strongest * self._push
        size = max(size, self.limits.resolution)
        self._move(self._way * self._side * min(size, self._room[self._side]))

    def _hand_back(self) -> None:
        self._return_until = self.now + max(self.now - self._switched_at, self.span / 2)
        self._move(0.0)
        self._enter("return")

    def _return(self) -> None:
        """End when the PV has come back, or is on its way. If it is not, something else is moving it."""
        behind = -self._error()
        self._peak = max(self._peak, behind)
        over = self.now >= self._return_until or abs(behind) > 0.55 * self.limits.pv
        coming = behind < 0.97 * self._peak - self.band or self._peak < 0.6 * self._first_peak
        if over and coming:
            self.switches += 1
            self._finish()
        elif over:
            if self._peak > self._first_peak:
                self._suspect()
            self.balances = False
            self._enter("relay")
            self._drive()

    def _suspect(self) -> None:
        """A short test cannot tell a disturbance from the plant's own response, so go on for longer."""
        self._needed = max(self._needed, self.switches + 4)
        self.balances = False

    def _stall(self, behind: float) -> None:
        """The PV will not cross: push harder; then take it that the sign or the centre is wrong."""
        self._suspect()
        if self._push != 2:
            self._push, self._stalled = 2, behind
            self._drive()
            return
        self._stalls += 1
        if self._stalls > 2:
            self.fail(
                "no_oscillation",
                "The relay could not drive the PV back across its starting value. Wait until the load "
                "is steady, or allow a larger output step.",
            )
            return
        if behind > 0.9 * self._peak and self._stalls == 1 and not self._sign_given:
            self.sign = -self.sign
            self._side, self._switched_at, self._peak, self._push = -self._side, self.now, 0.0, 0
            self._drive()
            return
        gap = behind + max(2 * self.hysteresis, (self._peak - behind) / 3)
        self._centre -= self._side * self.sign * self._way * gap
        self._switched_at = self.now - self.span
        self._switch()

    def _time_out(self) -> None:
        if self.switches >= 2:
            self._finish()
        elif (
            self.phase == "start"
            and self._first
            and self._first.size < max(2 * self.band, self._first.threshold / 4)
        ):
            self._no_response()
        else:
            super()._time_out()

    def _wrong_sign(self) -> None:
        self.fail(
            "wrong_sign",
            "The PV moved against the sign that was given. Check the sign, and the wiring of the output.",
        )
