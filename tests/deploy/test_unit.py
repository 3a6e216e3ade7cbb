import configparser
import subprocess

from tests.support.tools import ROOT, tool

UNIT = (ROOT / "systemd/relaytune.service").read_text()


def test_systemd_finds_no_fault_with_the_unit(tmp_path):
    unit = tmp_path / "relaytune.service"
    unit.write_text(UNIT.replace("/opt/relaytune/current/bin/relaytune", tool("relaytune")))
    done = subprocess.run([tool("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "relaytune" not in done.stderr  # an unknown key is only a warning


def test_every_stop_releases_and_nothing_hides_the_devices():
    unit = configparser.ConfigParser()
    unit.read_string(UNIT)
    service = unit["Service"]
    assert service["ExecStopPost"] == service["ExecStart"].replace(" run ", " release ")
    assert (service["Type"], service["Restart"], service["User"]) == ("notify", "always", "relaytune")
    assert int(service["WatchdogSec"]) > 0
    assert unit["Unit"]["StartLimitIntervalSec"] == "0"
    for key in (
        "PrivateDevices",
        "ProtectClock",
        "DevicePolicy",
        "DeviceAllow",
        "PrivateUsers",
        "ProcSubset",
    ):
        assert key not in service
