"""What a person can ask of a loop, and how it is read from JSON."""

import json
from dataclasses import dataclass
from typing import Any

from agent.core.autotuner import METHODS, RULES
from agent.service.problem import Problem

MAX_BYTES = 4096
MAX_ID_LENGTH = 64
MAX_RUNS = 100
CONTROLLERS = ("pi", "pid")
MS_RANGE = (1.1, 2.0)


@dataclass(frozen=True)
class Tune:
    """None leaves a value as it is configured."""

    step: float | None = None
    limit: float | None = None
    timeout: float | None = None
    controller: str | None = None
    ms: float | None = None
    rule: str | None = None
    method: str | None = None


@dataclass(frozen=True)
class Retune:
    """None takes the newest usable run, and leaves the other values as they are configured."""

    run: str | None = None
    controller: str | None = None
    ms: float | None = None
    rule: str | None = None


@dataclass(frozen=True)
class Abort:
    pass


@dataclass(frozen=True)
class Runs:
    run: str | None = None
    count: int = 20


Command = Tune | Retune | Abort | Runs


def decode(payload: bytes) -> dict[str, Any]:
    """The payload's JSON object."""
    if len(payload) > MAX_BYTES:
        raise _bad(f"The command has {len(payload)} bytes; the most allowed is {MAX_BYTES}.")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise _bad('A command is a JSON object, such as {"id": "monday-1", "action": "tune"}.')
    return fields


def command_id(fields: dict[str, Any]) -> str | None:
    """The command's id, if it has a usable one."""
    value = fields.get("id")
    return value if _is_id(value) else None


def parse(fields: dict[str, Any]) -> Command:
    """The command that the fields describe. No flaw elsewhere in them stops an abort."""
    action = fields.get("action")
    if action == "abort":
        return Abort()
    if action not in ("tune", "retune", "runs"):
        raise _bad(f'"action" must be "tune", "retune", "abort" or "runs", not {json.dumps(action)}.')
    if command_id(fields) is None:
        raise _bad(f'"id" must be text of 1 to {MAX_ID_LENGTH} characters, new for each command.')
    if action == "runs":
        return _runs(fields)
    return _tune(fields) if action == "tune" else _retune(fields)


def _tune(fields: dict[str, Any]) -> Tune:
    _allow_only(fields, "step", "limit", "timeout", "controller", "ms", "rule", "method")
    step, limit, timeout = (_positive(fields, key) for key in ("step", "limit", "timeout"))
    return Tune(step, limit, timeout, *_design(fields), _choice(fields, "method", METHODS))


def _retune(fields: dict[str, Any]) -> Retune:
    _allow_only(fields, "run", "controller", "ms", "rule")
    return Retune(_run_id(fields), *_design(fields))


def _design(fields: dict[str, Any]) -> tuple[str | None, float | None, str | None]:
    ms = _positive(fields, "ms")
    if ms is not None and not MS_RANGE[0] <= ms <= MS_RANGE[1]:
        raise _bad(f'"ms" must be from {MS_RANGE[0]:g} to {MS_RANGE[1]:g}.')
    return _choice(fields, "controller", CONTROLLERS), ms, _choice(fields, "rule", RULES)


def _runs(fields: dict[str, Any]) -> Runs:
    _allow_only(fields, "run", "count")
    count = fields.get("count", Runs.count)
    if type(count) is not int or not 1 <= count <= MAX_RUNS:
        raise _bad(f'"count" must be a whole number from 1 to {MAX_RUNS}.')
    return Runs(_run_id(fields), count)


def _run_id(fields: dict[str, Any]) -> str | None:
    run = fields.get("run")
    if run is not None and not _is_id(run):
        raise _bad('"run" must be the id of a run, as text.')
    return run


def _choice(fields: dict[str, Any], key: str, choices: tuple[str, ...]) -> str | None:
    value = fields.get(key)
    if value is not None and value not in choices:
        raise _bad(f'"{key}" must be one of {", ".join(map(json.dumps, choices))}.')
    return value


def _is_id(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= MAX_ID_LENGTH and value.isprintable()


def _allow_only(fields: dict[str, Any], *options: str) -> None:
    for key in fields:
        if key not in ("id", "action", *options):
            raise _bad(
                f"{json.dumps(key)} is not a key of {fields['action']}. It takes: {', '.join(options)}."
            )


def _positive(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not 0 < value < 1e300:
        raise _bad(f'"{key}" must be a finite number above zero.')
    return float(value)


def _bad(message: str) -> Problem:
    return Problem("bad_command", message)
