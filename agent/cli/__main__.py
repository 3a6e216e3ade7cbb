"""`python -m agent.cli` is the `relaytune` command."""

import sys

from agent.cli.main import main

sys.exit(main())
