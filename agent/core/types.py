"""The keys of the core's plain dicts, for a type checker. A board never loads this file.

Which keys a dict has depends on the test and on how far it got, so most are optional.
"""

from typing import Any, TypedDict


class Failure(TypedDict):
    reason: str
    message: str


class Record(TypedDict, total=False):
    method: str
    failure: Failure | None
    sample_time: float
    interval: float
    t: list[float]
    y: list[float]
    moves: list[list[float]]
    u0: float
    output_span: float
    cycle_time: float
    sign: int | None
    noise: float
    noise_colour: float
    drift: float
    spikes: int
    resolution: float
    changes: list[list[float]]
    switches: int
    hysteresis: float
    cycle: Any
    # Of a loop in auto.
    setpoint: float
    setpoints: list[list[float]]
    stretches: list[dict[str, Any]]
    gain_only: bool


class ModelData(TypedDict, total=False):
    kind: str
    gain: float
    num: list[float]
    den: list[float]
    delay: float
    spread: list[list[float]]
    interval: float
    rivals: list["ModelData"]


class Figures(TypedDict, total=False):
    stable: bool
    far_from_stable: bool
    ms: float | None
    mt: float | None
    ms_worst: float | None
    gain_margin: float | None
    phase_margin: float | None
    load_iae: float | None
    load_peak: float | None
    settling_time: float | None
    setpoint_overshoot: float | None
    setpoint_rise_time: float | None
    pv_2sigma: float | None
    move_2sigma: float | None
    level_peak: float | None
    output_rate: float | None


class Outcome(TypedDict, total=False):
    """What a result and a proposal share. A refusal is not `ok`, and has a `reason` and a `message`."""

    ok: bool
    verdict: str
    reason: str
    message: str
    warnings: list[str]
    notes: list[str]
    rule: str
    objective: str
    penalty: float
    overshoot: float
    load: float
    level_limit: float
    suggested: dict[str, float]


class Result(Outcome, total=False):
    method: str
    model: ModelData
    design_model: ModelData
    rule_model: ModelData
    uncertainty: dict[str, Any] | None
    fit_percent: float
    quality: dict[str, Any]
    findings: list[dict[str, Any]]
    disturbance: dict[str, Any]
    noise: float
    sample_time: float
    cycle_time: float
    tau: float
    gain_only: bool
    stretches: list[dict[str, Any]]
    pid: dict[str, float]
    rules: dict[str, dict[str, Any]]
    predicted: Figures


class Comparison(TypedDict):
    proposed: Figures
    current: Figures | None


class Alternative(TypedDict):
    overshoot: float
    settings: dict[str, float]
    predicted: Figures


class Proposal(Outcome, total=False):
    settings: dict[str, float]
    current: dict[str, float] | None
    units: dict[str, Any]
    predicted: Comparison
    alternative: Alternative
