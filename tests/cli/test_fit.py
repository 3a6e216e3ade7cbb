import json
import math
import random
import re

import numpy as np
import pytest

from agent.cli.main import main
from tests.support.tools import recording


def step_test(path, gain=2.0, step=10):
    """The closed-form response of gain exp(-6 s) / ((40 s + 1)(10 s + 1)) to a step at 20 s, with noise."""
    noise = random.Random(1)
    rows = ["Time (s),Temperature,Valve"]
    for t in range(0, 300, 2):
        since = max(0, t - 26)
        rise = 1 - (40 * math.exp(-since / 40) - 10 * math.exp(-since / 10)) / 30
        rows.append(f"{t},{60 + gain * step * rise + noise.gauss(0, 0.01):.4f},{30 + step * (t >= 20)}")
    path.write_text("\n".join(rows))
    return ["fit", str(path), "--pv", "temperature", "--output", "3"]


def numbers_after(label, text):
    return [float(n) for n in re.findall(r"-?\d[\d.]*", re.search(f"{label}(.*)", text)[1])]


def test_the_tclab_step_gives_the_published_gain(capsys):
    """Jeffrey Kantor's recording and fit, from ndcbe/controls."""
    path = recording("tclab_step_clean.csv")
    assert main(["fit", str(path), "--pv", "T1", "--output", "Q1", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["model"]["gain"] == pytest.approx(0.695, rel=0.03)
    assert result["fit_percent"] > 97


@pytest.mark.parametrize(("gain", "action"), [(2.0, "reverse"), (-2.0, "direct")])
def test_the_summary_gives_the_plant_and_three_forms_that_keep_ms_as_they_will_run(
    tmp_path, capsys, gain, action
):
    assert main([*step_test(tmp_path / "step.csv", gain), "--ms", "1.8"]) == 0
    text = capsys.readouterr().out
    assert numbers_after("  gain", re.sub(r"\+- \S+", "", text)) == pytest.approx([gain, 40, 10, 6], rel=0.05)
    assert f"Action is {action}" in text
    s = 1j * np.geomspace(1e-3, 3, 2000)
    plant = 2 * np.exp(-7 * s) / (40 * s + 1) / (10 * s + 1)  # half a scan adds 1 s
    k, ti, td = numbers_after("Ideal", text)
    laws = [k * (1 + 1 / (s * ti) + s * td / (1 + s * td / 10))]
    k, ti, td = numbers_after("Series", text)
    laws.append(k * (1 + 1 / (s * ti)) * (1 + s * td) / (1 + s * td / 10))
    kp, ki, kd = numbers_after("Parallel", text)
    laws.append(kp + ki / s + s * kd / (1 + s * kd / kp / 10))
    peaks = [max(abs(1 / (1 + plant * law))) for law in laws]
    assert peaks == pytest.approx(numbers_after("sensitivity, Ms", text), abs=0.03)
    assert 1.6 < min(peaks) <= max(peaks) < 1.82


def test_a_rule_reaches_the_result(tmp_path, capsys):
    assert main([*step_test(tmp_path / "step.csv"), "--rule", "amigo", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["rule"], result["pid"]) == ("amigo", result["rules"]["amigo"]["pid"])


def test_design_flags_and_sample_time_reach_the_result(tmp_path, capsys):
    flags = ["--controller", "PI", "--ms", "1.25", "--sample-time", "4", "--json"]
    assert main([*step_test(tmp_path / "step.csv"), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["pid"]["kd"] == 0
    assert result["predicted"]["ms"] == pytest.approx(1.25, abs=0.02)
    assert result["model"]["delay"] == pytest.approx(12, rel=0.05)


def test_a_test_without_a_step_gives_no_settings(tmp_path, capsys):
    command = step_test(tmp_path / "flat.csv", step=0)
    assert main([*command, "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert not result["ok"] and "pid" not in result
    assert main(command) == 1
    printed = capsys.readouterr()
    assert printed.out == "" and result["message"] in printed.err


def test_a_wrong_column_is_bad_input(tmp_path, capsys):
    assert main([*step_test(tmp_path / "step.csv"), "--setpoint", "SP"]) == 2
    assert "1 'Time (s)', 2 'Temperature', 3 'Valve'" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--ms 1", "--ms nan", "--sample-time 0", "--time 1 --sample-time 1"])
def test_an_impossible_flag_is_bad_usage(tmp_path, flags):
    with pytest.raises(SystemExit) as stop:
        main([*step_test(tmp_path / "step.csv"), *flags.split()])
    assert stop.value.code == 2
