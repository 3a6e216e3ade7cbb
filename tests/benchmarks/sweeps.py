"""Every case of the tests marked `sweep`, of which `make test` runs a sample.

python -m tests.benchmarks.sweeps [PYTEST'S ARGUMENTS]
"""

import sys

import pytest

if __name__ == "__main__":
    sys.exit(pytest.main(["-q", "-m", "sweep", *sys.argv[1:]]))
