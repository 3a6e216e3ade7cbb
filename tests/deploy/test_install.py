"""The installer in a scratch root, with stand-ins for pip and for a running systemd.

tests/benchmarks/installer.py runs it with the real pip.
"""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.tools import ROOT, tool

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="the installer sets the owners of files")

PYTHON = f"""#!/bin/sh
case "$*" in
    "-m venv"*) mkdir "$4/bin"; cp "$0" "$4/bin/python" ;;
    *"pip install"*)
        [ "$BREAK" != pip ] || exit 1
        printf '#!/bin/sh\\necho relaytune %s' "$VERSION" > "${{0%/*}}/relaytune"
        chmod +x "${{0%/*}}/relaytune" ;;
    *) exec {sys.executable} "$@" ;;
esac
"""
SYSTEMCTL = """#!/bin/sh
running="$SCRATCH/running"
case "$1" in
    --root=*) exec {real} "$@" ;;
    is-active) [ -e "$running" ] && echo active ;;
    stop) rm -f "$running" ;;
    start)
        version=$("$SCRATCH/usr/local/bin/relaytune")
        [ "$BREAK $version" != "start relaytune $VERSION" ] && echo "$version" > "$running" ;;
esac
"""


@pytest.fixture
def root(tmp_path):
    tool("systemd-sysusers")
    (tmp_path / "tools").mkdir()
    for name, text in {"python": PYTHON, "systemctl": SYSTEMCTL.format(real=tool("systemctl"))}.items():
        (tmp_path / "tools" / name).write_text(text)
        (tmp_path / "tools" / name).chmod(0o755)
    root = tmp_path / "a root"
    (root / "run/systemd/system").mkdir(parents=True)
    assert install(root, 1).returncode == 0
    return root


def install(root, version, broken=""):
    tools = root.parent / "tools"
    env = {"PATH": f"{tools}:{os.environ['PATH']}", "PYTHON": tools / "python", "SCRATCH": root}
    env |= {"VERSION": str(version), "BREAK": broken}
    command = [ROOT / "deploy/install.sh", "--root", root]
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)


def commission(root):
    shutil.copy(root / "etc/relaytune/relaytune.example.yaml", root / "etc/relaytune/relaytune.yaml")
    (root / "var/lib/relaytune/data").write_text("runs")
    (root / "running").write_text("relaytune 1\n")


def contents(*folders):
    return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}


def test_upgrades_keep_configuration_and_data(root):
    assert not (root / "running").exists()
    assert (root / "etc/systemd/system/multi-user.target.wants/relaytune.service").is_symlink()
    groups = {line.split(":")[0]: line.split(":") for line in (root / "etc/group").read_text().splitlines()}
    assert groups["dialout"][3] == groups["gpio"][3] == "relaytune"
    commission(root)
    assert (root / "etc/relaytune/relaytune.yaml").stat().st_gid == int(groups["relaytune"][2])
    before = contents(root / "etc", root / "var")
    for version in (2, 3):
        assert install(root, version).returncode == 0
        assert (root / "running").read_text() == f"relaytune {version}\n"
    assert contents(root / "etc", root / "var") == before
    assert len(list((root / "opt/relaytune/releases").iterdir())) == 2


@pytest.mark.parametrize(
    ("broken", "message"),
    [("pip", "pip failed"), ("config", "colour: unknown key"), ("start", "did not start")],
)
def test_a_failed_upgrade_leaves_the_old_version_running(root, broken, message):
    commission(root)
    if broken == "config":
        with (root / "etc/relaytune/relaytune.yaml").open("a") as config:
            config.write("colour: red\n")
    before = contents(root)
    done = install(root, 2, broken)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(root) == before
