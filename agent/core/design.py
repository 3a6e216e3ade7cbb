"""PID design: the least load-step IAE with the peaks of S and T bounded over the model's uncertainty.

For a given integral and derivative time, the largest gain that keeps the Nyquist curve, thickened by its
uncertainty, outside the Ms circle has a closed form at each frequency. That leaves two line searches.
"""

from math import exp, log, pi, sqrt

from .model import Model
from .numeric.search import minimise
from .numeric.vectors import vector
from .pid import Pid
from .response import load_iae, time_step
from .robustness import doubt, spirals, sweep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    # For an integral and a derivative time: the laws that unit gain may mean, the lowest and the highest
    # gain allowed, and the factor by which the times themselves are out of range.
    Shape = Callable[[float, float], tuple[list[Pid], float, float, float]]

TOLERANCE = 0.012  # of doubt in the model that costs no gain
NOISE_LIMIT = 0.025  # rms noise in the output, as a share of its span
_STEEPNESS = 40  # of the penalty on a broken bound
_RATIOS = (log(0.004), log(1.5))  # derivative time over integral time


def candidates(
    model: Model, shape: "Shape", ms: float, derivative: bool
) -> "Iterator[tuple[float, float, float]]":
    """Gain, integral time and derivative time: the best first, then ever more cautious ones."""
    for share in (1.0, 0.9, 0.7, 0.4):
        yield Design(model, shape, 1 + (ms - 1) * share).best(derivative)
    if derivative:
        yield from candidates(model, shape, ms, False)


class Design:
    """The search for one model. `best` gives gain, integral time and derivative time; gains are positive."""

    def __init__(self, model: Model, shape: "Shape", ms: float) -> None:
        self._model, self._shape, self._ms = model, shape, ms
        self._w180 = w180 = model.w180()
        self._times = (log(0.03 / w180), log(3e4 / w180))
        self._log_time = 0.0
        self._crossover = w180
        self._table = vector()  # from high frequency to low: w, 1 / P, doubt and lag
        for low, high, ratio in ((1e-4, 0.01, 1.5), (0.01, 0.1, 1.25), (0.1, 1.5, 1.12), (1.5, 60.0, 1.2)):
            for w, lag in sweep(model, low * w180, high * w180, ratio):
                inverse = model.sign / model.at(w)
                row = (w, inverse.real, inverse.imag, max(doubt(model, w) - TOLERANCE, 0.0), lag)
                for value in row:
                    self._table.append(value)

    def best(self, derivative: bool) -> tuple[float, float, float]:
        ratio = 0.0
        self._scan(ratio)
        cost, log_time = self._along_ratio(ratio), self._log_time
        if derivative:
            _, self._log_time, start = min((self._scan(r), self._log_time, r) for r in (0.04, 0.15, 0.4))
            found = {}

            def along(log_ratio: float) -> float:
                value = self._along_ratio(exp(log_ratio))
                found[log_ratio] = self._log_time
                return value

            log_ratio, value = minimise(along, log(start), 0.4, _RATIOS, 0.1)
            if value < cost - 0.02:
                ratio, log_time = exp(log_ratio), found[log_ratio]
        log_time = minimise(lambda x: self._cost(x, ratio, True), log_time, 0.06, self._times, 0.03)[0]
        time = exp(log_time)
        return self._gain(time, ratio * time)[0], time, ratio * time

    def _scan(self, ratio: float) -> float:
        """Find the best integral time on a coarse grid."""
        grid = [self._times[0] + k for k in range(1, int(self._times[1] - self._times[0]))]
        cost, self._log_time = min((self._cost(x, ratio), x) for x in grid)
        return cost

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
        excess = 1.0
        for law in laws + laws[:-1]:
            gain, broken = self._walk(law, gain)
            excess = max(excess, broken)
        return gain, max(excess, max(misfit, lowest / gain) ** 0.2), laws[0]

    def _walk(self, law: Pid, gain: float) -> tuple[float, float]:
        """Down to the crossover, lower the gain to keep clear of the Ms circle. Below it, check Mt."""
        table, radius = self._table, 1 / self._ms
        kp, ki, kd, f1, f2 = law.kp, law.ki, law.kd, law.f1, law.f2
        slack = 1 - radius * radius
        crossed, excess, top = False, 1.0, len(table) - 5
        for k in range(top, -1, -5):
            w, real, imag, unsure, lag = table[k : k + 5]
            q = (
                complex(real, imag) * complex(1 - f2 * w * w, f1 * w) / complex(kp, kd * w - ki / w)
            )  # gain / L
            size = abs(q)
            if crossed:
                if size * (1 + unsure) < gain * (1 - radius):
                    break
                need = radius * gain + unsure * size if gain > size else radius * size + unsure * gain
                excess = max(excess, need / (abs(q + gain) + 1e-9 * size))
                continue
            self._crossover = w
            if k == top or spirals(lag):
                gain = min(gain, size * (1 - radius) / (1 + unsure))
            elif abs(q + gain) < radius * size + unsure * gain or (gain > size and lag + law.lag(w) > pi):
                b = unsure * radius * size - q.real
                square = b * b - (1 - unsure * unsure) * slack * size * size
                root = b + sqrt(square) if square > 0 else 0.0
                gain = min(gain, slack * size * size / root if root > 0 else size)
            elif gain > size:
                crossed = True
                excess = max(excess, (radius * gain + unsure * size) / abs(q + gain))
        return gain, excess
