"""`relaytune demo`: a broker, a stand-in controller and the real daemon on loopback, and one tune."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import yaml

from agent.cli.options.flags import check_report
from agent.cli.options.signals import stop_signals_interrupt
from agent.cli.report import write_run
from agent.cli.text import summary
from agent.cli.tune import print_outcome, tune
from agent.client.connection import Client, RemoteError
from agent.client.runs import stored_run
from agent.core.checks import METHODS
from agent.errors import FailureError, InputError
from agent.sim.broker import HOST, embedded_broker
from agent.sim.catalogue import LOOPS
from agent.sim.coupled import COUPLED, make_units
from agent.sim.plant import Process
from agent.sim.server import Server
from firmware_bridge.bus import TcpLink
from firmware_bridge.profile import load_profile

PROFILE = Path(__file__).with_name("profile.yaml")
DEVICE = "demo"
# Times faster than life, so that each plant's test lasts about ten seconds, and a group's about twenty.
SPEEDS = {"oven": 20, "tank": 10, "flow": 3, "dead-time": 12, "wood-berry": 400, "quadruple-tank": 30}
# Seconds.
SAMPLE_TIME = 0.02
START_TIME = 30.0
STOP_TIME = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plant", choices=SPEEDS, default="oven", help="default: oven")
    parser.add_argument("--method", choices=METHODS, help="the test of a single loop (default: nomad)")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--panel", action="store_true", help="work the cabinet's button panel by keys")
    choice.add_argument("--report", metavar="FILE", help="also write the run as an HTML page")


def run(args: argparse.Namespace) -> int:
    if args.method and (args.panel or args.plant in COUPLED):
        raise InputError(
            "--method is for a single loop without --panel. Leave it out, or choose another --plant."
        )
    if args.panel:
        return _run_panel(args.plant)
    check_report(args.report)
    plant, speed = args.plant, SPEEDS[args.plant]
    standins = make_units(plant, load_profile(str(PROFILE), PROFILE.parent), speed=speed)
    with stop_signals_interrupt(), ExitStack() as stack:
        broker_port = stack.enter_context(embedded_broker())
        link = stack.enter_context(Server(dict(enumerate(standins.values(), 1)), TcpLink(HOST, 0))).link
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="relaytune-demo-")))
        pace = f"{speed} times faster than life"
        if plant in COUPLED:
            print(f"A simulated {plant} plant, {pace}, with a PI controller on each of its loops.")
        else:
            print(f"A simulated {plant} loop, {pace}, under a badly tuned PI controller.")
        serve = "controllers serve" if plant in COUPLED else "controller serves"
        print(f"The {serve} Modbus TCP on {link}; the MQTT broker is on {HOST}:{broker_port}.")
        print("Starting the daemon and sending it 'tune'.\n", flush=True)
        config = write_config(folder, plant, broker_port, int(link.port))
        daemon = stack.enter_context(daemon_process(config))
        client = connect_when_online(stack, broker_port, daemon, config)
        outcome = tune(client, plant, method=args.method)
        if args.report is not None:
            title = f"Simulated {plant} {'plant' if plant in COUPLED else 'loop'}, {pace}"
            write_run(args.report, stored_run(client, plant, outcome["result"]["id"]), str(config), title)
        in_auto = all(standin.get("mode") == standin.profile.auto for standin in standins.values())
    print_outcome(outcome)
    written = sum(name in ("p", "i", "d") for standin in standins.values() for _, name, _ in standin.writes)
    print(f"\n{_true_plant(plant)}")
    subject = "The loops are" if plant in COUPLED else "The loop is"
    print(f"{subject} in {'auto' if in_auto else 'manual'}, and {written or 'no'} settings were written.")
    if args.method == "setpoint":
        names = [write.name for write in standins[plant].writes]
        others = len(names) - names.count("setpoint")
        print(
            f"The setpoint was written {len(names) - others} times, and is back at "
            f"{standins[plant].get('setpoint'):g}. The mode and the output were written {others} times."
        )
    if args.report is not None:
        print(f"The report is in {args.report}.")
    return 0


def _run_panel(plant: str) -> int:
    """A single loop gets another beside it, so that SELECT has a choice."""
    from agent.cli.demo import panel

    panel.require_terminal()
    profile = load_profile(str(PROFILE), PROFILE.parent)
    plants = [plant] if plant in COUPLED else [plant, "tank" if plant == "flow" else "flow"]
    made = (make_units(name, profile, speed=SPEEDS[name]) for name in plants)
    standins = {name: standin for units in made for name, standin in units.items()}
    with stop_signals_interrupt(), ExitStack() as stack:
        broker_port = stack.enter_context(embedded_broker())
        link = stack.enter_context(Server(dict(enumerate(standins.values(), 1)), TcpLink(HOST, 0))).link
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="relaytune-demo-")))
        config = _write(folder, broker_port, **_sections(plants, int(link.port)), panel=panel.SECTION)
        heading = f"Two simulated loops, faster than life. Device '{DEVICE}' on MQTT {HOST}:{broker_port}."
        panel.show(config, standins, heading)
    return 0


def _true_plant(plant: str) -> str:
    if plant not in COUPLED:
        return f"The true plant: {_describe(LOOPS[plant].process.faster(SPEEDS[plant]))}."
    names = list(COUPLED[plant].loops)
    rows = [
        (f"  {pv} <- {output}", _describe(process))
        for pv, row in zip(names, COUPLED[plant].matrix(SPEEDS[plant]), strict=True)
        for output, process in zip(names, row, strict=True)
    ]
    return f"The true plant\n{summary.table(rows, numbers=False)}"


def _describe(process: Process) -> str:
    kind = "itd" if process.integrating else "fotd"
    return summary.parameters(
        {"kind": kind, "gain": process.gain, "den": process.den, "delay": process.delay}
    )


def write_config(folder: Path, plant: str, broker_port: int, modbus_port: int) -> Path:
    """A daemon's configuration for one plant, as a loop or a group of that name."""
    return _write(folder, broker_port, **_sections([plant], modbus_port))


def _sections(plants: list[str], modbus_port: int) -> dict[str, object]:
    """The plants' loops, as units from 1, and a group for each plant that has several."""
    groups = {
        name: {"loops": list(COUPLED[name].loops), "remote": ["tune"]} for name in plants if name in COUPLED
    }
    spans = {
        name: loop.pv_span
        for plant in plants
        for name, loop in (COUPLED[plant].loops if plant in COUPLED else {plant: LOOPS[plant]}).items()
    }
    loops = {name: _loop(span, modbus_port, unit) for unit, (name, span) in enumerate(spans.items(), 1)}
    return {"loops": loops, "groups": groups} if groups else {"loops": loops}


def _loop(span: float, modbus_port: int, unit: int) -> dict[str, object]:
    return {
        "modbus": {"host": HOST, "port": modbus_port, "unit": unit},
        "profile": str(PROFILE),
        "sample_time": SAMPLE_TIME,
        "output": {"min": 0, "max": 100, "step": 10},
        "pv": {"min": 0, "max": span, "limit": span / 10},
        "remote": ["tune"],
    }


def _write(folder: Path, broker_port: int, **sections: object) -> Path:
    config = {
        "device": DEVICE,
        "state_dir": str(folder / "state"),
        "mqtt": {"host": HOST, "port": broker_port},
        **sections,
    }
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(config, sort_keys=False), "utf-8")
    return path


@contextmanager
def daemon_process(config: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run the daemon as a child, with its log beside its configuration."""
    command = [sys.executable, "-m", "agent.cli", "run", "--config", str(config)]
    # -m looks in the working folder first, so start in the one that holds this very package.
    home = Path(__file__).parents[3]
    with config.with_suffix(".log").open("wb") as log:
        process = subprocess.Popen(command, cwd=home, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield process
    finally:
        try:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_TIME)
        finally:
            process.kill()
            process.wait()


def connect_when_online(stack: ExitStack, port: int, daemon: subprocess.Popen[bytes], config: Path) -> Client:
    """A client that has seen the daemon come online."""
    deadline = time.monotonic() + START_TIME
    while daemon.poll() is None and time.monotonic() < deadline:
        with suppress(RemoteError):
            return stack.enter_context(Client(HOST, port, DEVICE))
    log = config.with_suffix(".log").read_text("utf-8", "replace")
    raise FailureError(f"The daemon did not come online. Its log:\n{log}")
