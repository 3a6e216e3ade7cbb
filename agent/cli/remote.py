"""The flags that choose a broker and a device, and the connection that they describe."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from agent.cli.client import Client, RemoteError
from agent.cli.flags import add_json_flag, print_json, whole_number
from agent.errors import InputError
from agent.service.config import load_config
from agent.service.topics import NAME_RULE, is_name


def add_remote_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("connection", "A flag overrides the configuration.").add_argument
    add("--config", metavar="FILE", help="take the broker and the device from a daemon's configuration")
    add("--device", metavar="NAME", help="the daemon's name on the broker")
    add("--host", help="the broker's host (default: localhost)")
    add("--port", metavar="N", type=whole_number(1, 65535), help="the broker's port (default: 1883)")
    add_json_flag(parser)


@contextmanager
def connect(args: argparse.Namespace) -> Iterator[Client]:
    """A client for the device. With --json, a RemoteError is printed for scripts on its way out."""
    host, port, device = "localhost", 1883, None
    if args.config is not None:
        config = load_config(args.config)
        host, port, device = config.mqtt.host, config.mqtt.port, config.device
    # An empty flag, as from an unset shell variable, must not fall back on some other daemon.
    if args.device is not None and not is_name(args.device):
        raise InputError(f"--device {args.device!r} cannot be a device's name, which has {NAME_RULE}.")
    if args.host is not None and (not args.host or args.host.count(":") == 1 or "/" in args.host):
        raise InputError(
            f"--host {args.host!r} is not a host. Give a name or address alone, and --port apart."
        )
    try:
        with Client(args.host or host, args.port or port, args.device or device) as client:
            yield client
    except RemoteError as error:
        if args.json:
            print_json({"ok": False, "reason": error.reason, "message": str(error)})
        raise
