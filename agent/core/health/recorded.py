"""The health of a whole recording."""

from ..numeric.vectors import typical_interval
from .diagnosis import diagnose
from .monitor import WINDOW, Monitor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_MOST_LOOKS = 16
_OF_THE_WHOLE = (
    "duration",
    "manual_fraction",
    "saturated_fraction",
    "invalid_fraction",
    "travel_per_hour",
    "error_rms",
)


def assess(
    t: "Sequence[float]",
    pv: "Sequence[float]",
    output: "Sequence[float]",
    setpoint: "Sequence[float] | None" = None,
    manual: "Sequence[float] | None" = None,
    dead_time: float | None = None,
    output_min: float | None = None,
    output_max: float | None = None,
) -> "dict[str, Any]":
    """The report for a recording.

    A long one is diagnosed at even intervals. The worst advice that holds for a quarter of it is given,
    and `share` says for how much. Without limits, an output between 0 and 100 is taken to be in percent.
    """
    if output_min is None and output_max is None and not any(u < 0 or u > 100 for u in output):
        output_min, output_max = 0.0, 100.0
    monitor = Monitor(float(typical_interval(t)), dead_time, output_min, output_max)
    count = len(t)
    looks = max(1, min(_MOST_LOOKS, count // (2 * WINDOW)))
    reports, done = [], 0
    for look in range(1, looks + 1):
        for k in range(done, count * look // looks):
            target = None if setpoint is None else float(setpoint[k])
            monitor.add(
                float(t[k]), float(pv[k]), float(output[k]), target, manual is not None and bool(manual[k])
            )
        done = count * look // looks
        reports.append(diagnose(monitor.snapshot()))
    last = reports[-1]
    for report in reports:
        report["share"] = sum(1 for other in reports if other["advice"] == report["advice"]) / looks
    chosen = max(reports[::-1], key=lambda r: (min(r["share"], 0.25), round(r["score"], 1)))
    for name in _OF_THE_WHOLE + (("harris_index",) if last["harris_index"] is not None else ()):
        chosen[name] = last[name]
        if last[name] is not None:
            chosen["unsupported"].pop(name, None)
    return chosen
