"""What each MQTT payload does to a loop, with every thread's work done on the spot."""

import json
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from agent.service.remote import Remote
from agent.service.store import Store
from tests.support.loop_rig import Rig

TUNE = {"id": "a", "action": "tune"}


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    rig.loop.config = replace(rig.config, remote=frozenset({"tune"}))
    return rig


@pytest.fixture
def send(rig, tmp_path):
    def call(function):
        function()

    def send(command, loop="tic", retained=False):
        remote.handle(loop, command if isinstance(command, bytes) else json.dumps(command).encode(), retained)
        rig.run(1)
        (answer,) = answers
        answers.clear()
        return answer

    answers = []
    with closing(Store(tmp_path)) as store:
        clerk = SimpleNamespace(submit=call)
        remote = Remote({"tic": (rig.loop, call)}, store, clerk, lambda _, answer: answers.append(answer))
        yield send


@pytest.mark.parametrize(
    "command",
    [
        b"tune",
        b"\xff\x00\xfe",
        b"[" * 4000,
        b" " * 5000 + json.dumps(TUNE).encode(),
        b'{"id": "a", "action": "tune", "step": NaN}',
        [TUNE],
        {"action": "tune"},
        {"id": 7, "action": "tune"},
        {"id": "\ud800", "action": "tune"},
        {"id": "a", "action": ["tune"]},
        {**TUNE, "setp": 1},
        {**TUNE, "step": True},
        {**TUNE, "step": "5"},
        {**TUNE, "step": -1},
        {**TUNE, "limit": 10**400},
        {**TUNE, "ms": 3},
        {**TUNE, "rule": "fast"},
        {**TUNE, "method": ["tau"]},
        {"id": "a", "action": "retune", "method": "tau"},
        {"id": "a", "action": "retune", "run": 5},
        {**TUNE, "controller": {}},
        {"id": "a", "action": "runs", "count": 0},
    ],
    ids=lambda command: ascii(command)[:50],
)
def test_a_malformed_command_is_refused(rig, send, command):
    assert send(command)["reason"] == "bad_command"
    assert rig.controller.writes == []


def test_retained_misdirected_and_forbidden_commands_move_nothing(rig, send):
    assert send(TUNE, retained=True)["reason"] == "retained"
    assert send(TUNE, loop="other")["reason"] == "unknown_loop"
    assert send({"id": "b", "action": "runs", "run": "x"})["reason"] == "unknown_run"
    rig.loop.config = replace(rig.config, remote=frozenset({"apply"}))
    assert send(TUNE)["reason"] == "not_allowed"
    assert send({**TUNE, "action": "retune"})["reason"] == "not_allowed"
    assert send({"id": "c", "action": "abort"}) == {"id": "c", "ok": True}
    assert rig.controller.writes == []


def test_a_tune_acts_once_even_if_it_was_first_refused(rig, send):
    run = send(TUNE)["run"]
    assert send({**TUNE, "id": "b"})["reason"] == "busy"
    assert send({"action": "abort", "why": "no id"}) == {"id": None, "ok": True, "run": run}
    rig.controller.writes.clear()
    assert send(TUNE)["reason"] == send({**TUNE, "id": "b"})["reason"] == "duplicate"
    assert rig.controller.writes == []
