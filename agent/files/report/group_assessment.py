"""The sections of a group's assessment report: how far its control is from the optimal, and why."""

from collections.abc import Iterator, Sequence

from agent.files.report import charts, group, group_plots, page
from agent.files.report.group_plots import Trace
from agent.files.report.page import Html, Payload, number


def sections(
    names: Sequence[str], traces: Sequence[Trace], assessment: Payload, proposal: Payload | None
) -> Iterator[str]:
    if not assessment["ok"]:
        yield group.refused(assessment)
        yield group.test("The setpoint changes", names, traces)
        return
    words = (
        f"The suboptimality index is {number(assessment['csi'])}: the cost of the present control, "
        "measured against that of the optimal multivariable controller."
    )
    yield page.banner("neutral", f"Grade: {assessment['grade']}", words)
    yield page.warnings([*assessment["warnings"], *(proposal or {}).get("warnings", [])])
    yield _interactions(names, assessment)
    if proposal:
        yield group.proposed(names, proposal) if proposal.get("ok", True) else group.refused(proposal)
    yield group.test("The setpoint changes", names, traces)


def _interactions(names: Sequence[str], assessment: Payload) -> Html:
    arrays = {"Present control": assessment["clia"], "Optimal control": assessment["clia_optimal"]}
    drawn = charts.figure(
        lambda canvas: group_plots.draw_arrays(canvas, arrays, "PV", "Setpoint"),
        charts.WIDE,
        1.4 + 0.6 * len(names),
        "The closed-loop interaction array, CLIA: how much each PV is upset by a change of each setpoint. "
        f"What remains on the right belongs to the plant, and not to its tuning. {group.key(names)}",
    )
    return page.section("Interactions", drawn)
