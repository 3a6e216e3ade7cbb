"""Weigh a loop's stretches of everyday operation, and propose settings if that is worth a person's time."""

from collections.abc import Callable
from typing import cast

from agent.core.loop.forms import Controller
from agent.core.loop.model import Model
from agent.core.routine.learning import trusted
from agent.core.routine.pooling import agree, sort_out
from agent.payloads import Fields, Job, Payload, RunResult, WorkerAnswer
from agent.service.worker.working_points import FRAGILE, describe, peak

WORTHWHILE = 1.3  # the factor by which the error after a load, the Ms or the output's rate must fall
LOST = 1.25  # the factor by which the present settings' Ms must have risen, for the plant to have changed
_COSTS = ("pv_2sigma", "output_rate", "load_iae")  # the first that an objective has is what it lowers


def learn(job: Job, conclude: Callable[[Job, RunResult], WorkerAnswer]) -> WorkerAnswer:
    """The `stretches` with their models, and all that a test would give if they bear out a new plant."""
    stretches, spec = job["stretches"], Controller(**job["spec"])
    agreeing, others = sort_out(stretches)
    answer: WorkerAnswer = {"stretches": stretches}
    latest = [Model.from_dict(each["model"]) for each in agreeing if each["model"]][-1:]
    if not latest or ((told := job.get("told")) and agree(Model.from_dict(told), latest[0])):
        return answer
    if (found := trusted(stretches, spec.output_span, **job["design"])) is None:
        return answer
    record, result = found
    earlier = [{"run": None, "point": None, "design_model": each["model"]} for each in others]
    lost = _lost_margin(job, result, [*job.get("points", ()), *earlier])
    answer |= {"told": result["design_model"], "lost": lost}
    concluded = conclude({**job, "record": record}, cast(RunResult, result))
    proposal = concluded["proposal"]
    if not (proposal and proposal["ok"] and proposal["predicted"]["current"]):
        return answer
    doubted = proposal.get("law", {}).get("status") == "mismatch" or "unstable" in proposal.get("law", {})
    if not doubted and _is_worthwhile(proposal["predicted"]["current"], proposal["predicted"]["proposed"]):
        proposal["source"] = "routine"
        proposal["notes"][:0] = filter(None, [lost, _origin(len(record["stretches"]))])
        answer |= {**concluded, "record": record}
    return answer


def _origin(count: int) -> str:
    return f"No test was run. The model is from {count} moves that were made in everyday operation."


def _is_worthwhile(now: Fields, new: Fields) -> bool:
    if not now["stable"]:
        return True
    cost = next(key for key in _COSTS if key in new)
    safer = max(now["ms"], now["mt"]) > WORTHWHILE * max(new["ms"], new["mt"])
    return bool(safer or now[cost] is None or now[cost] > WORTHWHILE * new[cost])


def _lost_margin(job: Job, result: Payload, earlier: list[Payload]) -> str | None:
    """What to say if the present settings are fragile now, and were not on a plant that the loop once was."""
    spec, settings = Controller(**job["spec"]), job["current"]
    now = peak(result, spec, settings)
    was, known = min(((peak(each, spec, settings), k) for k, each in enumerate(earlier)), default=(now, 0))
    if now <= FRAGILE or was > min(FRAGILE, now / LOST):
        return None
    then = f"on the plant of {describe(earlier[known])}" if earlier[known]["run"] else "earlier"
    outcome = f"an Ms of {now:.2g}" if now < 100 else "no margin at all"
    return (
        f"The plant has changed. The present settings now have {outcome}, and had an Ms of {was:.2g} {then}. "
        "Look for the cause, or take new settings."
    )
