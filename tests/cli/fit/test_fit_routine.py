"""`relaytune fit` on a historian's export of everyday operation."""

import json

import numpy as np
import pytest

from agent.cli.main import main
from tests.support.operation import Day
from tests.support.process import library_pid, true_peak
from tests.support.tools import recording

COLUMNS = ["--output", "2", "--pv", "3", "--setpoint", "4"]


def fitted(capsys, path, *flags):
    main(["fit", str(path), *COLUMNS, "--json", *map(str, flags)])
    return json.loads(capsys.readouterr().out)


def export(folder, day, every=1):
    rows = np.array(list(day.samples()))[::every, [0, 2, 1, 3]]
    np.savetxt(folder / "day.csv", rows, "%.4f", ",", header="time,op,pv,sp", comments="")
    return folder / "day.csv"


@pytest.mark.parametrize(
    ("name", "gain"),
    [("2111FIC10201_1110_0002", 1.7), ("2111FIC10201_1212_0002", 1.7), ("2111FIC45102C_1117_0003", 1.9)],
)
def test_a_real_flow_loop_logged_every_ten_seconds_gives_its_gain_and_a_cautious_pi(capsys, name, gain):
    """From the StictionGPT data set of Xue, Shang, Huang and Huang."""
    result = fitted(capsys, recording(f"plant_records/no-stiction/{name}.txt"))
    assert result["model"]["gain"] == pytest.approx(gain, rel=0.25)
    assert result["gain_only"] and result["verdict"] == "doubtful" and result["pid"]["kd"] == 0
    assert 0 < gain * result["pid"]["kp"] < 0.3 and 0 < gain * result["pid"]["ki"] * 10 < 0.3


def test_a_day_is_searched_for_its_stretches_and_the_report_marks_them(tmp_path, capsys):
    day = Day(1005)
    result = fitted(capsys, export(tmp_path, day), "--report", tmp_path / "day.html")
    assert true_peak(day.plant, library_pid(result["pid"])) < 1.55
    assert sum(each["used"] for each in result["stretches"]) >= 2
    assert "The shaded stretches" in (tmp_path / "day.html").read_text("utf-8")


@pytest.mark.parametrize(("seed", "every"), [(1003, 25)])
def test_a_log_that_is_too_coarse_gives_robust_settings_or_none(tmp_path, capsys, seed, every):
    day = Day(seed)
    result = fitted(capsys, export(tmp_path, day, every))
    assert not result["ok"] or true_peak(day.plant, library_pid(result["pid"])) < 1.8


def test_a_day_of_loads_alone_gives_no_settings(tmp_path, capsys):
    assert fitted(capsys, export(tmp_path, Day(1001, moves=False), 40))["reason"] == "only_feedback"
