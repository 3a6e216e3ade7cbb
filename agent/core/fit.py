"""Output-error fit of one model structure, by variable projection (Golub and Pereyra; Kaufman 1975).

The numerator, the offset, the initial state and the load are linear, and are solved directly. Only the
denominator and the times are searched, by Levenberg-Marquardt. The denominator's scale is free, so its
largest coefficient is held; an integrator and a vanishing lag then both lie at finite bounds.
"""

from math import log, sqrt

from .model import Model
from .numeric.basis import Basis, ridge
from .numeric.lti import Sampled
from .numeric.vectors import add_scaled, clamp, dot
from .series import Series
from .structure import Structure, bounded, lower_bounds

_NUDGE = 1e-3  # for derivatives; large enough for 32-bit floats
_FLOOR = 1e-8  # the variance below which a fit counts as perfect


class Fit:
    """The best linear parameters for `point`, which is den + [dead time, load time or curvature].

    With a curve, the plant sees u + curvature * u^2, and the model is its slope at the resting output.
    """

    def __init__(self, series: Series, structure: Structure, point: list[float]) -> None:
        self.series, self.structure = series, structure
        self.order = len(point) - 3
        self.point = bounded(point, series, structure)
        self.inputs = 1 + structure.zero
        self._basis: Basis | None = None
        self._free: list[int] = []
        self.weights: list[float] = []
        self.residual: list[float] = []
        self.variance = self._solve()

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.weights) + self.order + 1 - self.structure.integrator + self.structure.extras

    def misfit(self) -> float:
        """The rms of the part of the residual that is not white noise, the PV's own being one."""
        r = self.residual
        return sqrt(clamp(dot(r[1:], r[:-1]) / len(r), 0.0, self.variance))

    def explained(self) -> float:
        """The rms of the part of the PV that only the output's moves explain."""
        others = Basis([self.series.ones] + self._columns(self.point)[: -self.inputs])
        rest = others.split(self.series.y)[0]
        return sqrt(max(dot(rest, rest) / len(rest) - self.variance, 0.0))

    def inflation(self) -> float:
        """How many residuals are worth one independent one, from their first autocorrelation."""
        correlation = self.misfit() ** 2 / self.variance
        return min((1 + correlation) / (1.001 - correlation), len(self.residual) / 15 + 1)

    def beats(self, other: "Fit", strictness: float = 1.0) -> bool:
        """Schwarz's information criterion, counting only the independent residuals of the better fit."""
        better = self if self.variance < other.variance else other
        count = len(self.residual) / better.inflation()
        penalty = strictness * log(count) * (self.size - other.size)
        return count * log(other.variance / self.variance) > penalty

    def model(self) -> Model:
        """The model in seconds and the signals' own units."""
        series, den = self.series, self.point[:-2]
        unit = series.time_scale
        lead = den[0] * unit**self.order
        scales = [unit**k / lead * series.y_scale / series.u_scale for k in range(self.inputs)][::-1]
        scales += [unit ** (self.order - k) / lead for k in range(self.order + 1)] + [unit]
        values = [a * b for a, b in zip(self.weights[-self.inputs :][::-1] + self.point[:-1], scales)]
        spread = [[a * b for a, b in zip(row, scales)] for row in self._spread()]
        den = [1.0] + values[self.inputs + 1 : -1]
        return Model(values[: self.inputs], den, values[-1], spread, series.interval * unit)

    def refined(self, iterations: int = 25, rival: "Fit | None" = None) -> "Fit":
        """The fit at the nearest minimum. It stops early once it has no hope of beating the rival."""
        fit, damping = self, 0.01
        for _ in range(iterations):
            columns, target = fit._linearise()
            tolerance = 0.1 * fit.variance * fit.inflation()
            if rival and damping < 0.01:
                hope = (rival.variance - fit.variance) * len(fit.residual) + 2 * dot(target, target)
                if hope < 20 * tolerance * (fit.size - rival.size) * (1 if fit.size > rival.size else 3):
                    break
            for _ in range(8):
                point, promise = fit._step(columns, target, damping)
                if promise < tolerance and damping > 0.001:
                    promise = fit._step(columns, target, 0.001)[1]
                if promise < tolerance:
                    return fit.released()
                trial = Fit(self.series, self.structure, point)
                if trial.variance < fit.variance:
                    break
                damping *= 5
            else:
                break
            gained = (fit.variance - trial.variance) * len(fit.residual)
            fit, damping = trial, damping / (4 if gained > promise / 3 else 1)
            if gained < tolerance:
                break
        return fit.released()

    def released(self) -> "Fit":
        """Let go of the factorisation, which is most of a fit's memory."""
        self._basis = None
        return self

    def _columns(self, point: list[float]) -> list[list[float]]:
        """The responses that mix linearly: to the initial state and loads, then to the output."""
        series, structure = self.series, self.structure
        system = Sampled(point[:-2], series.interval)
        columns = system.respond([0.0], [1.0], 0.0, series.count) if structure.transient else []
        if structure.load_step:
            columns.append(system.respond([0.0], [1.0], point[-1], series.count)[0])
        levels = [u + point[-1] * u * u for u in series.levels] if structure.curve else series.levels
        columns += system.respond(series.times, levels, point[-2], series.count)[: self.inputs]
        return [series.observed(column) for column in columns]

    def _solve(self) -> float:
        basis = self._basis = Basis([self.series.ones] + self._columns(self.point))
        self.residual, coordinates = basis.split(self.series.y)
        self.weights = basis.weights(coordinates)
        return dot(self.residual, self.residual) / len(self.residual) + _FLOOR

    def _extended(self) -> Basis:
        """The basis with a column added for the derivative along each free parameter."""
        if self._basis is None:
            self._solve()
        basis, self._basis = self._basis, None
        assert basis is not None
        den = self.point[:-2]
        held = [den.index(max(den))] + ([self.order] if self.structure.integrator else [])
        if self.structure.equal_lags:
            held = [0, 1]
        self._free = [k for k in range(self.order + 2 + self.structure.extras) if k not in held]
        level = add_scaled(add_scaled(self.residual, -1.0, self.series.y), self.weights[0], self.series.ones)
        for k in self._free:
            point = self.point[:]
            point[k] += self._nudge(k)
            if self.structure.equal_lags:
                point[1] = 2 * sqrt(point[0] * point[2])
            change = level
            for weight, column in zip(self.weights[1:], self._columns(point)):
                change = add_scaled(change, weight, column)
            basis.add(change)
        return basis

    def _nudge(self, k: int) -> float:
        return (
            _NUDGE * (self.point[k] + 0.05)
            if k <= self.order
            else _NUDGE * min(1.0, 10 * self.series.interval)
        )

    def _linearise(self) -> tuple[list[list[float]], list[float]]:
        basis, first = self._extended(), len(self.weights)
        columns = [[v / self._nudge(k) for v in c] for k, c in zip(self._free, basis.block(first))]
        return columns, basis.coordinates(self.residual, first)

    def _step(
        self, columns: list[list[float]], target: list[float], damping: float
    ) -> tuple[list[float], float]:
        """The damped Gauss-Newton point and the fall in cost that it promises. A bound, once hit, holds."""
        point, active = self.point[:], list(range(len(columns)))
        before = dot(target, target)
        lowest = lower_bounds(self.point, self.series, self.structure)
        while active:
            chosen = [columns[j] for j in active]
            basis = ridge(chosen, [damping * sqrt(dot(c, c)) + 1e-6 for c in chosen])
            step = basis.weights(basis.coordinates(target + [0.0] * len(active)))
            share, blocked = 1.0, -1
            for j, change in zip(active, step):
                k = self._free[j]
                if point[k] + change * share < lowest[k]:
                    share, blocked = max((lowest[k] - point[k]) / (change or -1.0), 0.0), j
            for j, change in zip(active, step):
                point[self._free[j]] += change * share
                target = add_scaled(target, -change * share, columns[j])
            if blocked < 0:
                break
            active.remove(blocked)
        return point, before - dot(target, target)

    def _spread(self) -> list[list[float]]:
        """A square root of the covariance of num + den + [dead time], allowing for correlated residuals."""
        count = len(self.residual)
        independent = count / self.inflation()
        sigma = sqrt(self.variance * count / max(independent - self.size, 2))
        sigma *= 1 + self.structure.extras / 2  # a curve and a load step can pass for each other
        block = self._extended().block(len(self.weights) - self.inputs)
        units = [1.0] * self.inputs + [self._nudge(k) for k in self._free]
        columns = [[v / unit / sigma for v in column] for unit, column in zip(units, block)]
        # A wide prior keeps finite what the data cannot tell apart.
        basis = ridge(columns, [1e-3] * self.inputs + [1.0] * len(self._free))
        rows = []
        for j in range(len(columns)):
            error = basis.weights([1.0 if i == j else 0.0 for i in range(len(columns))])
            row = [0.0] * (self.order + 3)
            for k, value in zip(self._free, error[self.inputs :]):
                row[k] = value
            if self.structure.equal_lags:
                row[1] = row[2] * 2 * self.point[0] / self.point[1]
            rows.append(error[: self.inputs][::-1] + row[:-1])
        return rows
