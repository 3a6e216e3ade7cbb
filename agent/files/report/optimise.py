"""The sections of an optimisation's report: the outcome, the way there, and the responses."""

from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from agent.analysis.scenario.loops import Response
from agent.analysis.scenario.measures import Trace
from agent.files.report import charts, page
from agent.files.report.charts import BLUE, GREY, ORANGE
from agent.files.report.optimise_rows import comparison_tables, headline
from agent.files.report.page import Html, Payload

Responses = Mapping[str, Response]


def sections(outcome: Payload, before: Responses, after: Responses) -> Iterator[str]:
    improved = outcome["significance"]["significant"]
    title = "Better in simulation" if improved else "No clear gain"
    yield page.banner("good" if improved else "doubtful", title, headline(outcome))
    yield page.warnings(outcome["warnings"])
    parameters, *rest = (page.table(header, rows, "stress") for header, *rows in comparison_tables(outcome))
    yield page.section("Before and after", page.columns(parameters, page.text(*rest)))
    history = outcome["history"]
    cost = _course(
        [entry["cost"] for entry in history], "Cost", "The weighted mean of the relative measures."
    )
    measures = (
        _course([entry["measures"][name] for entry in history], name, "Lower is better.")
        for name in history[0]["measures"]
    )
    yield page.section("Cost and measures, step by step", page.columns(cost, *measures))
    courses = (
        _course([entry["parameters"][name] for entry in history], name, f"Held from {low:g} to {high:g}.")
        for name, (low, high) in outcome["bounds"].items()
    )
    yield page.section("Parameters, step by step", page.columns(*courses))
    for event, old in before.items():
        new = after[event]
        pvs = (_response(old.pvs[name], new.pvs[name], "PV", name) for name in old.pvs)
        outputs = (_response(old.outputs[name], new.outputs[name], "Output", name) for name in old.outputs)
        yield page.section(f"Responses to {event}", page.columns(*pvs, *outputs))


def _course(values: Sequence[float], name: str, caption: str) -> Html:
    def draw(canvas: Figure) -> None:
        axes = canvas.subplots()
        axes.plot(values, ".-", color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="Step", xmargin=0.02)

    return page.text(page.tag("strong", name), charts.figure(draw, charts.HALF, 1.8, caption))


def _response(before: Trace, after: Trace, kind: str, name: str) -> Html:
    def draw(canvas: Figure) -> None:
        axes = canvas.subplots()
        label, unit = charts.time_unit(after.t[-1])
        if after.setpoint.any():
            charts.trend(axes, after.t / unit, after.setpoint, color=GREY, linestyle="--", label="Setpoint")
        charts.trend(axes, before.t / unit, before.value, color=ORANGE, linewidth=1.5, label="Before")
        charts.trend(axes, after.t / unit, after.value, color=BLUE, linewidth=1.5, label="After")
        axes.set(xlabel=label, ylabel=f"{kind} change")
        charts.legend(canvas, axes)

    drawn = charts.figure(draw, charts.HALF, 2.3, f"{kind}, from rest.")
    return page.text(page.tag("strong", name), drawn)
