"""The daemon's connection to its broker."""

import json
import logging
import math
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, DisconnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from agent.service.broker_config import MqttConfig
from agent.service.config import Config
from agent.service.credentials import read_password, tls_context
from agent.service.runs import Payload
from agent.service.topics import RETAINED, Leaf, Topics, split

log = logging.getLogger(__name__)

KEEPALIVE = 15  # seconds
OFFLINE = json.dumps({"state": "offline"})

Handler = Callable[[str, bytes, bool], None]  # the loop's name, the payload, and whether it was retained


def make_client(config: MqttConfig, client_id: str = "") -> Client:
    """A client with the credentials, not yet connected. Raises InputError if their files will not do."""
    client = Client(CallbackAPIVersion.VERSION2, client_id)
    if config.username is not None:
        client.username_pw_set(config.username, config.password_file and read_password(config.password_file))
    if config.tls is not None:
        client.tls_set_context(tls_context(config.tls))
    return client


class Connection:
    """Connects and reconnects in the background. `publish` never waits for the network.

    While the broker is away nothing is queued: the latest payload of each retained topic is kept, and
    published on the next connection. The session is clean, so the broker saves up no commands either.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._topics = Topics(config.device)
        self._handler: Handler = lambda loop, payload, retained: None
        self._lock = threading.Lock()
        self._retained: dict[str, str] = {}
        self._online = False
        self._warned = False
        client = self._client = make_client(config.mqtt, f"relaytune-{config.device}")
        client.will_set(self._topics.status, OFFLINE, qos=1, retain=True)
        client.reconnect_delay_set(1, 10)
        client.max_queued_messages_set(1000 + 4 * len(config.loops))
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._warn("cannot be reached")
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message

    def open(self, handler: Handler) -> None:
        self._handler = handler
        self._client.connect_async(self._config.mqtt.host, self._config.mqtt.port, KEEPALIVE)
        self._client.loop_start()

    def close(self) -> None:
        with self._lock:
            online, self._online, self._warned = self._online, False, True
        if online:  # the broker takes messages in order, so this one's receipt stands for all
            with suppress(RuntimeError, ValueError):
                self._client.publish(self._topics.status, OFFLINE, qos=1, retain=True).wait_for_publish(2)
        self._client.disconnect()

    def publish(self, loop: str, leaf: Leaf, payload: Payload | None) -> None:
        """A payload of None clears a retained topic."""
        topic, text = self._topics.of(loop, leaf), "" if payload is None else json.dumps(_finite(payload))
        with self._lock:
            if leaf in RETAINED:
                self._retained.pop(topic, None)  # keeps the dictionary in the order of publication
                self._retained[topic] = text
            if self._online:
                self._client.publish(topic, text, qos=int(leaf != "telemetry"), retain=leaf in RETAINED)

    def _on_connect(self, client: Client, _: Any, flags: ConnectFlags, code: ReasonCode, __: Any) -> None:
        if code.is_failure:
            self._warn(f"refused the connection ({code})")
            return
        if isinstance(link := client.socket(), socket.socket):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(self._topics.of("+", "command"), qos=1)

    def _on_subscribe(self, client: Client, _: Any, __: int, codes: list[ReasonCode], ___: Any) -> None:
        """Only now go online: commands are heard, and paho has resent what the last connection left over."""
        if codes[0].is_failure:
            log.error("the broker does not let this daemon read its command topics; check its access list")
        status = {"state": "online", "loops": [loop.name for loop in self._config.loops]}
        with self._lock:
            self._online, self._warned = True, False
            for topic, text in self._retained.items():
                client.publish(topic, text, qos=1, retain=True)
            client.publish(self._topics.status, json.dumps(status), qos=1, retain=True)
        log.info("connected to the broker at %s:%d", self._config.mqtt.host, self._config.mqtt.port)

    def _on_disconnect(
        self, client: Client, _: Any, flags: DisconnectFlags, code: ReasonCode, __: Any
    ) -> None:
        self._online = False
        self._warn("dropped the connection")

    def _on_message(self, client: Client, _: Any, message: MQTTMessage) -> None:
        try:
            if message.payload:  # an empty one only clears a retained command
                self._handler(split(message.topic)[1] or "", bytes(message.payload), bool(message.retain))
        except Exception:  # it would end paho's thread
            log.exception("unexpected error in a command")

    def _warn(self, what: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "the broker at %s:%d %s; retrying", self._config.mqtt.host, self._config.mqtt.port, what
            )


def _finite(value: Any) -> Any:
    """The value with None for each NaN and infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
