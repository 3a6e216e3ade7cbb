"""A recording of zones, and statistics that pool the zones without joining them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agent.analysis.arrays import Array, held
from agent.core.refusal import RefusalError
from agent.errors import InputError

FEWEST_SCANS = 12
_HOLE = 3.5  # scan times without a scan that make a gap, and not merely a late scan


@dataclass(frozen=True)
class Zones:
    """Times in seconds, and outputs and PVs with a row for each scan. A missing PV is NaN."""

    t: Array
    u: Array
    y: Array
    moves: Array  # the output's change at each scan, NaN where it was not recorded

    @property
    def holes(self) -> Array:
        """The times of the scans that follow a pause in the recording."""
        steps = np.diff(self.t)
        return self.t[1:][steps > _HOLE * np.median(steps)]

    @property
    def scan_time(self) -> float:
        """The mean time between scans, pauses apart."""
        return float(np.diff(self.t)[~np.isin(self.t[1:], self.holes)].mean())

    def parted(self, values: Array) -> Array:
        """The values with a row of NaN in each pause."""
        return np.insert(values, np.searchsorted(self.t, self.holes), np.nan, axis=0)


def read_zones(t: ArrayLike, outputs: ArrayLike, pvs: ArrayLike) -> Zones:
    """Check a recording. A missing output holds its last value, and a zone with no readings is left out."""
    try:
        times, u, y = (np.array(values, float) for values in (t, outputs, pvs))
    except (TypeError, ValueError):
        raise InputError("Times, outputs and PVs must be numbers, in columns of one length.") from None
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError("The times must rise from scan to scan. Sort the rows and remove repeated ones.")
    if times.size < FEWEST_SCANS:
        raise RefusalError("too_short", f"There are {times.size} scans. Record at least {FEWEST_SCANS}.")
    u, y = _columns(u, times.size), _columns(y, times.size)
    if u.shape[1] not in (1, y.shape[1]):
        raise InputError(f"{u.shape[1]} outputs for {y.shape[1]} PVs. Give one for all zones, or one each.")
    u = np.broadcast_to(u, y.shape)
    read = (np.isfinite(y).sum(0) >= FEWEST_SCANS) & np.isfinite(u).any(0)
    if not read.any():
        raise RefusalError("too_short", f"No zone has an output and {FEWEST_SCANS} readings. Record more.")
    u, y = u[:, read], y[:, read]
    return Zones(times - times[0], held(u), y, np.diff(u, axis=0, prepend=np.nan))


def _columns(values: Array, scans: int) -> Array:
    """A row for each scan, from that or from a row for each zone."""
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or scans not in values.shape:
        raise InputError(f"Each output and PV needs a value for each of the {scans} times.")
    values = values if len(values) == scans else values.T
    return np.where(np.isfinite(values), values, np.nan)


def stretches(values: Array) -> list[Array]:
    """The unbroken stretches of every column: an array for each length, with a stretch in each column."""
    flat = np.append(np.nan, np.vstack([values, np.full(values.shape[1], np.nan)]).T)
    starts, ends = np.flatnonzero(np.diff(np.isfinite(flat))).reshape(-1, 2).T + 1
    lengths = ends - starts
    return [flat[starts[lengths == n] + np.arange(n)[:, None]] for n in sorted(set(lengths.tolist()))]


def two_sigma(values: Array) -> float:
    """Twice the standard deviation of the columns, each about its own mean."""
    counts = np.isfinite(values).sum(0)
    means = np.nansum(values, 0) / np.maximum(counts, 1)
    return float(2 * np.sqrt(np.nansum((values - means) ** 2) / max(np.maximum(counts - 1, 0).sum(), 1)))


def periodogram(values: Array, length: int, scan_time: float) -> Array | None:
    """Welch's one-sided density per Hz at k / length cycles a scan, from k = 1. Segments stay in a zone."""
    window = np.hanning(length + 1)[:-1, None]
    parts = [
        block[start : start + length]
        for block in stretches(values)
        for start in range(0, len(block) - length + 1, length // 2)
    ]
    if not parts:
        return None
    segments = np.hstack(parts)
    power = abs(np.fft.rfft((segments - segments.mean(0)) * window, axis=0)[1:]) ** 2
    return np.asarray(2 * scan_time * power.mean(1) / (window**2).sum())
