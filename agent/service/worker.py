"""The process that fits one record and proposes settings: a job in, an answer out, both as JSON.

In a process of its own the fit cannot hold the daemon's interpreter lock, and its memory goes when it ends.
"""

import json
import os
import sys
from typing import Any

from agent.core.forms import Controller
from agent.core.proposal import propose
from agent.core.tuning import analyse


def analyse_for_proposal(record: dict[str, Any], design: dict[str, Any]) -> dict[str, Any]:
    """Keep the model even if the rule is fragile with the library's filter: `propose` judges it afresh."""
    result = analyse(record, **design)
    return analyse(record, **{**design, "rule": "optimal"}) if result.get("reason") == "fragile" else result


def work(job: dict[str, Any]) -> dict[str, Any]:
    """The `result` and, if there is a model, the `proposal`."""
    design = job["design"]
    result = analyse_for_proposal(job["record"], design)
    proposal = propose(result, Controller(**job["spec"]), job["current"], **design) if result["ok"] else None
    return {"result": result, "proposal": proposal}


def main() -> None:
    os.nice(10)
    json.dump(work(json.load(sys.stdin)), sys.stdout)
