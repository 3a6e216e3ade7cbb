"""A latent-variable result in words and rows, for the terminal and the page alike."""

from collections.abc import Iterator, Sequence

from agent.files.report.page import Payload, number

Rows = list[list[str]]


def model_line(result: Payload) -> str:
    inner = result["model"]["inner"]
    kinds = ", ".join("ARX" if each["polynomial"] is None else "Hammerstein" for each in inner)
    return f"{len(inner)} component{'s' * (len(inner) > 1)}: {kinds}."


def design_line(result: Payload) -> str:
    if not (design := result["design"]):
        return ""
    return (
        f"Designed for a settling time of {number(design['settling_time'], ' s')}: Ms {design['ms']:.2f}, "
        f"{'stable' if design['robust'] else 'NOT stable'} under the model errors tried."
    )


def tables(names: Sequence[Sequence[str]], result: Payload) -> Iterator[Rows]:
    """Each table with its header first. `names` are of the outputs, the PVs and the disturbances."""
    outputs, pvs, disturbances = names
    loads = result["disturbance_gain"] or [[]] * len(pvs)
    gains = zip(pvs, result["gain"], loads, result["fit_percent"], strict=True)
    yield [
        ["Static gain", *outputs, *disturbances, "Held-out fit"],
        *([pv, *map(number, [*row, *load]), f"{fit:.1f}%"] for pv, row, load, fit in gains),
    ]
    if not (design := result["design"]):
        return
    signals = [*design["outputs"], *design["pvs"], *design["disturbances"]]
    yield [
        ["The model holds", "From", "To"],
        *([each["name"], *(number(end, digits=4) for end in each["valid"])] for each in signals),
    ]
    steps = [each for each in design["responses"] if each["kind"] == "setpoint"]
    yield [["Setpoint step, on the model", "Size", "Within 5% after"], *map(_step_row, steps)]
    if upsets := [each for each in design["responses"] if each["kind"] == "disturbance"]:
        header = ["Feedforward's cut in ISE, on the model", *pvs]
        yield [header, *([u["name"], *map(_cut, u["ise"], u["ise_without_feedforward"])] for u in upsets)]


def _step_row(step: Payload) -> list[str]:
    return [step["name"], f"{step['step']:g}", number(step["settled"], " s") if step["settled"] else "never"]


def _cut(ise: float, without: float) -> str:
    return f"{1 - ise / without:.0%}" if without else "none"
