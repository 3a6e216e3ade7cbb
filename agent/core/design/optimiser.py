"""PID design: the least load-step IAE with the peaks of S and T bounded over the model's uncertainty.

For a given integral and derivative time, the largest gain that keeps the Nyquist curve, thickened by its
uncertainty, outside the Ms circle has a closed form at each frequency. That leaves two line searches.
"""

from math import exp, log, pi, sqrt

from ..loop.model import Model
from ..loop.pid import Pid
from ..loop.response import load_iae, time_step
from ..loop.robustness import CONFIDENCE, erosion, spirals, sweep
from ..numeric.search import minimise
from ..numeric.vectors import clamp, vector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Protocol

    # For an integral and a derivative time: the laws that unit gain may mean, the lowest and the highest
    # gain allowed, and the factor by which the times themselves are out of range.
    Shape = Callable[[float, float], tuple[list[Pid], float, float, float]]

    class Goal(Protocol):
        """Something else to design for than the least IAE."""

        def search(self, model: Model, shape: Shape, ms: float) -> "Design": ...


TOLERANCE = 0.012  # of doubt in the model that costs no gain
NOISE_LIMIT = 0.025  # rms noise in the output, as a share of its span
_STEEPNESS = 40  # of the penalty on a broken bound


def candidates(
    model: Model, shape: "Shape", ms: float, derivative: bool, goal: "Goal | None" = None
) -> "Iterator[tuple[float, float, float]]":
    """Gain, integral time and derivative time: the best first, then ever more cautious ones."""
    for share in (1.0, 0.9, 0.7, 0.4):
        yield (goal.search if goal else Design)(model, shape, 1 + (ms - 1) * share).best(derivative)
    if derivative:
        yield from candidates(model, shape, ms, False, goal)


def near_noise_limit(pid: Pid, share: float, derivative: bool) -> bool:
    """Whether noise may have shaped a design that uses this share of the limit, or cost it its derivative."""
    return share > (0.08 if derivative and pid.kd == 0 else 0.8)


class Design:
    """The search for one model. `best` gives gain, integral time and derivative time; gains are positive."""

    _ceiling = 1e30  # on the gain, for a goal whose best may lie below the largest that the bounds allow

    def __init__(self, model: Model, shape: "Shape", ms: float) -> None:
        self._model, self._shape, self._ms = model, shape, ms
        self._w180 = w180 = model.w180()
        self._times = (log(0.03 / w180), log(3e4 / w180))
        self._log_time = 0.0
        self._crossover = w180
        self._rows: list[list[float]] = []  # from high frequency to low
        for low, high, ratio in ((1e-4, 0.01, 1.6), (0.01, 0.1, 1.25), (0.1, 1.5, 1.13), (1.5, 60.0, 1.22)):
            for w, lag in sweep(model, low * w180, high * w180, ratio):
                inverse, (variance, skew) = model.sign / model.at(w), model.scatter(w)
                disc = max(CONFIDENCE * sqrt(variance) + _blur(model, w) - TOLERANCE, 0.0)
                row = (w, inverse.real, inverse.imag, disc, lag, variance, skew.real, skew.imag)
                self._rows.append(vector(row))
        self._rows.reverse()

    def best(self, derivative: bool) -> tuple[float, float, float]:
        self._scan(0.0)
        cost, log_time, ratio = self._along_ratio(0.0), self._log_time, 0.0
        if derivative:
            pid = self._with_derivative(log_time)
            if pid[0] < cost - 0.02:
                _, log_time, ratio = pid
        log_time = minimise(lambda x: self._cost(x, ratio, True), log_time, 0.06, self._times, 0.04)[0]
        time = exp(log_time)
        return self._gain(time, ratio * time)[0], time, ratio * time

    def _with_derivative(self, pi_log_time: float) -> tuple[float, float, float]:
        """The least cost, with its log of the integral time and its ratio of derivative to integral time."""
        starts = [(self._scan(r), self._log_time, r) for r in ((0.25, 2.0) if self._model.rings else (0.25,))]
        near_pi = 0.5 / self._w180 / exp(pi_log_time)
        starts.append((self._cost(pi_log_time, near_pi), pi_log_time, near_pi))
        _, self._log_time, start = min(starts)
        found = {}

        def along(log_ratio: float) -> float:
            cost = self._along_ratio(exp(log_ratio))
            found[log_ratio] = self._log_time
            return cost

        # Only a plant that rings is worth a controller with lightly damped zeros.
        bounds = (log(0.004), log(20 if self._model.rings else 1.0))
        log_ratio, cost = minimise(along, log(start), 0.5, bounds, 0.12)
        return cost, found[log_ratio], exp(log_ratio)

    def _scan(self, ratio: float) -> float:
        """Find the best integral time on a coarse grid. Far above a sound one, all are worse."""
        best, sound, x = 1e30, False, self._times[0] + 1.5
        while x < self._times[1]:
            gain, excess, law = self._gain(exp(x), ratio * exp(x))
            cost = _STEEPNESS / 4 * log(excess) - log(gain * law.ki)
            if cost < best:
                best, self._log_time, sound = cost, x, excess == 1 and self._crossover > self._w180 / 30
            elif sound and x > self._log_time + 1.5:
                break
            x += 1
        return best

    def _along_ratio(self, ratio: float) -> float:
        """The log of the IAE of the controller with most integral gain at this ratio."""
        self._log_time = minimise(lambda x: self._cost(x, ratio), self._log_time, 0.2, self._times, 0.01)[0]
        return self._cost(self._log_time, ratio, True)

    def _cost(self, log_time: float, ratio: float, simulate: bool = False) -> float:
        time = exp(log_time)
        gain, excess, law = self._gain(time, ratio * time)
        error = 1 / (gain * law.ki)
        if simulate and excess < 1.2:
            model, crossover = self._model, self._crossover
            duration = 14 / crossover + 2 * model.delay + min(3 * time, 20 / crossover)
            step = time_step(model, crossover, self._w180) * 1.5
            error = load_iae(model, law.scaled(gain * model.sign), step, duration)
        return log(error) + _STEEPNESS * log(excess)

    def _gain(self, integral_time: float, derivative_time: float) -> tuple[float, float, Pid]:
        """The largest gain, the factor by which the loop still breaks a bound, and the law at unit gain."""
        laws, lowest, gain, misfit = self._shape(integral_time, derivative_time)
        gain, excess = min(gain, self._ceiling), 1.0
        for law in laws + laws[:-1]:
            gain, broken = self._walk(law, gain)
            excess = max(excess, broken)
        return gain, max(excess, max(misfit, lowest / gain) ** 0.2), laws[0]

    def _walk(self, law: Pid, gain: float) -> tuple[float, float]:
        """Down to the crossover, lower the gain to keep clear of the Ms circle. Below it, check Mt.

        A disc around the error's ellipse settles most frequencies; the ellipse itself decides the rest.
        """
        radius, top = 1 / self._ms, self._rows[0][0]
        kp, ki, kd, f1, f2 = law.kp, law.ki, law.kd, law.f1, law.f2
        crossed, excess = False, 1.0
        for row in self._rows:
            w, disc = row[0], row[3]
            q = complex(row[1], row[2]) * complex(1 - f2 * w * w, f1 * w) / complex(kp, kd * w - ki / w)
            size = abs(q)  # q is gain / L
            if not crossed:
                self._crossover = w
                if size * (1 - radius) > gain * (1 + disc):
                    continue
                if w == top or spirals(row[4]):
                    gain = size * (1 - radius) / (1 + disc)
                    continue
                lagging = gain > size and row[4] + law.lag(w) > pi
                gap = abs(q + gain) - radius * size
                if lagging or (gap < disc * gain and gap < self._doubt(row, q, min(gain, size)) * gain):
                    safe = _entry(q, radius, disc)
                    if safe < gain and disc > (0.15 if lagging else 0.01):
                        safe = _entry(q, radius, self._doubt(row, q, safe))
                    gain = min(gain, safe)
                crossed = gain > size
            if crossed:
                if size * (1 + disc) < gain * (1 - radius):
                    break
                gap, large, small = abs(q + gain) + 1e-9 * size, max(gain, size), min(gain, size)
                if radius * large + disc * small > gap * excess:
                    excess = max(excess, (radius * large + self._doubt(row, q, gain) * small) / gap)
        return gain, excess

    def _doubt(self, row: list[float], q: complex, gain: float) -> float:
        """The radius of a disc of error that erodes the loop's clearance as much as the ellipse does."""
        if row[3] < 0.01:
            return row[3]
        inverse = q / gain
        size = abs(inverse)
        lost = erosion(inverse, 1 / self._ms, row[5], complex(row[6], row[7])) * max(size, 1 / size)
        return clamp(lost + _blur(self._model, row[0]) - TOLERANCE, 0.0, row[3])


def _blur(model: Model, w: float) -> float:
    """The share of the response that data so far apart leave unknown, whatever the fit says."""
    return min((w * model.interval) ** 2 / 6, 1.0)


def _entry(q: complex, radius: float, disc: float) -> float:
    """The least gain at which gain / q, with its disc of error, enters the Ms circle; else |q|."""
    size = abs(q)
    b, c = disc * radius * size - q.real, (1 - radius * radius) * size * size
    square = b * b - (1 - disc * disc) * c
    root = b + sqrt(square) if square > 0 else 0.0
    return min(c / root, size) if root > 0 else size
