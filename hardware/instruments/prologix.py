"""GPIB through a Prologix adapter, which takes ``++`` commands on a serial port or a socket.

PyVISA-py's own support asks the adapter for a reply only once, and the adapter waits 3 s at most.
A list can take longer, so this module speaks to the adapter itself.
"""

import re
import time
from dataclasses import replace
from typing import ClassVar

from bayesgm.support.errors import InputError

from .connection import Connection, is_serial, is_socket
from .ports import Port, StreamPort

_USB_BAUD = 115200
_LONGEST_ADAPTER_WAIT = 3.0
_ESCAPE = "\x1b"
_PYVISA_NAMES = {
    r"PRLGX-ASRL\d*::(.+)::INTFC": r"ASRL\1::INSTR",
    r"PRLGX-TCPIP\d*::([^:]+)::(\d+)::INTFC": r"TCPIP0::\1::\2::SOCKET",
    r"PRLGX-TCPIP\d*::([^:]+)::INTFC": r"TCPIP0::\1::1234::SOCKET",
}


class _Adapter:
    """One open adapter, which all instruments on its bus share."""

    opened: ClassVar[dict[str, "_Adapter"]] = {}

    def __init__(self, name: str, connection: Connection) -> None:
        self.name = name
        self.users: set[int | None] = set()
        self.stream = StreamPort(name, replace(connection, xon_xoff=False), baud=_USB_BAUD, ending="\n")
        # The adapter must give up a read before we do, so that asking again never breaks into one.
        self._wait = min(0.8 * connection.timeout, _LONGEST_ADAPTER_WAIT)
        self._address: int | None = None

    def send(self, address: int | None, line: str) -> None:
        if self._address is None:
            # Without savecfg 0, each change of address would be written to the adapter's flash memory.
            settings = ("savecfg 0", "mode 1", "auto 0", "eoi 1", "eos 2", "eot_enable 0")
            for setting in (*settings, f"read_tmo_ms {max(round(1000 * self._wait), 1)}"):
                self.stream.send(f"++{setting}")
        if address != self._address:
            self.stream.send(f"++addr {address}")
            self._address = address
        self.stream.send(line)

    def reopen(self) -> None:
        self._address = None
        self.stream.reopen()


class PrologixPort(Port):
    """One GPIB address behind an adapter."""

    def __init__(self, connection: Connection) -> None:
        name = _stream_name(connection.adapter or "")
        if name not in _Adapter.opened:
            _Adapter.opened[name] = _Adapter(name, connection)
        self._adapter, self._address = _Adapter.opened[name], connection.gpib_address
        if self._address in self._adapter.users:
            remedy = "Give each instrument its own address."
            raise InputError(f"{connection.resource} is already connected. {remedy}")
        self._adapter.users.add(self._address)

    def send(self, line: str) -> None:
        self._adapter.send(self._address, line.replace("+", f"{_ESCAPE}+"))

    def receive(self, seconds: float, *, first: bool) -> str:
        if not first:
            return self._adapter.stream.receive(seconds, first=False)
        deadline = time.monotonic() + seconds
        while True:
            self._adapter.send(self._address, "++read eoi")
            try:
                return self._adapter.stream.receive(0.0, first=True)
            except TimeoutError:
                if time.monotonic() >= deadline:
                    raise

    def device_clear(self) -> None:
        self._adapter.send(self._address, "++clr")

    def go_to_local(self) -> None:
        self._adapter.send(self._address, "++loc")

    def reopen(self) -> None:
        self._adapter.reopen()

    def close(self) -> None:
        self._adapter.users.discard(self._address)
        if not self._adapter.users:
            _Adapter.opened.pop(self._adapter.name, None)
            self._adapter.stream.close()


def _stream_name(adapter: str) -> str:
    for pattern, template in _PYVISA_NAMES.items():
        if match := re.fullmatch(pattern, adapter, re.IGNORECASE):
            return match.expand(template)
    if not (is_serial(adapter) or is_socket(adapter)):
        raise InputError(
            f"{adapter!r} is not a serial port or a socket. Write --adapter like ASRL/dev/ttyUSB0::INSTR or "
            "TCPIP0::HOST::1234::SOCKET."
        )
    return adapter
