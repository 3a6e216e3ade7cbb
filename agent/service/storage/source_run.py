"""Choose the stored run that a retune starts from."""

from agent.service.config.units import UnitConfig
from agent.service.messages.problem import Problem
from agent.service.messages.runs import Run
from agent.service.storage.store import Store

RUNS_SEARCHED = 100
# A run that ended for one of these reasons may still have a whole, sound record.
_NOT_THE_DATA = ("fragile", "fit_failed", "interrupted", "shutdown")


def source_run(store: Store, config: UnitConfig, run_id: str | None) -> Run:
    """The named run, or the newest usable one, with its record. Raises Problem if it will not do."""
    run = _newest_usable(store, config.name) if run_id is None else store.get(config.name, run_id)
    if not _is_whole(run):
        raise Problem(
            "unusable_run", f"The test of run {run.id} did not reach its end. Name another run, or tune."
        )
    if changed := [part for part, value in config.origin.items() if (run.origin or {}).get(part) != value]:
        raise Problem(
            "other_controller",
            f"The loop's {changed[0]} has changed since run {run.id}, so its samples may not describe "
            "this loop. Tune again.",
        )
    return run


def _newest_usable(store: Store, loop: str) -> Run:
    for entry in store.latest(loop, RUNS_SEARCHED):
        if entry.result and (entry.result["ok"] or entry.result["reason"] in _NOT_THE_DATA):
            run = store.get(loop, entry.id)
            if _is_whole(run):
                return run
    raise Problem("unusable_run", f"{loop} has no recent run with usable samples. Tune it first.")


def _is_whole(run: Run) -> bool:
    return run.record is not None and not run.record.get("failure")
