"""From a group's record to its result."""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import Any

import numpy as np

from agent.analysis.arrays import Array
from agent.analysis.multifit import checks
from agent.analysis.multifit.pair import rates_of
from agent.analysis.multifit.row_fit import RowFit, solve
from agent.analysis.multifit.search import identify
from agent.analysis.multifit.signals import Moves, Row, transients
from agent.analysis.recorded.feedback import check_excitation
from agent.analysis.recorded.stretch import Stretch
from agent.analysis.refusals import blaming, refusal_as_result
from agent.core.identify.recording import record_of
from agent.core.identify.verdict import delay_warning, weigh
from agent.core.loop.model import Model
from agent.core.refusal import RefusalError
from agent.payloads import GroupResult

Column = Sequence[float] | Array
Columns = Sequence[Column] | Array


@refusal_as_result
def fit_group(record: dict[str, Any]) -> GroupResult:
    """The model matrix from the record of a GroupTuner, or the reason why there is none."""
    if record.get("failure"):
        raise RefusalError(record["failure"]["reason"], record["failure"]["message"])
    return _describe(record["loops"], record["method"])


@refusal_as_result
def fit_group_recording(t: Column, outputs: Columns, pvs: Columns) -> GroupResult:
    """The same from columns, paired in order. Times are seconds and never fall; a missing PV is NaN."""
    if not (2 <= len(pvs) <= 4 and len(outputs) == len(pvs)):
        raise ValueError("a group has two to four PVs, and an output for each")
    if any(len(column) != len(t) for column in (*outputs, *pvs)):
        raise ValueError("every column must be as long as the times")
    if not (np.isfinite(np.asarray(outputs)).all() and np.isfinite(t).all() and (np.diff(t) >= 0).all()):
        raise ValueError("times and outputs must be numbers, and times must never fall")
    result = _describe(_records(t, outputs, pvs), "recording")
    for index, columns in enumerate(zip(outputs, pvs, strict=True)):
        output, pv = np.asarray(columns, float)
        stretch = Stretch(np.asarray(t, float), output, pv, np.zeros(len(t)))
        with blaming(f"Loop {index + 1}"):
            for doubt in check_excitation(stretch, result["fit_percent"][index]):
                result["warnings"].append(f"Loop {index + 1}: {doubt}")
                result["verdict"] = "doubtful"
    return result


def predict_record(
    data: dict[str, Any] | tuple[Column, Columns, Columns], result: GroupResult
) -> list[list[float]]:
    """Each fitted PV: at its loop's `t` for a record, or at `t` for a recording `(t, outputs, pvs)`."""
    if isinstance(data, dict):
        loops = data["loops"]
        samples = [(np.array(loop["t"]), np.array(loop["y"])) for loop in loops]
    else:
        loops = _records(*data)
        samples = [(np.asarray(data[0]) - data[0][0], np.asarray(pv, float)) for pv in data[2]]
    outputs = [Moves(loop) for loop in loops]
    return [_predict(t, y, outputs, row) for (t, y), row in zip(samples, result["models"], strict=True)]


def _predict(t: Array, y: Array, outputs: list[Moves], models: list[dict[str, Any] | None]) -> list[float]:
    forced, free = np.zeros(len(t)), [np.ones(len(t))]
    for output, model in zip(outputs, models, strict=True):
        if model:
            rates = rates_of(model["den"])
            forced += model["num"][0] * output.through(rates, t - model["delay"])
            free += transients(rates, t - t[0])
    seen = np.isfinite(y)
    weights = solve(np.array(free)[:, seen], (y - forced)[seen])
    return list((forced + weights @ np.array(free)).tolist())


def _records(t: Column, outputs: Columns, pvs: Columns) -> list[dict[str, Any]]:
    """A record for each loop, all with times from the first row."""
    records = []
    for output, pv in zip(outputs, pvs, strict=True):
        record = record_of(*(np.asarray(column, float).tolist() for column in (t, output, pv)))
        seen = np.flatnonzero(np.isfinite(pv))
        late = float(t[seen[0]] - t[0]) if len(seen) else 0.0
        record["t"] = [time + late for time in record["t"]]
        record["moves"] = [[time + late, level] for time, level in record["moves"]]
        records.append(record)
    return records


def _describe(loops: list[dict[str, Any]], method: str) -> GroupResult:
    outputs, rows = [Moves(loop) for loop in loops], []
    for index, loop in enumerate(loops):
        with blaming(f"Loop {index + 1}"):
            rows.append(Row(loop, outputs))
    checks.check_outputs(outputs, min(row.t[0] for row in rows), max(row.t[-1] for row in rows))
    fits, qualities, warnings = [], [], []
    models: checks.Matrix = []
    for index, row in enumerate(rows):
        fits.append(identify(row, index))
        found = fits[-1].models()
        models.append([found.get(output) for output in range(len(loops))])
        with blaming(f"Loop {index + 1}"):
            quality, doubts = _judge(fits[-1], found.get(index), loops[index])
        qualities.append(quality)
        warnings += [f"Loop {index + 1}: {doubt}" for doubt in doubts]
    duration = min(row.duration for row in rows)
    rga = checks.relative_gains(models, duration)
    warnings += checks.gain_warnings(models, duration) + checks.pairing_warnings(rga)

    def each(figure: Callable[[Model], dict[str, Any]]) -> list[list[dict[str, Any] | None]]:
        return [[figure(model) if model else None for model in row] for row in models]

    return {
        "ok": True,
        "method": method,
        "verdict": "doubtful" if warnings else "good",
        "warnings": warnings,
        "models": each(Model.to_dict),
        "uncertainty": each(Model.deviations),
        "design_models": each(lambda model: model.to_dict(with_spread=True)),
        "fit_percent": [100 * (1 - sqrt(fit.variance)) for fit in fits],
        "rga": rga.tolist(),
        "quality": qualities,
        "noise": [loop.get("noise") or _noise(fit, loop) for fit, loop in zip(fits, loops, strict=True)],
        "output_span": [loop["output_span"] for loop in loops],
        "sample_time": max(loop["sample_time"] for loop in loops),
    }


def _judge(fit: RowFit, own: Model | None, loop: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    if own is None:
        raise RefusalError(
            "no_response",
            "The data show no effect of the output on its own PV. Check that each output is paired with "
            "the right PV, or use larger steps.",
        )
    quality, doubts = weigh(
        fit.misfit, fit.explained(), fit.variance, fit.row.radians, own, "switches" in loop
    )
    if loop.get("sign") == -own.sign:
        raise RefusalError(
            "wrong_sign",
            "The plant's gain has the opposite sign to the one given. Check the sign and the wiring.",
        )
    return quality, doubts + delay_warning(own)


def _noise(fit: RowFit, loop: dict[str, Any]) -> float:
    """The standard deviation of one sample, from the white part of the residual."""
    white = max(fit.variance - fit.misfit**2, 0.0) * loop["interval"] / loop["sample_time"]
    return sqrt(white) * fit.row.scale
