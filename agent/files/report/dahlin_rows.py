"""A Dahlin result as tables with a header row, for the page and for the terminal."""

from math import log

from agent.files.report.page import Payload, number

FIGURES = {"pv_2sigma": "PV 2-sigma", "move_2sigma": "Output move 2-sigma", "ms": "Maximum sensitivity, Ms"}
_MODEL = {"gain": "Model gain", "delay": "Model dead time (s)", "time_constant": "Model time constant (s)"}


def noise_model(noise: Payload) -> str:
    terms = "".join(
        f" {'-' if c < 0 else '+'} {abs(c):.3f} q{f'^{k}' if k > 1 else ''}"
        for k, c in enumerate(noise["c"][1:], 1)
    )
    return f"(1 - q) d = {f'(1{terms}) ' if terms else ''}e, with sigma {number(noise['sigma'])}"


def comparison_rows(result: Payload, present: Payload | None) -> list[list[str]]:
    """The present settings and figures, if there are any, beside the suggested."""
    suggested = {"alpha": result["alpha"], "beta": result["beta"], **result["controller"]}
    sides = {"present": {"beta": 1.0, **present}} if present else {}
    sides["suggested"] = suggested
    labels = ["Alpha", "Closed-loop time constant (s)", "Control filter, beta", *_MODEL.values()]
    columns = [["", *labels, *FIGURES.values()]]
    for name, settings in sides.items():
        alpha, figures = settings["alpha"], result["predicted"][name]
        columns.append(
            [
                name.title(),
                f"{alpha:.4f}",
                number(-result["scan_time"] / log(alpha) if alpha else 0.0),
                f"{settings['beta']:.4f}",
                *(number(settings[key]) if key in settings else "as fitted" for key in _MODEL),
                *(number(figures[key]) if figures else "unstable" for key in FIGURES),
            ]
        )
    return [list(row) for row in zip(*columns, strict=True)]


def check_rows(check: Payload) -> list[list[str]]:
    predicted = check["predicted"]
    rows = (
        [FIGURES[key], number(predicted[key]) if predicted else "unstable", number(measured)]
        for key, measured in check["measured"].items()
    )
    return [["", "Predicted", "Measured"], *rows]
