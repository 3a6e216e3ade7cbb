"""The tuner in a MicroPython process, fed through a pipe, so that the heap holds no simulated plant."""

import argparse
import json
import os
import shutil
import subprocess

from tests.support.tools import ROOT

# It reads the settings, then a line for each sample. It answers each sample, and ends with the result.
TEST = """
import json, sys
from {package} import Autotuner
tuner = Autotuner(**json.loads(sys.stdin.readline()))
while tuner.running:
    t, y = sys.stdin.readline().split()
    print(tuner.step(float(t), float(y)), int(tuner.running))
"""
RESULT = """
result = tuner.result()
print(json.dumps({key: result.get(key) for key in ("ok", "reason", "pid")}))
"""


def interpreter(path):
    """The type of a --micropython option."""
    found = shutil.which(path)
    if found is None:
        raise argparse.ArgumentTypeError(
            f"{path} is not a program. Give the path of MicroPython's unix port."
        )
    return os.path.abspath(found)


class BoardTuner:
    """Has the Autotuner's running, step and result. `sent` keeps its input, to be played again."""

    def __init__(self, micropython, **settings):
        self._child = subprocess.Popen(
            [micropython, "-c", TEST.format(package="core") + RESULT],
            cwd=ROOT / "agent",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.running, self.sent = True, []
        self._send(json.dumps(settings))

    def step(self, t, y):
        self._send(f"{float(t)!r} {float(y)!r}")
        output, running = self._child.stdout.readline().split()
        self.running = running == "1"
        return float(output)

    def result(self):
        with self._child:
            answer = self._child.stdout.read()
        return {"ok": False, "reason": "crashed"} if self._child.returncode else json.loads(answer)

    def _send(self, line):
        self.sent.append(line)
        print(line, file=self._child.stdin, flush=True)
