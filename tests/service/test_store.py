import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from agent.errors import InputError
from agent.service import store
from agent.service.problem import Problem
from agent.service.runs import Run
from agent.service.store import Store

RUN = Run("a", "2026-01-02T00:00:00Z", {"t": [0.0], "y": [1.5]}, {"ok": True}, {"address": "here"})


@pytest.fixture
def folder(tmp_path):
    with closing(Store(tmp_path)) as first:
        first.save("tic", RUN)
        assert first.is_new_command("tic", "one")
    return tmp_path


def test_runs_come_back_in_order_even_if_the_clock_went_backwards(folder):
    with closing(Store(folder)) as db:
        db.save("tic", Run("b", "1970-01-01T00:00:00Z"))
        db.save("lic", Run("c", "2026-01-03T00:00:00Z"))
        db.save("tic", replace(RUN, record=None, result={"ok": False}))
        assert [run.id for run in db.latest("tic", 5)] == ["b", "a"]
        assert db.get("tic", "a") == replace(RUN, result={"ok": False})
        with pytest.raises(Problem, match="lic has no run"):
            db.get("lic", "a")


def test_only_recent_command_ids_are_kept(folder, monkeypatch):
    monkeypatch.setattr(store, "COMMANDS_KEPT", 2)
    with closing(Store(folder)) as db:
        answers = [db.is_new_command("tic", name) for name in ("one", "two", "three", "two", "one")]
    assert answers == [False, True, True, False, True]


def test_a_migration_keeps_the_data_and_the_old_version_refuses_it(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "MIGRATIONS", (*store.MIGRATIONS, "ALTER TABLE runs ADD COLUMN note TEXT"))
        with closing(Store(folder)) as db:
            assert db.get("tic", "a") == RUN
    with pytest.raises(InputError, match="Upgrade relaytune"):
        Store(folder)


def test_a_failed_migration_changes_nothing(folder, monkeypatch):
    version = len(store.MIGRATIONS)
    monkeypatch.setattr(store, "MIGRATIONS", (*store.MIGRATIONS, "DELETE FROM runs; NOT SQL"))
    with pytest.raises(InputError):
        Store(folder)
    with closing(sqlite3.connect(folder / store.FILE_NAME)) as db:
        assert db.execute("SELECT count(*), user_version FROM runs, pragma_user_version").fetchone() == (
            1,
            version,
        )
