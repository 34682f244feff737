"""The simulated instrument's end of the cable: bytes to lines and back, with faults on request."""

import re
import time
from collections.abc import Iterable
from dataclasses import dataclass

from bayesgm.support.errors import InputError

from .instrument import INPUT_BUFFER, Instrument

REPLY_FAULTS = ("silent", "late", "garble", "truncate")
FAULTS = (*REPLY_FAULTS, "ignore", "error", "noise", "key", "hang", "restart", "disconnect", "dead")
TERMINATORS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n", "lfcr": b"\n\r"}

_DEVICE_CLEAR = b"\x03"
_XOFF, _XON = b"\x13", b"\x11"
_SERIAL_QUEUE = 512
# Seconds. How long a real unit is deaf is not known; a simple query takes it 5 to 7 ms.
_DEAF = 0.03


@dataclass(frozen=True)
class Fault:
    """A fault that strikes once, at the `step`-th line received. A reply fault spoils the next reply."""

    kind: str
    step: int

    def __post_init__(self) -> None:
        if self.kind not in FAULTS or self.step < 1:
            raise InputError(
                f"There is no fault {self.kind}@{self.step}. Give a line from 1, and one of {', '.join(FAULTS)}."
            )


class Wire:
    """Feeds an instrument with bytes. `lines` and `sent` record the dialogue."""

    def __init__(
        self,
        instrument: Instrument,
        *,
        terminator: str = "lf",
        faults: Iterable[Fault] = (),
        xon_xoff: bool = False,
    ) -> None:
        self.instrument = instrument
        self.faults = {fault.step: fault.kind for fault in faults}
        self.lines: list[str] = []
        self.sent = bytearray()
        self.dead = False
        self.hang_up = False
        self.deaf_for = _DEAF
        self._deaf_until: float | None = None
        self._opening = _XOFF * xon_xoff
        self._terminator = _XON * xon_xoff + TERMINATORS[terminator]
        self._cleared = b"DCL" + _XON + TERMINATORS[terminator]
        self._unfinished = b""
        self._reply_fault: str | None = None
        self._late = b""

    def exchange(self, data: bytes = b"") -> bytes:
        """Take in bytes, and give those that are ready to go back."""
        out = b""
        if data:
            # A late reply was already on its way, so not even a device clear stops it.
            out, self._late = self._late, b""
        if self._deaf_until is None:
            out += self._take_in(data)
        elif time.monotonic() >= self._deaf_until:
            out, self._deaf_until = out + self._cleared, None
        out = b"" if self.dead else out + self._collect()
        self.sent += out
        return out

    def reconnect(self) -> None:
        """Forget what was on its way to or from the last client. That also frees a raw socket's instrument."""
        if not self.instrument.has_rs232:
            self.instrument.clear()
        self.instrument.replies()
        self._unfinished, self._late, self.hang_up, self._deaf_until = b"", b"", False, None

    def _take_in(self, data: bytes) -> bytes:
        out = b""
        ends = rb"([\r\n\x03])" if self.instrument.has_rs232 else rb"(\n)"
        *pieces, self._unfinished = re.split(ends, self._unfinished + data)
        self._unfinished = self._unfinished[: INPUT_BUFFER + 1]
        for text, end in zip(pieces[::2], pieces[1::2], strict=True):
            if self.dead or self.hang_up:
                break
            if end == _DEVICE_CLEAR:
                self.instrument.clear()
                self._unfinished, self._deaf_until = b"", time.monotonic() + self.deaf_for
                break
            if line := text.strip():
                self._deliver(line.decode("latin-1"))
                out += self._collect()
        return out

    def _deliver(self, line: str) -> None:
        self.lines.append(line)
        fault = self.faults.get(len(self.lines))
        self.dead, self.hang_up = fault == "dead", fault == "disconnect"
        if fault in REPLY_FAULTS:
            self._reply_fault = fault
        elif fault == "noise":
            line = f"{line[: len(line) // 2]}\xff{line[len(line) // 2 + 1 :]}"
        elif fault == "key":
            self.instrument.press_off_key()
        elif fault:
            self._strike(fault)
            return
        if self.instrument.has_rs232 and len(line) > _SERIAL_QUEUE and not self._opening:
            self.instrument.report(-363)
        else:
            self.instrument.receive(line)

    def _strike(self, fault: str) -> None:
        """The faults that lose the line."""
        if fault == "error":
            self.instrument.report(-113)
        elif fault == "restart":
            self.instrument.clear()
            self.instrument.reset()
        elif fault == "hang":
            self.instrument.hang()

    def _collect(self) -> bytes:
        out = b""
        for reply in self.instrument.replies():
            fault, self._reply_fault = self._reply_fault, None
            data = self._opening + reply.encode("latin-1") + self._terminator
            middle = len(self._opening) + len(reply) // 2
            if fault == "late" or self._late:
                self._late += data
            elif fault == "garble":
                out += data[:middle] + b"\xff" + data[middle + 1 :]
            elif fault == "truncate":
                out += data[:middle]
            elif fault != "silent":
                out += data
        return out
