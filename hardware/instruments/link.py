"""Lines of text to and from an instrument, over GPIB, RS-232 or a socket."""

import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesgm.errors import BayesgmError, InputError

from . import interrupts
from .specs import BAUD_RATES, BYTES_PER_VALUE, transfer_time

_DEVICE_CLEAR = "\x03"
_LINE = re.compile(r"[\r\n]*([^\r\n]+)([\r\n])")
_LONGEST_REPLY = 200_000


class InstrumentError(BayesgmError):
    """The instrument or the link to it failed."""


class NoReply(InstrumentError):
    """A reply did not come in time."""


@dataclass(frozen=True)
class Connection:
    """How to reach an instrument.

    Parameters
    ----------
    resource
        A VISA name, such as ``ASRL/dev/ttyUSB0::INSTR`` or ``GPIB0::24::INSTR``.
    baud, xon_xoff
        The instrument's RS-232 settings. For a socket to a serial adapter, `baud` sets the timeouts.
    backend
        PyVISA's back end: ``@py``, or ``@ivi`` for a vendor's library.
    timeout
        The seconds that a reply may take beyond its measuring and transfer time.
    """

    resource: str
    _: KW_ONLY
    baud: int = 9600
    xon_xoff: bool = False
    backend: str = "@py"
    timeout: float = 3.0

    def __post_init__(self) -> None:
        if self.baud not in BAUD_RATES:
            raise InputError(f"The 2400 has no {self.baud} baud. Use {', '.join(map(str, BAUD_RATES))}.")
        if not 0 < self.timeout <= 3600:
            raise InputError(f"The timeout is {self.timeout} s. Give one above 0 and up to 3600.")

    @property
    def serial(self) -> bool:
        return self.resource.upper().startswith(("ASRL", "COM"))

    @property
    def stream(self) -> bool:
        """Whether the link is a bare stream of bytes, with no device clear or end-of-message signal."""
        return self.serial or self.resource.upper().endswith("::SOCKET")

    @property
    def line_rate(self) -> int | None:
        """The baud rate that may limit the link."""
        return self.baud if self.stream else None


class Link:
    """An open connection. `heard` gathers every line read, even one that nobody was waiting for."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.heard: list[str] = []
        self._ending = "\r" if connection.serial else "\r\n" if connection.stream else "\n"
        self._terminator = None if connection.stream else "\n"
        self._unfinished = ""
        self._in_flight = 0
        self._visa = _open(connection)

    def write(self, line: str) -> None:
        """Send a line."""
        self._in_flight += len(line) + 2
        with self._failures(line):
            self._visa.timeout = 1000 * self._allowance(0)
            self._visa.write_raw((line + self._ending).encode("ascii"))

    def read(self, about: str, *, seconds: float = 0.0, stoppable: bool = False) -> str:
        """Read the reply to `about`, which the instrument needs `seconds` to prepare.

        Replies may end in CR, LF or both. Only a measurement, which takes time, can have an empty one.
        """
        wait = seconds + self._allowance(BYTES_PER_VALUE)
        while not (match := _LINE.match(self._unfinished)):
            # Waiting for one byte can be broken off without losing any.
            first = not self._unfinished.strip("\r\n")
            if first and seconds and self._terminator and self._terminator in self._unfinished:
                self._unfinished = ""
                return ""
            with self._failures(about), interrupts.interruptible() if stoppable and first else nullcontext():
                self._unfinished += self._read_some(
                    wait if first else self._allowance(BYTES_PER_VALUE), first
                )
            if len(self._unfinished) > _LONGEST_REPLY:
                self.end_line()
                raise InstrumentError(f"{self.connection.resource}: the reply to {about} does not end.")
        self._unfinished, self._in_flight = self._unfinished[match.end() :].lstrip("\r\n"), 0
        if not self._terminator and match[1].isprintable() and match[1].isascii():
            self._visa.read_termination = self._terminator = match[2]
        self.heard.append(match[1])
        return match[1]

    def end_line(self) -> None:
        """Take a reply that broke off as a line of its own."""
        if text := self._unfinished.strip("\r\n"):
            self.heard.append(text)
        self._unfinished = ""

    def clear(self) -> None:
        """Make the instrument drop what it is doing and what it was about to say."""
        if self.connection.stream:
            self.write(_DEVICE_CLEAR)
            return
        with self._failures("device clear"):
            self._visa.clear()
        self.end_line()

    def reopen(self) -> None:
        """Close the connection and open it again."""
        self.close()
        self.end_line()
        self._terminator = None if self.connection.stream else "\n"
        self._visa = _open(self.connection)

    def close(self) -> None:
        # The resource manager stays open: PyVISA shares it with the program's other instruments.
        with suppress(Exception):
            self._visa.close()

    def deadline(self, size: int) -> float:
        """The monotonic time by which `size` bytes should have come."""
        return time.monotonic() + self._allowance(size)

    def _allowance(self, size: int) -> float:
        return self.connection.timeout + 1.2 * transfer_time(
            self._in_flight + size, self.connection.line_rate
        )

    def _read_some(self, seconds: float, first: bool) -> str:
        if not self.connection.stream:
            size = _LONGEST_REPLY
        elif first or not self._terminator:
            size = 1
        else:
            # PyVISA drops the bytes of a read that times out, so ask for no more than the present value.
            size = BYTES_PER_VALUE - (len(self._unfinished.lstrip("\r\n")) + 1) % BYTES_PER_VALUE
        if abs(self._visa.timeout - 1000 * seconds) >= 1:
            self._visa.timeout = 1000 * seconds
        return str(self._visa.read_bytes(size, break_on_termchar=True).decode("latin-1"))

    @contextmanager
    def _failures(self, about: str) -> Iterator[None]:
        from pyvisa.constants import StatusCode

        about = "device clear" if about == _DEVICE_CLEAR else about[:40]
        try:
            yield
        # Back ends let the errors of sockets, serial ports and GPIB libraries through as they are.
        except Exception as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise NoReply(
                    f"{self.connection.resource}: no answer to {about} in time. "
                    "Check the cable, or raise --timeout."
                ) from error
            raise InstrumentError(
                f"{self.connection.resource}: the link failed at {about} ({error}). "
                "Check the address and the cable, and that the instrument is on."
            ) from error


def _open(connection: Connection) -> Any:
    import pyvisa
    from pyvisa.constants import ControlFlow
    from pyvisa.rname import InvalidResourceName, parse_resource_name

    name = connection.resource
    try:
        # Only a vendor's library knows aliases.
        if connection.backend == "@py":
            parse_resource_name(name)
    except InvalidResourceName as error:
        raise InputError(
            f"{name!r} is not a VISA resource name. Write it like ASRL/dev/ttyUSB0::INSTR, ASRL3::INSTR for "
            "COM3, GPIB0::24::INSTR or TCPIP0::127.0.0.1::5025::SOCKET."
        ) from error
    options: dict[str, Any] = {"read_termination": "\n"}
    if connection.serial:
        flow = ControlFlow.xon_xoff if connection.xon_xoff else ControlFlow.none
        options |= {"baud_rate": connection.baud, "flow_control": flow}
    try:
        with warnings.catch_warnings():
            # PyVISA-py warns of every optional back end that is not installed.
            warnings.simplefilter("ignore")
            manager = pyvisa.ResourceManager(connection.backend)
        return manager.open_resource(name, open_timeout=int(1000 * connection.timeout), **options)
    except Exception as error:
        remedy = "Check the name, your access to the port, and that no other program holds it."
        if name.upper().startswith("GPIB"):
            remedy = "GPIB needs its adapter's driver. With a vendor's VISA installed, add --backend @ivi."
        raise InstrumentError(
            f"{name} cannot be opened ({' '.join(str(error).split())}). {remedy}"
        ) from error
