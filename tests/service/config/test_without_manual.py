"""The keys and points of the test in auto, of learning, of averaging and of cooling."""

import pytest
import yaml

from agent.service.checkup.loops import check_loops
from agent.service.config.site import load_config
from agent.service.messages.commands import Tune, parse
from agent.service.messages.problem import Problem
from agent.sim.server import Server
from firmware_bridge.bus import TcpLink
from firmware_bridge.document import DocumentError
from tests.support.bench import standin_at_rest
from tests.support.tools import ROOT

GENERIC = ROOT / "firmware_bridge" / "profiles" / "generic.yaml"
COOL = {"address": 30, "type": "int16", "scale": 0.01}


def loop_with(folder, without=(), points=(), port=502, **keys):
    profile = yaml.safe_load(GENERIC.read_text())
    profile["points"] = {name: x for name, x in profile["points"].items() if name not in without} | dict(
        points
    )
    (folder / "own.yaml").write_text(yaml.safe_dump(profile))
    loop = {
        "modbus": {"host": "127.0.0.1", "port": port, "unit": 1},
        "profile": "own.yaml",
        "sample_time": 0.5,
        "output": {"min": 0, "max": 100, "step": 10},
        "pv": {"min": 0, "max": 200, "limit": 8},
    }
    site = {
        "device": "box",
        "state_dir": "state",
        "mqtt": {"host": "localhost"},
        "loops": {"tic": loop | keys},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return load_config(folder / "site.yaml").loops[0]


def test_a_profile_without_mode_and_manual_output_is_tested_in_auto_and_passes_the_check(tmp_path):
    loop = loop_with(tmp_path, ("mode", "manual_output"), learn=True)
    assert (loop.method, loop.learn) == ("setpoint", True)
    with Server(
        {1: standin_at_rest(profile=loop.profile)}, TcpLink("127.0.0.1", 0), real_time=False
    ) as server:
        (report,) = check_loops(
            [loop_with(tmp_path, ("mode", "manual_output"), port=server.link.port)], False, 0.1
        )
    assert report.round_trip and not [each for each in report.findings if each.reason != "slow_bus"]


def test_a_mode_that_is_only_read_may_be_in_a_read_only_table(tmp_path):
    mode = {"address": 0, "table": "input", "type": "uint16", "auto": 1, "manual": 0}
    assert loop_with(tmp_path, ("manual_output",), {"mode": mode}).profile.auto == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"without": ["mode"]}, "manual_output: needs the point mode"),
        ({"without": ["mode", "manual_output"], "method": "bump"}, "use `method: setpoint`"),
        ({"points": {"cool_i": COOL}}, "needs cool_p or cool_gain"),
        ({"points": {"cool_p": COOL, "cool_gain": COOL | {"address": 31}}}, "cannot go with cool_p"),
        ({"objective": "averaging"}, "needs a load"),
        ({"load": 5}, "needs the averaging objective"),
        ({"objective": "averaging", "load": 5, "level_limit": 9}, "more than the PV limit of 8"),
    ],
)
def test_what_does_not_fit_together_is_refused_with_its_cure(tmp_path, changes, words):
    with pytest.raises(DocumentError, match=words):
        loop_with(tmp_path, **changes)


def test_averaging_takes_its_limit_from_the_pv_limit_and_a_command_may_set_it_aside(tmp_path):
    loop = loop_with(tmp_path, objective="averaging", load=5)
    assert loop.design(Tune(load=7.0)).items() >= {"load": 7.0, "level_limit": 8}.items()
    assert loop.design(Tune(objective="load")) == {"controller": "pid", "ms": 1.4, "rule": None}


@pytest.mark.parametrize(
    "more", [{"runs": ["a"]}, {"runs": ["a", "a"]}, {"runs": ["a", "b"], "overshoot": 5}]
)
def test_several_runs_must_be_several_and_take_no_other_goal(more):
    with pytest.raises(Problem, match="runs"):
        parse({"id": "1", "action": "retune", **more})
