"""The wall clock jumps, as it does when a box with no battery first reaches a time server."""

import os
import time

from tests.support.cabinet import Cabinet, settings_of
from tests.support.daemon import wait_for

YEAR = 365 * 86400

# Python runs this before the daemon. It shifts every reading of the wall clock, and not the monotonic one.
SITECUSTOMIZE = """
import datetime, os, time

real = time.time
time.time = lambda: real() + int(os.readlink(os.path.join(os.path.dirname(__file__), "offset")))
time.time_ns = lambda: int(time.time() * 1e9)
time.gmtime = lambda at=None, convert=time.gmtime: convert(time.time() if at is None else at)
time.localtime = lambda at=None, convert=time.localtime: convert(time.time() if at is None else at)

class Shifted(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return cls.fromtimestamp(time.time(), tz)

datetime.datetime = Shifted
"""


def set_offset(folder, seconds):
    (folder / "draft").symlink_to(str(seconds))
    (folder / "draft").replace(folder / "offset")


def test_a_jump_of_the_wall_clock_ends_neither_a_test_nor_a_probation(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(SITECUSTOMIZE)
    set_offset(tmp_path, 0)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with Cabinet(tmp_path, ["testing", "applied"], probation=100) as cabinet:
        cabinet.store_runs(["applied"])

        def jump(offset):
            set_offset(tmp_path, offset)
            wait_for(lambda: abs(cabinet.latest("applied", "telemetry")["time"] - time.time() - offset) < 60)

        with cabinet.running():
            proposal = cabinet.propose("applied")
            assert cabinet.ask("applied", "apply", proposal=proposal["id"])["ok"]
            run = cabinet.ask("testing", "tune")["run"]
            for phase, offset in [("start", YEAR), ("relay", -10 * YEAR)]:
                cabinet.mqtt.expect("testing/state", phase=phase)
                jump(offset)
            result = cabinet.mqtt.expect("testing/result", id=run)
            assert result["proposal"] == run, result
            assert abs(result["model"]["gain"] / cabinet.standins["testing"].plant.process.gain - 1) < 0.3
            cabinet.assert_handed_back("testing")
            times = cabinet.ask("testing", "runs", run=run)["run"]["record"]["t"]
            assert times == sorted(times) and times[-1] < 120

            assert cabinet.latest("applied")["state"] == "probation"
            assert settings_of(cabinet.standins["applied"]) == proposal["settings"]
            assert cabinet.ask("applied", "rollback")["ok"]
            assert settings_of(cabinet.standins["applied"]) == proposal["current"]
