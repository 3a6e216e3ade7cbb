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

from agent.cli import summary
from agent.cli.client import Client, Payload, RemoteError
from agent.cli.signals import stop_signals_interrupt
from agent.cli.tune import print_outcome, tune
from agent.errors import FailureError
from agent.files import report
from agent.service.config import LoopConfig, load_config
from agent.sim.broker import HOST, embedded_broker
from agent.sim.catalogue import LOOPS, make_standin
from agent.sim.plant import Process
from agent.sim.server import Server
from firmware_bridge.bus import TcpLink
from firmware_bridge.profile import load_profile

PROFILE = Path(__file__).with_name("demo.yaml")
DEVICE = "demo"
# Times faster than life, so that each plant's test lasts about ten seconds.
SPEEDS = {"oven": 20, "tank": 10, "flow": 3, "dead-time": 12}
# Seconds.
SAMPLE_TIME = 0.02
START_TIME = 30.0
STOP_TIME = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plant", choices=SPEEDS, default="oven", help="default: oven")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--panel", action="store_true", help="work the cabinet's button panel by keys")
    choice.add_argument("--report", metavar="FILE", help="also write the run as an HTML page")


def run(args: argparse.Namespace) -> int:
    if args.panel:
        return _run_panel(args.plant)
    if args.report is not None:
        report.require(args.report)
    plant, speed = args.plant, SPEEDS[args.plant]
    standin = make_standin(plant, load_profile(str(PROFILE), PROFILE.parent), speed=speed)
    with stop_signals_interrupt(), ExitStack() as stack:
        broker_port = stack.enter_context(embedded_broker())
        link = stack.enter_context(Server({1: standin}, TcpLink(HOST, 0))).link
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="relaytune-demo-")))
        print(f"A simulated {plant} loop, {speed} times faster than life, under a badly tuned PI controller.")
        print(f"The controller serves Modbus TCP on {link}; the MQTT broker is on {HOST}:{broker_port}.")
        print("Starting the daemon and sending it 'tune'.\n", flush=True)
        config = write_config(folder, plant, broker_port, int(link.port))
        daemon = stack.enter_context(daemon_process(config))
        client = connect_when_online(stack, broker_port, daemon, config)
        outcome = tune(client, plant)
        if args.report is not None:
            _write_report(args.report, client, load_config(config).loops[0], outcome)
        mode = "auto" if standin.get("mode") == standin.profile.auto else "manual"
    print_outcome(outcome)
    written = sum(name in ("p", "i", "d") for _, name, _ in standin.writes)
    print(f"\nThe true plant: {_describe(LOOPS[plant].process.faster(speed))}.")
    print(f"The loop is in {mode}, and {written or 'no'} settings were written.")
    if args.report is not None:
        print(f"The report is in {args.report}.")
    return 0


def _write_report(path: str, client: Client, loop: LoopConfig, outcome: Payload) -> None:
    record = client.ask(loop.name, "runs", run=outcome["result"]["id"])["run"]["record"]
    proposal = outcome["proposal"] and {**outcome["proposal"], "controller": loop.spec}
    title = f"Simulated {loop.name} loop, {SPEEDS[loop.name]} times faster than life"
    report.write_tuning_report(path, title, record, outcome["result"], proposal)


def _run_panel(plant: str) -> int:
    """The plant and one more, so that SELECT has a choice."""
    from agent.cli import demo_panel

    demo_panel.require_terminal()
    profile = load_profile(str(PROFILE), PROFILE.parent)
    plants = (plant, "tank" if plant == "flow" else "flow")
    standins = {name: make_standin(name, profile, speed=SPEEDS[name]) for name in plants}
    with stop_signals_interrupt(), ExitStack() as stack:
        broker_port = stack.enter_context(embedded_broker())
        link = stack.enter_context(Server(dict(enumerate(standins.values(), 1)), TcpLink(HOST, 0))).link
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="relaytune-demo-")))
        loops = {name: _loop(name, int(link.port), unit) for unit, name in enumerate(plants, 1)}
        config = _write(folder, broker_port, loops=loops, panel=demo_panel.SECTION)
        heading = f"Two simulated loops, faster than life. Device '{DEVICE}' on MQTT {HOST}:{broker_port}."
        demo_panel.show(config, standins, heading)
    return 0


def _describe(process: Process) -> str:
    kind = "itd" if process.integrating else "fotd"
    return summary.parameters(
        {"kind": kind, "gain": process.gain, "den": process.den, "delay": process.delay}
    )


def write_config(folder: Path, plant: str, broker_port: int, modbus_port: int) -> Path:
    """A daemon's configuration for one stand-in, as a loop named after its plant."""
    return _write(folder, broker_port, loops={plant: _loop(plant, modbus_port, 1)})


def _loop(plant: str, modbus_port: int, unit: int) -> dict[str, object]:
    span = LOOPS[plant].pv_span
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
    home = Path(__file__).parents[2]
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
