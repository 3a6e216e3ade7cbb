"""The words and tables that the terminal and the page of an optimisation share."""

from agent.files.report.page import Payload, number


def headline(outcome: Payload) -> str:
    before, after, test = outcome["before"]["cost"], outcome["after"]["cost"], outcome["significance"]
    gain = "significant" if test["significant"] else "not significant"
    steps = len(outcome["history"]) - 1
    return (
        f"The cost went from {number(before)} to {number(after)} in {steps} step{'s' * (steps != 1)} and "
        f"{outcome['simulations']} simulations. The gain is {gain}."
    )


def comparison_tables(outcome: Payload) -> list[list[list[str]]]:
    """The parameters, the measures and each loop's Ms, before and after. Each table begins with a header."""
    tables = []
    for key, title, digits in (("parameters", "Parameters", 4), ("measures", "Measures", 3), ("ms", "Ms", 3)):
        before, after = outcome["before"][key], outcome["after"][key]
        rows = ([name, *(number(end[name], digits=digits) for end in (before, after))] for name in before)
        tables.append([[title, "Before", "After"], *rows])
    return tables
