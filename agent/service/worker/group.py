"""The worker for a group's jobs. Unlike a single loop's, it imports NumPy."""

import json
import os
import sys
from collections.abc import Callable

from agent.core.loop.forms import Controller
from agent.core.loop.model import Model
from agent.payloads import Job, Payload
from agent.service.law.verdict import review_proposal


def work(job: Job) -> Payload:
    """The `result` and, if that is sound, the `proposal`."""
    specs = [Controller(**spec) for spec in job["specs"]]
    result, proposal = _fit(job, specs)
    if proposal is not None and proposal["ok"]:
        parts = zip(proposal["loops"], job["loops"], job["currents"], job["specs"], strict=True)
        loops = [
            {**loop, "name": name, "current": now, "controller": spec} for loop, name, now, spec in parts
        ]
        ends = {end: {loop["name"]: loop[end] for loop in loops} for end in ("settings", "current")}
        proposal = {**proposal, **ends, "loops": loops, "noise": result["noise"]}
        plants = [(loop["plant_sign"], _own_model(result, k)) for k, loop in enumerate(loops)]
        review_proposal(proposal, job, plants)
    return {
        "result": {**result, "method": job["record"]["method"], "loops": job["loops"]},
        "proposal": proposal,
    }


def _own_model(result: Payload, loop: int) -> Model | None:
    """From a loop's output to its own PV. An assessment has none."""
    return Model.from_dict(result["design_models"][loop][loop]) if "design_models" in result else None


def _fit(job: Job, specs: list[Controller]) -> tuple[Payload, Payload | None]:
    design: Callable[..., Payload]
    if job["record"]["method"] == "assess":
        from agent.analysis.assessment import assess_record, retune_group

        result, design = assess_record(job["record"]), retune_group
    else:
        from agent.analysis.multidesign import propose_group
        from agent.analysis.multifit import fit_group

        result, design = fit_group(job["record"]), propose_group
    if not result["ok"]:
        return result, None
    return result, design(result, specs, job["currents"], **job["design"], scales=job["scales"])


def main() -> None:
    os.nice(10)
    json.dump(work(json.load(sys.stdin)), sys.stdout)
