"""Install relaytune outside the checkout, from a wheel and from a git URL, and run the demo in each.

Both come from the last commit. Needs git and a package index.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.tools import ROOT

DEMO_LIMIT = 45.0  # seconds


def timed(*command, cwd):
    """Run the command, which must succeed; returns its seconds and its output."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    start = time.monotonic()
    done = subprocess.run(
        command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return time.monotonic() - start, done.stdout


def build_wheel(folder):
    """From a clone, so that a file missing from git or left in build/ cannot hide a fault."""
    timed("git", "clone", ROOT, "source", cwd=folder)
    timed(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", "source", cwd=folder)
    (wheel,) = (folder / "dist").glob("*.whl")
    return wheel


def try_install(name, requirement, folder):
    """Prints a row of figures, and returns whether the demo kept to its limit."""
    programs = folder / name / "bin"
    timed(sys.executable, "-m", "venv", name, cwd=folder)
    install, _ = timed(programs / "pip", "install", "--quiet", requirement, cwd=folder)
    baseline, _ = timed(programs / "relaytune", "--version", cwd=folder)
    demo, output = timed(programs / "relaytune", "demo", cwd=folder)
    if "Proposed" not in output:
        sys.exit(f"The demo printed no proposal:\n{output}")
    print(f"{name:8}{install:10.1f}{baseline:14.2f}{demo:9.1f}", flush=True)
    return demo < DEMO_LIMIT


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The pip that comes with Python 3.11 refuses a git URL without a host.
        git_url = ROOT.resolve().as_uri().replace("file://", "git+file://localhost")
        sources = {"wheel": build_wheel(folder).as_uri(), "git": git_url}
        print("source   install s   --version s   demo s")
        in_time = [try_install(kind, f"relaytune[demo] @ {url}", folder) for kind, url in sources.items()]
    if not all(in_time):
        sys.exit(f"The demo took over {DEMO_LIMIT:g} s.")


if __name__ == "__main__":
    main()
