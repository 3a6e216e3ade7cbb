import json
import shutil
import subprocess
import sys

import pytest

from tests.support.tools import ROOT, tool

TUNE = """
import json
from math import exp
from core import Autotuner

tuner = Autotuner(u0=50.0, u_step=10.0, y_limit=3.0, sample_time=1.0)
line, slow, y, seed, t = [0.0] * 9, 0.0, 0.0, 1, 0
while tuner.running:
    seed = seed * 75 % 65537
    line.append(tuner.step(t, 40 + y + 0.02 * (seed / 65537 - 0.5)) - 50)
    slow += (1.8 * line.pop(0) - slow) * (1 - exp(-1 / 200))
    y += (slow - y) * (1 - exp(-1 / 25))
    t += 1
print(json.dumps(tuner.result()))
"""


def test_the_core_alone_tunes_under_micropython_as_under_cpython(tmp_path):
    shutil.copytree(ROOT / "agent" / "core", tmp_path / "core")
    (tmp_path / "tune.py").write_text(TUNE)
    board, desk = (
        json.loads(subprocess.check_output([*python, "tune.py"], cwd=tmp_path))
        for python in ([tool("micropython"), "-X", "heapsize=160k"], [sys.executable])
    )
    assert board["model"]["gain"] == pytest.approx(1.8, rel=0.1)
    assert board["pid"] == pytest.approx(desk["pid"], rel=0.01)


IN_AUTO = """
import json
from math import exp
from core.setpoint_tuner import SetpointTuner

tuner = SetpointTuner(40.0, u0=50.0, u_step=10.0, y_limit=6.0, sample_time=1.0)
line, y, u, area, seed, t = [0.0] * 9, 0.0, 0.0, 0.0, 1, 0
while tuner.running:
    seed = seed * 75 % 65537
    pv = 40 + y + 0.02 * (seed / 65537 - 0.5)
    error = tuner.step(t, pv, 50 + u) - pv
    area += error
    u = 0.8 * error + 0.02 * area
    line.append(u)
    y += (1.8 * line.pop(0) - y) * (1 - exp(-1 / 50))
    t += 1
print(json.dumps(tuner.result()["model"]))
"""


def test_the_test_in_auto_runs_under_micropython(tmp_path):
    shutil.copytree(ROOT / "agent" / "core", tmp_path / "core")
    (tmp_path / "tune.py").write_text(IN_AUTO)
    model = json.loads(
        subprocess.check_output([tool("micropython"), "-X", "heapsize=400k", "tune.py"], cwd=tmp_path)
    )
    assert (model["gain"], model["delay"]) == pytest.approx((1.8, 9.0), rel=0.1)
