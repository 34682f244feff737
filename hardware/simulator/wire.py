"""The simulated instrument's end of the cable: bytes to lines and back, with faults on request."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bayesgm.errors import InputError

from ..instruments.specs import INPUT_BUFFER
from .instrument import Instrument

REPLY_FAULTS = ("silent", "late", "garble", "truncate")
FAULTS = (*REPLY_FAULTS, "ignore", "error", "hang", "restart", "disconnect", "dead")
TERMINATORS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n", "lfcr": b"\n\r"}

_DEVICE_CLEAR = b"\x03"


@dataclass(frozen=True)
class Fault:
    """A fault that strikes once, at the `step`-th line received. A reply fault spoils the next reply."""

    kind: str
    step: int

    def __post_init__(self) -> None:
        if self.kind not in FAULTS or self.step < 1:
            raise InputError(
                f"There is no fault {self.kind}@{self.step}. Give a line from 1, "
                f"and one of {', '.join(FAULTS)}."
            )


class Wire:
    """Feeds an instrument with bytes. `lines` and `sent` record the dialogue."""

    def __init__(
        self, instrument: Instrument, *, terminator: str = "lf", faults: Iterable[Fault] = ()
    ) -> None:
        self.instrument = instrument
        self.faults = {fault.step: fault.kind for fault in faults}
        self.lines: list[str] = []
        self.sent = bytearray()
        self.dead = False
        self.hang_up = False
        self._terminator = TERMINATORS[terminator]
        self._unfinished = b""
        self._reply_fault: str | None = None
        self._late = b""

    def exchange(self, data: bytes = b"") -> bytes:
        """Take in bytes, and give those that are ready to go back."""
        out = b""
        if data:
            # A late reply was already on its way, so not even a device clear stops it.
            out, self._late = self._late, b""
        *pieces, self._unfinished = re.split(rb"([\r\n\x03])", self._unfinished + data)
        self._unfinished = self._unfinished[: INPUT_BUFFER + 1]
        for text, end in zip(pieces[::2], pieces[1::2], strict=True):
            if self.dead or self.hang_up:
                break
            if end == _DEVICE_CLEAR:
                self.instrument.clear()
            elif text.strip():
                self._deliver(text.decode("latin-1"))
                out += self._collect()
        out = b"" if self.dead else out + self._collect()
        self.sent += out
        return out

    def reconnect(self) -> None:
        """Forget what was on its way to or from the last client."""
        self.instrument.replies()
        self._unfinished, self._late, self.hang_up = b"", b"", False

    def _deliver(self, line: str) -> None:
        self.lines.append(line)
        fault = self.faults.get(len(self.lines))
        if fault in REPLY_FAULTS:
            self._reply_fault = fault
        elif fault == "error":
            self.instrument.report(-113)
        elif fault == "restart":
            self.instrument.clear()
            self.instrument.reset()
        elif fault == "hang":
            self.instrument.hang()
        self.dead, self.hang_up = fault == "dead", fault == "disconnect"
        if fault is None or fault in REPLY_FAULTS:
            self.instrument.receive(line)

    def _collect(self) -> bytes:
        out = b""
        for reply in self.instrument.replies():
            fault, self._reply_fault = self._reply_fault, None
            data, middle = reply.encode("latin-1") + self._terminator, len(reply) // 2
            if fault == "late" or self._late:
                self._late += data
            elif fault == "garble":
                out += data[:middle] + b"\xff" + data[middle + 1 :]
            elif fault == "truncate":
                out += data[:middle]
            elif fault != "silent":
                out += data
        return out
