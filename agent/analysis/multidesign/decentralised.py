"""The single-loop settings with the least load IAE under multivariable limits on Ms and Mt.

Each loop's variables are the logs of its gain and integral time, and its derivative time. The search runs
on few frequencies; those at which its answer breaks a limit are added, and it runs again.
"""

from collections.abc import Sequence

import numpy as np

from agent.analysis.arrays import Array, Indices
from agent.analysis.sqp import Point, evaluate, minimise
from agent.core.design.as_run import roundings
from agent.core.design.optimiser import NOISE_LIMIT
from agent.core.loop.pid import Pid
from agent.core.refusal import RefusalError

from .group import MANUAL_LIMIT, Group, Settings, keeps

_REACH = 12.0  # how far the log of a gain or time may go from its first guess
_SLACK = 0.01  # by which rounding may break a limit


def design(group: Group, ms: float, derivative: bool) -> list[Settings]:
    """Settings that the controllers can hold. If rounding breaks the limit, ever more cautious ones."""
    for with_derivative in (True, False) if derivative else (False,):
        for share in (1.0, 0.9, 0.7, 0.4):
            search = _Search(group, 1 + (ms - 1) * share)
            best = search.best(with_derivative)
            settings = search.rounded(best.x, ms) if np.isfinite(best.cost) else None
            if settings and keeps(group.figures(settings), ms):
                return settings
            if not settings or best.violation > _SLACK:
                break
    raise RefusalError(
        "out_of_range",
        f"No settings that the controllers can hold keep the group's Ms at {ms:.3g}. Check the pairing and "
        "the ranges of p, i and d in the profiles, test with larger steps, or ask for a higher Ms.",
    )


def missed_peaks(excess: Array) -> Indices:
    """The frequencies of the peaks that break a limit, from `Sensitivity.excess`."""
    worst = excess.max(axis=(0, 2))
    middle = worst[1:-1]
    return 1 + np.flatnonzero((middle > 0.004) & (middle >= worst[2:]) & (middle >= worst[:-2]))


class _Search:
    def __init__(self, group: Group, ms: float) -> None:
        self._whole, self._ms = group, ms
        self._chosen = group.plant.sparse()
        self._group = group.at(self._chosen)
        plant, loops = group.plant, range(group.plant.size)
        self._pace = np.array([plant.frequency_of_lag(k, k, 2.3) for k in loops])
        sizes = [np.interp(self._pace[k], plant.w, abs(plant.response[:, k, k])) for k in loops]
        self._gain = 0.4 / (np.array(sizes) * group.scales)

    def best(self, derivative: bool) -> Point:
        best = self._descend(self._start(), False)
        if derivative:
            start = best.x + np.tile([0.0, 0.0, 0.2], len(self._pace))
            pid = self._descend(start, True)
            best = pid if pid.rank < best.rank - 0.02 else best
        for start in self._uneven_starts():
            if best.violation <= _SLACK:
                break
            best = min(best, self._descend(start, derivative), key=lambda point: point.rank)
        for _ in range(3 if np.isfinite(best.cost) else 0):
            closed = [self._whole.close(laws) for laws in self._extremes(self._settings(best.x))]
            missed = np.setdiff1d(missed_peaks(np.vstack([c.excess(self._ms) for c in closed])), self._chosen)
            if not missed.size:
                break
            self._chosen = np.union1d(self._chosen, missed)
            self._group = self._whole.at(self._chosen)
            best = self._descend(best.x, bool(best.x[2::3].any()))
        return best

    def rounded(self, x: Array, ms: float) -> list[Settings] | None:
        """The best of the settings around `x` that the registers can hold, chosen a loop at a time."""

        def rank(settings: list[Settings]) -> float:
            cost, excess = self._judge(settings, ms)
            broken = float(excess.max(initial=0.0))
            return cost + 3 * broken + 100 * max(broken - _SLACK, 0.0)

        settings = self._settings(x)
        options = [roundings(spec, exact) for spec, exact in zip(self._group.specs, settings, strict=True)]
        if not all(options):
            return None
        for loop in 2 * list(range(len(options))):
            trials = [[*settings[:loop], each, *settings[loop + 1 :]] for each in options[loop]]
            settings = min(trials, key=rank) if len(trials) > 1 else trials[0]
        return settings

    def _start(self) -> Array:
        """The best of a few PI controllers, each detuned until it keeps the limits."""
        points = []
        for log_time in (0.0, 1.5, 3.5):
            for log_gain in -np.arange(10.0):
                points.append(evaluate(self._problem, np.tile([log_gain, log_time, 0.0], len(self._pace))))
                if np.isfinite(points[-1].cost) and not points[-1].violation:
                    break
        return min(points, key=lambda point: point.merit(20.0)).x

    def _uneven_starts(self) -> list[Array]:
        """Each loop in turn much slower than the rest, which may keep a limit that no even tuning keeps."""
        return [
            np.ravel([(-1.5, 4.0, 0.5) if slow else (-1.0, 0.0, 0.5) for slow in row])
            for row in np.eye(len(self._pace))
        ]

    def _descend(self, start: Array, derivative: bool) -> Point:
        lower = np.tile([-_REACH, -4.0, 0.0], len(self._pace))
        upper = np.tile([_REACH, _REACH, 10.0 * derivative], len(self._pace))
        return minimise(self._problem, start, lower, upper, iterations=40, tolerance=5e-4, stride=0.7)

    def _times(self, x: Array) -> tuple[Array, Array]:
        return 3 * np.exp(x[1::3]) / self._pace, np.maximum(x[2::3], 0.0) / self._pace

    def _settings(self, x: Array) -> list[Settings]:
        found = []
        terms = zip(self._gain * np.exp(x[::3]), *self._times(x), strict=True)
        for loop, (spec, (gain, integral, time)) in enumerate(zip(self._group.specs, terms, strict=True)):
            signed = float(gain) * self._group.sign_of_p(loop)
            settings = spec.from_terms(signed, 1 / float(integral), float(time))
            if "d" in spec.limits and spec.limits["d"][0] > 0:  # a derivative that cannot be switched off
                settings["d"] = max(settings["d"], spec.limits["d"][0])
            found.append(settings)
        return found

    def _extremes(self, settings: Sequence[Settings]) -> list[list[Pid]]:
        """The laws with every unknown form ideal, and with every one series."""
        laws = [self._group.laws(loop, each) for loop, each in enumerate(settings)]
        return [[each[-k] for each in laws] for k in range(max(map(len, laws)))]

    def _problem(self, x: Array) -> tuple[float, Array]:
        settings = self._settings(x)
        cost, excess = self._judge(settings, self._ms)
        integral, derivative = self._times(x)
        return cost, np.concatenate([excess, derivative / integral - 1, self._beyond_range(settings)])

    def _judge(self, settings: Sequence[Settings], ms: float) -> tuple[float, Array]:
        """The log of the cost, and how far each limit on robustness and noise is broken."""
        group, costs, excess = self._group, [], []
        for laws in self._extremes(settings):
            whole, parts = group.close(laws), group.with_one_in_manual(laws)
            if not all(each.stable for each in (whole, *parts)):
                return np.inf, np.empty(0)
            costs.append(np.log(group.cost(whole)))
            excess += [
                whole.excess(ms).ravel(),
                *(part.excess(MANUAL_LIMIT).max(-1).ravel() for part in parts),
            ]
            excess.append(np.log(np.maximum(noise_shares(group, laws), 0.01)))
        return float(np.mean(costs)), np.concatenate(excess)

    def _beyond_range(self, settings: Sequence[Settings]) -> list[float]:
        found = []
        for spec, each in zip(self._group.specs, settings, strict=True):
            for name, (bottom, top, resolution) in spec.limits.items():
                value = each[name]
                if name == "d":
                    found.append(
                        max(value - top, bottom - value if bottom < 0 else -top) / (top - bottom or 1)
                    )
                    continue
                low, high = (bottom, top) if value > 0 else (-top, -bottom)
                found += [
                    np.log(max(low, resolution, 1e-15) / abs(value)),
                    np.log(abs(value) / max(high, 1e-15)),
                ]
        return found


def noise_shares(group: Group, laws: Sequence[Pid]) -> list[float]:
    """The noise in each output, as a share of what is allowed."""
    return [
        noise * law.noise_gain(spec.scan_time or group.sample_time) / (NOISE_LIMIT * spec.output_span)
        for spec, noise, law in zip(group.specs, group.noise, laws, strict=True)
    ]
