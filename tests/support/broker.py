"""MQTT brokers for tests, each on a free loopback port: `with broker() as port: ...`."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from agent.sim.broker import HOST, embedded_broker
from tests.support.tools import find_tool, tool

__all__ = ["HOST", "broker", "free_port", "logins", "mosquitto"]

# Below the ports that the system hands to a server on port 0, or to a client.
PORTS = iter(range(12000, 32000))
_claims = []


def free_port():
    """A loopback port that stays free until the test uses it, however long that takes.

    A UDP socket of the same number, open until this process ends, keeps other test processes off it.
    """
    for port in PORTS:
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind((HOST, port))
            with socket.socket() as probe:
                probe.bind((HOST, port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port
    raise RuntimeError("No loopback port is free.")


def broker(port=None):
    """Real Mosquitto where it is installed, else the embedded broker. Give a port to restart on it."""
    return mosquitto(port) if find_tool("mosquitto") else embedded_broker(port or free_port())


@contextmanager
def mosquitto(port=None, settings="allow_anonymous true"):
    """Real Mosquitto, with these lines in its configuration. Without it the test is skipped."""
    program = tool("mosquitto")
    port = port or free_port()
    with tempfile.TemporaryDirectory() as folder:
        config, log = Path(folder, "mosquitto.conf"), Path(folder, "log")
        # Started by root, Mosquitto would change to a user who cannot read a test's password file.
        config.write_text(f"user root\nlistener {port} {HOST}\nset_tcp_nodelay true\n{settings}\n")
        environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        with log.open("w") as output:
            process = subprocess.Popen([program, "-c", config], stdout=output, stderr=output, env=environment)
        try:
            _wait_until_listening(process, port, log)
            yield port
        finally:
            process.kill()
            process.wait()


def logins(folder, users, access_list):
    """Mosquitto's settings for these users, each with the password "secret", under the access list."""
    passwords = folder / "passwords"
    passwords.write_text("".join(f"{user}:secret\n" for user in users))
    subprocess.run([tool("mosquitto_passwd"), "-U", passwords], check=True)
    (folder / "secret").write_text("secret")
    return f"allow_anonymous false\npassword_file {passwords}\nacl_file {access_list}"


def _wait_until_listening(process, port, log):
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return
        time.sleep(0.02)
    raise RuntimeError(f"Mosquitto did not start:\n{log.read_text()}")
