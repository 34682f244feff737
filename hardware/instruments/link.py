"""Lines of text to and from an instrument, over any port."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

from bayesgm.support import interrupts

from .connection import Connection
from .log import LoggedPort
from .ports import LONGEST_REPLY, BusPort, Port, StreamPort
from .prologix import PrologixPort
from .protocol import InstrumentError
from .specs import BYTES_PER_VALUE, LONGEST_LIST, VALUES_PER_READING, transfer_time

_LINE = re.compile(r"([^\r\n]+)[\r\n]+")
_WITHOUT_XON_XOFF = str.maketrans("", "", "\x11\x13")
_CLEARED = "DCL"
_RAW_SCPI_PORT = "::5025::SOCKET"
_LONGEST_STALE_REPLY = LONGEST_LIST * VALUES_PER_READING * BYTES_PER_VALUE


class SpoiledReply(InstrumentError):
    """A reply was missing, or made no sense. The instrument's error queue may say why."""


class NoReply(SpoiledReply):
    """A reply did not come in time."""


def open_port(connection: Connection) -> Port:
    """The port for a connection, which writes its log if it has one."""
    if connection.log is not None:
        return LoggedPort(partial(_bare_port, connection), connection, Path(connection.log))
    return _bare_port(connection)


def _bare_port(connection: Connection) -> Port:
    if connection.adapter:
        return PrologixPort(connection)
    if connection.stream:
        return StreamPort(connection.resource, connection, baud=connection.baud)
    return BusPort(connection)


class Link:
    """An open connection.

    `heard` gathers every line read, even one that nobody was waiting for. `has_signals` says whether the
    instrument can be cleared and sent to local: a 2450's raw socket has no signals for that.
    """

    def __init__(self, connection: Connection, port: Port) -> None:
        self.connection = connection
        self.heard: list[str] = []
        self.has_signals = not connection.resource.upper().endswith(_RAW_SCPI_PORT)
        self._port = port
        self._unfinished = ""
        self._in_flight = 0

    def write(self, line: str) -> None:
        """Send a line."""
        self._in_flight += len(line) + 2
        with self._failures(line):
            self._port.send(line)

    def read(self, about: str, *, seconds: float = 0.0, stoppable: bool = False) -> str:
        """Read the reply to `about`, which takes `seconds` to prepare. It may end in CR, LF or both."""
        size = 0
        while not (match := _LINE.match(self._unfinished)):
            first = not self._unfinished
            wait = self._allowance(BYTES_PER_VALUE) + (seconds if first else 0.0)
            with self._failures(about), interrupts.interruptible() if stoppable and first else nullcontext():
                text = self._port.receive(wait, first=first)
                self._unfinished = (self._unfinished + text.translate(_WITHOUT_XON_XOFF)).lstrip("\r\n")
            if (size := size + len(text)) > LONGEST_REPLY:
                self.end_line()
                raise InstrumentError(f"{self.connection.resource}: the reply to {about} does not end.")
        self._unfinished, self._in_flight = self._unfinished[match.end() :], 0
        self.heard.append(match[1])
        return match[1]

    def end_line(self) -> str:
        """Take a reply that broke off as a line of its own, and give it."""
        text, self._unfinished = self._unfinished.strip("\r\n"), ""
        if text:
            self.heard.append(text)
        return text

    def clear(self) -> None:
        """Make the instrument drop what it is doing and what it was about to say."""
        if not self.has_signals:
            return
        with self._failures("device clear"):
            self._port.device_clear()
        if not self.connection.stream:
            self.end_line()
            return
        # A 2400 drops all input until it has answered. Where no answer comes, it has had time enough.
        deadline = self.deadline()
        with suppress(NoReply):
            while not self.read("device clear").endswith(_CLEARED):
                if time.monotonic() > deadline:
                    return
            self.heard[-1] = self.heard[-1].removesuffix(_CLEARED)

    def go_to_local(self) -> None:
        """Give the front panel back, where the link allows it."""
        if self.has_signals:
            with suppress(OSError):
                self._port.go_to_local()

    def reopen(self) -> None:
        """Close the connection and open it again."""
        self.end_line()
        with self._failures("reopening"):
            self._port.reopen()

    def close(self) -> None:
        self._port.close()

    def deadline(self) -> float:
        """The monotonic time by which any reply that is already on its way should have come."""
        return time.monotonic() + self._allowance(_LONGEST_STALE_REPLY)

    def _allowance(self, size: int) -> float:
        transfer = transfer_time(self._in_flight + size, self.connection.line_rate)
        return self.connection.timeout + 1.2 * transfer

    @contextmanager
    def _failures(self, about: str) -> Iterator[None]:
        resource, about = self.connection.resource, about[:60]
        try:
            yield
        except TimeoutError as error:
            remedy = "Check the cable, or raise --timeout."
            raise NoReply(f"{resource}: no answer to {about} in time. {remedy}") from error
        except OSError as error:
            remedy = "Check the address and the cable, and that the instrument is on."
            raise InstrumentError(f"{resource}: the link failed at {about} ({error}). {remedy}") from error
