import sqlite3
from contextlib import closing

import pytest

from agent.service.messages.problem import Problem
from agent.service.storage.store import FILE_NAME, Store


def test_a_file_that_opens_but_fails_its_check_is_reported_as_replaced(tmp_path):
    Store(tmp_path).close()
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(36)  # the header's count of free pages
        file.write((7).to_bytes(4, "big"))
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        assert db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
    reports = []
    with closing(Store(tmp_path, reports.append)) as store:
        with pytest.raises(Problem, match="has been replaced"):
            store.verify()
        store.verify()
    assert len(reports) == 1
