"""Reports out: one self-contained HTML page for a tuning run, or for a loop's health.

`page` holds the parts that every report is built from, and `charts` turns a matplotlib figure into one.
Importing this package does not import matplotlib.
"""

from collections.abc import Sequence

from agent.files.report.page import Destination, Payload, require, write_page

__all__ = ["require", "write_health_report", "write_tuning_report"]


def write_tuning_report(
    path: Destination, title: str, record: Payload | None, result: Payload, proposal: Payload | None = None
) -> None:
    """The page for a test. The result or the proposal may be a refusal.

    A proposal's `controller`, if it has one, holds the arguments of the Controller that it was made for.
    """
    require(path)
    from agent.files.report.tuning import sections

    write_page(path, "Tuning report", title, sections(record, result, proposal))


def write_health_report(
    path: Destination,
    title: str,
    t: Sequence[float],
    pv: Sequence[float],
    output: Sequence[float],
    setpoint: Sequence[float] | None,
    report: Payload,
) -> None:
    """The page for a recording of routine operation, with its health report. Times are seconds."""
    require(path)
    from agent.files.report.health import sections

    write_page(path, "Loop health report", title, sections(t, pv, output, setpoint, report))
