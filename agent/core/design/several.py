"""Designs with less freedom than one model allows: for several plants at once, or with a time given."""

from math import exp, log

from ..loop.model import Model
from ..loop.pid import Pid
from ..numeric.search import minimise
from .optimiser import Design

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .optimiser import Shape


class Constraints:
    """The bounds hold on the `others` too. A time that is not None, in seconds, stays as it is."""

    def __init__(
        self, others: list[Model], integral_time: float | None = None, derivative_time: float | None = None
    ) -> None:
        self.others, self.integral_time, self.derivative_time = others, integral_time, derivative_time

    def search(self, model: Model, shape: "Shape", ms: float) -> Design:
        return _Constrained(model, shape, ms, self)


class _Constrained(Design):
    def __init__(self, model: Model, shape: "Shape", ms: float, given: Constraints) -> None:
        super().__init__(model, shape, ms)
        self._given = given
        self._others = [Design(other, shape, ms) for other in given.others]

    def best(self, derivative: bool) -> tuple[float, float, float]:
        time, rate = self._given.integral_time, self._given.derivative_time
        if time is None and rate is None:
            return super().best(derivative)
        if time is None:
            start, own = log(super().best(False)[1]), rate or 0.0
            time = exp(
                minimise(lambda x: self._cost(x, own / exp(x), True), start, 0.2, self._times, 0.03)[0]
            )
        if rate is None:
            ratios = (0.0, 0.02, 0.05, 0.1, 0.17, 0.25) if derivative else (0.0,)
            rate = time * min((self._cost(log(time), ratio, True), ratio) for ratio in ratios)[1]
        return self._gain(time, rate)[0], time, rate

    def _gain(self, integral_time: float, derivative_time: float) -> tuple[float, float, Pid]:
        """The gain that the quickest plant allows may be too low for the slowest, so each is asked again."""
        designs: list[Design] = [self] + self._others
        for design in designs:
            design._ceiling = 1e30
        gain = min(Design._gain(design, integral_time, derivative_time)[0] for design in designs)
        for design in designs:
            design._ceiling = gain
        found = [Design._gain(design, integral_time, derivative_time) for design in designs]
        return min(each[0] for each in found), max(each[1] for each in found), found[0][2]
