"""From the record of a test to a result."""

from math import sqrt

from .autotuner import check_goal
from .buffer import SampleBuffer
from .design import Design
from .figures import figures
from .identify import identify
from .model import Model
from .numeric.vectors import median
from .pid import Pid, filtered
from .refusal import RefusalError
from .robustness import Margins
from .series import Series

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

NOISE_LIMIT = 0.025  # rms noise in the output, as a share of its span


def acceptable(margins: Margins, ms: float) -> bool:
    return margins.peak <= ms * 1.015 and margins.worst <= ms * 1.05


def analyse(record: "dict[str, Any]", controller: str = "pid", ms: float = 1.4) -> "dict[str, Any]":
    check_goal(controller, ms)
    try:
        if record.get("failure"):
            raise RefusalError(record["failure"]["reason"], record["failure"]["message"])
        series = Series(record)
        simple, best = identify(series, (2.0,) if "method" in record else (0.7, 2.0, 6.0))
        model = best.model(True)
        tf = 1 / (5 * model.w180())
        quiet = NOISE_LIMIT * record["output_span"] / (record["noise"] + 1e-30)

        def shape(ti: float, td: float) -> tuple[list[Pid], float, float, float]:
            law = filtered(1.0, ti, td, tf)
            return [law], 0.0, quiet / law.noise_gain(record["sample_time"]), 1.0

        for share in (1.0, 0.9, 0.7, 0.4):
            gain, ti, td = Design(model, shape, 1 + (ms - 1) * share).best(controller == "pid")
            pid = filtered(gain * model.sign, ti, td, tf)
            margins = Margins(model, pid)
            if acceptable(margins, ms):
                break
        else:
            raise RefusalError("uncertain", "No controller keeps its Ms over the model's uncertainty.")
    except RefusalError as refusal:
        return refusal.result()
    detailed = model.to_dict()
    detailed["spread"], detailed["interval"] = model.spread, model.interval
    return {
        "ok": True,
        "model": simple.model().to_dict(),
        "design_model": detailed,
        "fit_percent": 100 * (1 - sqrt(simple.variance)),
        "pid": {"kp": pid.kp, "ki": pid.ki, "kd": pid.kd, "tf": tf},
        "predicted": figures(model, pid, margins),
        "noise": record["noise"],
        "sample_time": record["sample_time"],
        "warnings": [],
        "share": share,
    }


def analyse_recording(
    t: "Sequence[float]", u: "Sequence[float]", y: "Sequence[float]", controller: str = "pid", ms: float = 1.4
) -> "dict[str, Any]":
    gaps = [t[k] - t[k - 1] for k in range(1, len(t)) if t[k] > t[k - 1]]
    buffer = SampleBuffer(median(gaps or [1.0]), 1200, len(t))
    for k in range(len(t)):
        buffer.add(t[k] - t[0], y[k])
        if k and u[k] != u[k - 1]:
            buffer.move(t[k] - t[0], u[k])
    record = buffer.record()
    record.update({"u0": u[0], "noise": 0.0, "output_span": 100.0})
    return analyse(record, controller, ms)
