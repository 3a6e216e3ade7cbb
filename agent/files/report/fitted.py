"""The curve that a result's model draws through its test."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent.analysis.arrays import Array, least_squares
from agent.core.identify.series import Series
from agent.core.loop.model import Model
from agent.core.numeric.lti import Sampled
from agent.core.types import Record
from agent.payloads import RunResult

_AGREEMENT = 0.02  # percentage points of fit
_LOAD_TIMES = 40


@dataclass(frozen=True)
class Fitted:
    """The model's PV at `time` seconds, its fit in percent, and what was estimated beside the model."""

    time: Array
    pv: Array
    percent: float
    estimated: str


def fitted(record: Record, result: RunResult) -> Fitted:
    """Hold the model, and solve by least squares for what a result leaves out: the start and the load.

    The fit's own structures are tried from the simplest, until one reaches the result's `fit_percent`.
    """
    tried = []
    for curve in _Replay(record, result).curves():
        if curve.percent >= result["fit_percent"] - _AGREEMENT:
            return curve
        tried.append(curve)
    return max(tried, key=lambda curve: curve.percent)


class _Replay:
    def __init__(self, record: Record, result: RunResult) -> None:
        self.series = series = Series(dict(record))
        self.model = Model.from_dict(result["model"])
        self.step = series.interval * series.time_scale
        self.system = Sampled(self.model.den, self.step)
        self.seen = np.arange(series.count) if series.seen is None else np.array(series.seen)
        self.forced = self._response(1)

    def curves(self) -> Iterator[Fitted]:
        level = [np.ones(self.series.count)]
        yield self._solve(level, "the PV's resting level")
        start = level + [np.array(state) for state in self._step_at(0.0)]
        yield self._solve(start, "the initial state and a constant load")
        yield self._solve([*start, self._response(2)], "the initial state, a load and the gain's curvature")
        yield self._with_load_step(start)

    def _response(self, power: int) -> Array:
        series = self.series
        times = [time * series.time_scale for time in series.times]
        response = self.model.respond(times, [u**power for u in series.levels], self.step, series.count)
        return np.array([y * series.u_scale / series.y_scale for y in response])

    def _step_at(self, time: float) -> list[list[float]]:
        return self.system.respond([0.0], [1.0], time, self.series.count)

    def _with_load_step(self, start: list[Array]) -> Fitted:
        """The step's time is found on a grid, which closes in twice."""

        def loaded(time: float) -> Fitted:
            return self._solve(
                [*start, np.array(self._step_at(time)[0])], "the initial state and a load step"
            )

        low, high = 0.0, self.step * (self.series.count - 1)
        for _ in range(3):
            best = max(np.linspace(low, high, _LOAD_TIMES).tolist(), key=lambda time: loaded(time).percent)
            reach = (high - low) / (_LOAD_TIMES - 1)
            low, high = max(best - reach, 0.0), best + reach
        return loaded(best)

    def _solve(self, columns: list[Array], estimated: str) -> Fitted:
        series, seen = self.series, self.seen
        basis = np.column_stack([column / (np.abs(column).max() or 1.0) for column in columns])
        measured = np.array(series.y)
        pv = self.forced + basis @ least_squares(basis[seen], measured - self.forced[seen])
        percent = 100 * (1 - float(np.sqrt(np.mean((measured - pv[seen]) ** 2))))
        time = series.start + self.step * np.arange(series.count, dtype=float)
        return Fitted(time, series.y_offset + series.y_scale * pv, percent, estimated)
