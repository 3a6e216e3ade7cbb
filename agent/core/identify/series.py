"""A record, made ready for fitting: on an even grid, with time and signals scaled to near one."""

from math import pi, sqrt

from ..loop.model import Model
from ..numeric.vectors import add_scaled, clamp, dot, vector
from ..refusal import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FEWEST_SAMPLES = 15
_GRAIN = 0.35  # of a step: 1 / sqrt(12) if it rounds, and a little more if it reports on change


class Series:
    """The PV every `interval` from time zero, and the output's moves. Gaps are left out by `seen`."""

    searched = True  # for effects of the hardware
    emphasis = 1.0  # by which the response counts for more than its rms over the whole series

    def __init__(self, record: "dict[str, Any]") -> None:
        self._record = record
        times, values, width = record["t"], record["y"], record["interval"]
        moves = [move for move in record["moves"] if times and move[0] < times[-1]]
        if len(times) < _FEWEST_SAMPLES:
            raise RefusalError(
                "too_few_samples",
                f"{len(times)} samples are too few to fit a model. Sample faster or record for longer.",
            )
        if not moves:
            raise RefusalError(
                "no_excitation", "The output never moved. Use data with a step or a relay test."
            )
        # A full cell's mean time is its middle, so the grid starts there.
        self.start = (width - record["sample_time"]) / 2
        self.y_offset = sum(values) / len(values)
        self.y_scale = sqrt(sum((y - self.y_offset) ** 2 for y in values) / len(values))
        if self.y_scale <= 1e-9 * abs(self.y_offset):
            raise RefusalError(
                "no_response", "The PV never moved. Check the sensor, and that the output acts."
            )
        self.u_scale = max(abs(move[1] - record["u0"]) for move in moves)
        self.levels = vector((move[1] - record["u0"]) / self.u_scale for move in moves)
        self.rest = record["u0"] / self.u_scale
        self.output_span = record.get("output_span", 100.0)
        self._regrid(times, values, width)
        self.readings: list[float] | None = None  # where on the grid a sensor that holds was read
        self.y = self.observed(self.full)
        self.hold = 0.0  # seconds for which it holds each reading
        self.grain = _GRAIN * record.get("resolution", 0.0) / self.y_scale  # the rms error of its steps
        # What a fit cannot honestly explain: noise that was slow already at rest.
        self.slow_noise = (
            record.get("noise", 0.0) / self.y_scale if record.get("noise_colour", 1.0) > 1 else 0.0
        )
        if record.get("changes"):
            from .held import fresh_readings

            self.hold, read_at, read = fresh_readings(record, self.start + (self.count - 1) * width)
            if self.hold:
                self.readings = vector(max(time - self.start, 0.0) / width for time in read_at)
                self.y = vector((value - self.y_offset) / self.y_scale for value in read)
        self.time_scale = width * self._samples_per_radian()
        self.interval = width / self.time_scale
        self.times = vector(max(move[0] - self.start, 0.0) / self.time_scale for move in moves)
        self.duration = (self.count - 1) * self.interval
        # Where the output only moves at the very start, a transient and the response look the same.
        self.may_start_moving = self.times[-1] > self.duration / 20
        self.recorded = "method" not in record
        self.calm = record.get("drift") == 0  # the PV was seen to be at rest before the test
        self.ones = vector([1.0] * len(self.y))

    def observed(self, column: list[float]) -> list[float]:
        """A column on the whole grid, as the sensor would have shown it."""
        if self.readings is not None:
            pairs = ((int(at), at - int(at)) for at in self.readings)
            return vector(column[k] + share * (column[k + 1] - column[k]) for k, share in pairs)
        return column if self.seen is None else vector(column[k] for k in self.seen)

    def measured(self, y: list[float]) -> list[float]:
        """The same for the PV, or for what an effect has made of it."""
        return self.y if y is self.full else self.observed(y)

    def copy(self) -> "Series":
        return Series(self._record)

    def until(self, cell: float) -> "Series":
        """The same, with the PV seen only before this place on the grid."""
        early = self.copy()
        if early.readings is not None:
            early.readings = vector(at for at in early.readings if at < cell)
        early.seen = [k for k in self.seen or range(self.count) if k < cell]
        count = len(early.seen if early.readings is None else early.readings)
        early.y, early.ones = early.y[:count], early.ones[:count]
        return early

    def fit_percent(self, model: Model) -> float:
        """100 (1 - |y - model| / |y - mean y|) for a model that starts at rest."""
        times = [time * self.time_scale for time in self.times]
        response = self.observed(
            model.respond(times, self.levels, self.interval * self.time_scale, self.count)
        )
        error = add_scaled(self.y, -self.u_scale / self.y_scale, response)
        return 100 * (1 - sqrt(max(dot(error, error) / len(error) - (sum(error) / len(error)) ** 2, 0.0)))

    def _regrid(self, times: list[float], values: list[float], width: float) -> None:
        """Linear interpolation. A point with no sample near it counts as not seen."""
        self.count = int((times[-1] - self.start) / width + 1.05)
        self.full = vector()
        seen = []
        k = 1
        for cell in range(self.count):
            time = self.start + cell * width
            while k < len(times) - 1 and times[k] < time:
                k += 1
            share = clamp((time - times[k - 1]) / ((times[k] - times[k - 1]) or width), 0.0, 1.0)
            value = values[k - 1] + share * (values[k] - values[k - 1])
            self.full.append((value - self.y_offset) / self.y_scale)
            if min(abs(time - times[k - 1]), abs(times[k] - time)) < 0.6 * width:
                seen.append(cell)
        self.seen = None if len(seen) == self.count else seen

    def _samples_per_radian(self) -> float:
        """The PV's time scale, from how fast its autocorrelation falls to a half."""
        y, lag = self.full, 1
        first = dot(y[1:], y[:-1])
        while lag < len(y) // 6 and dot(y[lag:], y[:-lag]) > first / 2:
            lag += 1 + lag // 4
        return lag * 3 / pi
