import os
import re
from functools import cache

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@cache
def uses_real_time(path):
    helpers = r"^from tests\.support(\.| import .*)(daemon|cabinet|broker|standin)\b"
    return path.name.startswith("test_demo") or bool(re.search(helpers, path.read_text(), re.MULTILINE))


def pytest_collection_modifyitems(items):
    """Mark the tests that run servers and sped-up plants by the real clock, so that they can run apart."""
    for item in items:
        if uses_real_time(item.path):
            item.add_marker(pytest.mark.realtime)
