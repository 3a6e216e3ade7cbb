import re
import subprocess
import sys
from contextlib import closing

import pytest

from agent.cli.main import main
from firmware_bridge.bus import Bus, SerialLink, TcpLink
from tests.support.profiles import write_profile
from tests.support.standin import quick_standin, serve
from tests.support.terminals import terminal_pair


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_serves_several_units_until_stopped(transport):
    command = [sys.executable, "-m", "agent.cli", "sim", "--plant", "tank", "--plant", "flow", "--unit", "3"]
    with terminal_pair() as (near, far):
        command += ["--port", "0"] if transport == "tcp" else ["--serial", far]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                ready = process.stdout.readline()
                assert "tank as unit 3, flow as unit 4" in ready
                port = re.search(r":(\d+)$", ready)
                link = TcpLink("127.0.0.1", int(port[1]), 5) if port else SerialLink(near, timeout=5)
                with closing(Bus(link)) as bus:
                    assert [bus.read(unit, "holding", 2, 1) for unit in (3, 4)] == [[500], [600]]
            finally:
                process.terminate()
    assert process.returncode == 0


@pytest.mark.parametrize("flags", ["--speed nan", "--speed 0", "--unit 248", "--port 70000", "--baud 9600"])
def test_a_bad_flag_is_named(flags, capsys):
    assert main(["sim", *flags.split()]) == 2
    assert flags.split()[0] in capsys.readouterr().err


def test_a_profile_too_narrow_for_the_plant(tmp_path, capsys):
    path = write_profile(tmp_path, setpoint={"address": 2, "type": "int16", "scale": 0.001})
    assert main(["sim", "--port", "0", "--profile", str(path)]) == 2
    assert "setpoint cannot hold 100" in capsys.readouterr().err


def test_a_port_in_use(capsys):
    with serve({1: quick_standin()}) as (_, link):
        assert main(["sim", "--port", str(link.port)]) == 1
    assert "already in use" in capsys.readouterr().err
