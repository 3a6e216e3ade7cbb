"""One Modbus TCP connection or RTU serial line, shared by every device on it."""

import errno
import logging
import os
import select
import socket
import termios
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import serial  # type: ignore[import-untyped]
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from .point import BIT_TABLES

PARITIES = {"none": "N", "even": "E", "odd": "O"}
_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_REFUSALS = {
    1: "illegal function. Check the point's table in the profile, and that writes are enabled",
    2: "illegal address. Check the profile; its addresses count from zero",
    3: "illegal value. Check the point's type, scale, min and max in the profile",
    4: "device failure. Check the controller",
    6: "device busy. Try again",
    10: "the gateway has no path to it. Check the unit number",
    11: "it did not answer the gateway. Check the unit number and the wiring",
}

# Every failure is raised as a BusError; pymodbus would also log each one, with a dump of frames.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class BusError(Exception):
    """A request failed. A write that failed may still have reached the controller."""


class RefusedError(BusError):
    """The controller, or its gateway, answered with the Modbus exception `code`."""

    def __init__(self, what: str, code: int) -> None:
        cause = _REFUSALS.get(code, "see the controller's manual")
        super().__init__(f"{what}: refused with exception {code}, {cause}.")
        self.code = code


class PortHeldError(BusError):
    """Another program has locked the serial port."""


@dataclass(frozen=True)
class TcpLink:
    """`timeout` is in seconds."""

    host: str
    port: int = 502
    timeout: float = 1.0

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class SerialLink:
    """`parity` is none, even or odd; `timeout` is in seconds."""

    port: str
    baud: int = 9600
    parity: str = "even"
    stop_bits: int = 1
    timeout: float = 1.0

    def __str__(self) -> str:
        return self.port

    @property
    def parity_letter(self) -> str:
        """pyserial's name for the parity. A pseudo-terminal has none, and Linux can refuse to set one."""
        return "N" if os.path.realpath(self.port).startswith("/dev/pts/") else PARITIES[self.parity]

    def open(self) -> serial.Serial:
        """The port, locked against other programs. Raises BusError."""
        try:
            return serial.Serial(
                self.port,
                self.baud,
                parity=self.parity_letter,
                stopbits=self.stop_bits,
                timeout=self.timeout,
                write_timeout=self.timeout,
                exclusive=True,
            )
        except (OSError, ValueError, OverflowError, termios.error) as error:
            held = isinstance(error, OSError) and error.errno in (errno.EAGAIN, errno.EBUSY)
            raise (PortHeldError if held else BusError)(
                f"Cannot open {self} ({error}). Check the path and baud rate, that this user is in the "
                "group dialout, and that no other program holds the port."
            ) from None


class Bus:
    """Sends each request once, one at a time, from any thread. Connects whenever it has to.

    Hold `lock` to keep other threads off the bus between two requests.
    """

    def __init__(self, link: TcpLink | SerialLink) -> None:
        self.link = link
        self.lock = threading.RLock()
        self._quiet_until = 0.0
        self._client: ModbusTcpClient | ModbusSerialClient
        if isinstance(link, TcpLink):
            self._client = ModbusTcpClient(link.host, port=link.port, timeout=link.timeout, retries=0)
        else:
            self._client = ModbusSerialClient(link.port, baudrate=link.baud, timeout=link.timeout, retries=0)

    def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        """`count` registers, or bits as 0 and 1."""
        send: Callable[..., ModbusPDU] = {
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
        }[table]
        bits = table in BIT_TABLES
        reply = self._exchange(
            f"Unit {unit} on {self.link}, reading {count} from {table} address {address}",
            _READ_FUNCTIONS[table],
            lambda: send(address, count=count, device_id=unit),
            lambda reply: len(reply.bits) >= count if bits else len(reply.registers) == count,
        )
        return [int(bit) for bit in reply.bits[:count]] if bits else list(reply.registers)

    def write(self, unit: int, table: str, address: int, words: Sequence[int], only_16: bool = False) -> None:
        """Write one coil, or holding registers in a single request; with `only_16`, never by function 6."""
        client = self._client
        function = 5 if table == "coil" else 6 if len(words) == 1 and not only_16 else 16
        send = {
            5: lambda: client.write_coil(address, bool(words[0]), device_id=unit),
            6: lambda: client.write_register(address, words[0], device_id=unit),
            16: lambda: client.write_registers(address, list(words), device_id=unit),
        }[function]
        what = f"Unit {unit} on {self.link}, writing {table} address {address}"
        self._exchange(what, function, send, lambda reply: reply.address == address)

    def close(self) -> None:
        with self.lock:
            self._client.close()  # type: ignore[no-untyped-call]

    def _exchange(
        self, what: str, function: int, send: Callable[[], ModbusPDU], fits: Callable[[ModbusPDU], bool]
    ) -> ModbusPDU:
        with self.lock:
            self._connect()
            try:
                reply = send()
            except (ConnectionException, OSError, termios.error):
                self._resynchronise()
                raise BusError(f"{what}: the connection was lost. Check the cable and the power.") from None
            except ModbusException:
                self._resynchronise()
                raise BusError(
                    f"{what}: no valid reply within {self.link.timeout:g} s. "
                    "Check the unit number, the wiring and the link's settings."
                ) from None
            if reply.function_code == function | 0x80:
                raise RefusedError(what, reply.exception_code)
            if reply.function_code != function or not fits(reply):
                self._resynchronise()
                raise BusError(f"{what}: got the reply to another request. Raise the link's timeout.")
            return reply

    def _connect(self) -> None:
        """Opens the link here, because pymodbus hides the reason when it cannot."""
        link, client = self.link, self._client
        if isinstance(link, SerialLink):
            time.sleep(max(0.0, self._quiet_until - time.monotonic()))
            client.socket = client.socket or link.open()
            return
        # An idle socket is readable only if the peer has closed it, as gateways do after a pause.
        if client.socket and select.select([client.socket], [], [], 0)[0]:
            self.close()
        try:
            client.socket = client.socket or socket.create_connection((link.host, link.port), link.timeout)
        except (OSError, UnicodeError) as error:
            cure = "Check the host and port, and that the controller is on."
            raise BusError(f"Cannot connect to {link} ({error}). {cure}") from None

    def _resynchronise(self) -> None:
        """Keep a late reply from being taken for the next one.

        TCP gets a new connection. RTU replies carry no request number, so the line rests for one more
        timeout, and reopening the port discards what arrived meanwhile.
        """
        self.close()
        self._quiet_until = time.monotonic() + self.link.timeout
