"""Serve stand-in controllers over Modbus TCP or RTU, in real time, from a thread."""

import asyncio
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Self

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from agent.errors import FailureError
from firmware_bridge.bus import BusError, SerialLink, TcpLink
from firmware_bridge.point import RangeError

from .plant import Plant
from .standin import AddressError, StandIn, advance_together

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; others are holding
_TICK = 0.02


class Server:
    """A context manager that serves `units`, by unit number. Entering raises FailureError if it cannot.

    TCP port 0 picks a free port, which `link` then holds. A unit that is not there does not answer, and
    neither does one whose number is in `silent`.
    """

    def __init__(self, units: Mapping[int, StandIn[Plant]], link: TcpLink | SerialLink) -> None:
        self.units = units
        self.link = link
        self.silent: set[int] = set()
        self._epoch = 0.0
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        listening: Future[None] = Future()
        self._stopping.clear()
        self._epoch = time.monotonic() - max(standin.time for standin in self.units.values())
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(listening),), daemon=True)
        self._thread.start()
        listening.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        """pymodbus calls this for a read."""
        try:
            return self._unit(device_id).read(_TABLES.get(func_code, "holding"), address, count)
        except AddressError:
            return ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        """pymodbus calls this for a write."""
        try:
            self._unit(device_id).write(_TABLES.get(func_code, "holding"), address, list(map(int, values)))
        except AddressError:
            return ExcCodes.ILLEGAL_ADDRESS
        except RangeError:
            return ExcCodes.ILLEGAL_VALUE
        return None

    def _unit(self, number: int) -> StandIn[Plant]:
        if number not in self.units or number in self.silent:
            raise NoSuchIdException(str(number))
        self._catch_up()
        return self.units[number]

    def _catch_up(self) -> None:
        advance_together(self.units.values(), time.monotonic() - self._epoch)

    async def _serve(self, listening: Future[None]) -> None:
        try:
            server = await self._listen()
        except Exception as error:
            listening.set_exception(error)
            return
        listening.set_result(None)
        try:
            while not self._stopping.is_set():
                self._catch_up()
                await asyncio.sleep(_TICK)
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]

    async def _listen(self) -> ModbusTcpServer | ModbusSerialServer:
        link = self.link = _claim(self.link)
        unused = SimDevice(1, SimData(0))
        server: ModbusTcpServer | ModbusSerialServer
        if isinstance(link, TcpLink):
            server = ModbusTcpServer(unused, address=(link.host, link.port), ignore_missing_devices=True)
        else:
            server = ModbusSerialServer(
                unused,
                port=link.port,
                baudrate=link.baud,
                parity=link.parity_letter,
                stopbits=link.stop_bits,
                ignore_missing_devices=True,
            )
        # The stand-ins own their registers, so this object takes the place of pymodbus's store.
        server.context = self  # type: ignore[assignment]
        if not await server.listen():
            raise FailureError(f"Cannot serve on {link}. Check that no other program uses it.")
        return server


def _claim(link: TcpLink | SerialLink) -> TcpLink | SerialLink:
    """Try the port first, because pymodbus hides the reason when it cannot open one."""
    try:
        if isinstance(link, SerialLink):
            link.open().close()
            return link
        with socket.create_server((link.host, link.port)) as probe:
            return replace(link, port=probe.getsockname()[1])
    except BusError as error:
        raise FailureError(str(error)) from None
    except OSError as error:
        raise FailureError(f"Cannot serve on {link}: {error.strerror}. Choose another port.") from None
