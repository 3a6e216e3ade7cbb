from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from agent.cli.main import main
from agent.sim.coupled import COUPLED, make_coupled
from agent.sim.standin import advance_together
from firmware_bridge.profile import load_profile
from tests.support.coupled import johansson_tank, wood_berry

SPEED = 20
# The published plant, and the units of its input in 1% of output.
PUBLISHED = {"wood-berry": (wood_berry(), 0.1), "quadruple-tank": (johansson_tank(True, delay=5.0), 1.0)}


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("plant", COUPLED)
def test_a_step_in_one_output_moves_both_pvs_as_published(plant, column):
    standins = list(make_coupled(plant, load_profile("generic"), speed=SPEED).values())
    for standin in standins:
        standin.set("mode", standin.profile.manual)
    standins[column].set("manual_output", 60)
    published, scale = PUBLISHED[plant]
    for time in (3, 25):
        advance_together(standins, time)
        for standin, row in zip(standins, published, strict=True):
            pair = row[column]
            since = max(SPEED * time - pair.delay, 1e-9)
            expected = 50 + 10 * scale * signal.step((pair.num, pair.den), T=[0, since])[1][1]
            assert standin.get("pv") == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("action", [None, "reverse", "direct"])
def test_the_column_s_loops_reach_their_setpoints_under_any_action(action):
    profile = load_profile("generic")
    profile = replace(profile, pid=replace(profile.pid, action=action))
    standins = list(make_coupled("wood-berry", profile, speed=200).values())
    standins[1].set("setpoint", 52)
    advance_together(standins, 80)
    assert np.array([standin.get("pv") for standin in standins]) == pytest.approx([50, 52], abs=0.2)


def test_every_loop_needs_a_unit_number(capsys):
    assert main(["sim", "--plant", "wood-berry", "--unit", "247"]) == 2
    assert "from 1 to 246" in capsys.readouterr().err
