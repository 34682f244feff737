"""Commands and queries that stay in step with the instrument, and its error queue."""

import re
import time
from collections.abc import Callable

from ..schedule import VALUES_PER_READING
from . import interrupts
from .link import InstrumentError, Link, NoReply
from .replies import Identity
from .specs import BYTES_PER_VALUE, LIST_CHUNK

ATTEMPTS = 3

_ERROR = re.compile(r'\s*([-+]?\d+),\s*".*"\s*')
_ERROR_QUEUE = 10
_LONGEST_STALE_REPLY = LIST_CHUNK * VALUES_PER_READING * BYTES_PER_VALUE
_REMEDIES = {802: "Close the fixture's interlock, or turn off output enable on the front panel."}


class Dialogue:
    """`in_step` says whether the next line to come is known to answer the next query."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.resource = link.connection.resource
        self.in_step = False

    def identify(self) -> Identity:
        """Learn what the instrument is, and refuse another kind before any setting is changed."""
        for attempt in range(ATTEMPTS):
            try:
                self.link.clear()
                if attempt:
                    # A sweep left running keeps queries waiting.
                    self.link.write(":ABOR")
                identity = self._hear_identity()
            except InstrumentError as error:
                problem = error
                if not isinstance(error, NoReply):
                    self.link.reopen()
                continue
            if not identity.supported:
                raise identity.refusal(self.resource)
            return identity
        if not isinstance(problem, NoReply):
            raise problem
        self.link.end_line()
        heard = f"answers *IDN? with {self.link.heard[-1][:40]!a}" if self.link.heard else "does not answer"
        remedy = "Check the address, and that its front panel has this interface selected."
        if self.link.connection.serial:
            remedy = (
                f"On its panel select RS-232 at {self.link.connection.baud} baud, 8 bits and no parity, "
                "and use a straight cable, not a null modem."
            )
        raise InstrumentError(f"{self.resource} {heard}. {remedy}") from problem

    def find_place(self) -> None:
        """Pass over late replies. They come in order, so all that precedes two known answers is stale."""
        self.in_step = False
        self._hear_identity()
        self._hear(":SYST:ERR?", _ERROR.fullmatch)
        self.in_step = True

    def send(self, *commands: str) -> None:
        """Send commands as one line, and raise what the error queue then holds."""
        interrupts.stop_if_asked()
        self.link.write(";".join(commands))
        errors = self._errors()
        if errors and len(commands) > 1:
            # One at a time, they show which was refused.
            for command in commands:
                self.send(command)
        elif errors:
            remedy = _REMEDIES.get(errors[0][0], "Restart the instrument and try again.")
            said = "; ".join(text for _, text in errors)
            raise InstrumentError(f"{self.resource} refused {commands[0][:40]} with {said}. {remedy}")

    def ask(self, query: str, *, seconds: float = 0.0, stoppable: bool = True) -> str:
        """The reply to a query that takes `seconds`. If `stoppable`, a signal can break it off."""
        if stoppable:
            self.link.heard.clear()
            interrupts.stop_if_asked()
        self.in_step = False
        self.link.write(query)
        reply = self.link.read(query, seconds=seconds, stoppable=stoppable)
        self.in_step = True
        return reply.strip()

    def garbled(self, query: str, reply: str) -> InstrumentError:
        """The error for a reply that makes no sense."""
        self.in_step = False
        return InstrumentError(
            f"{self.resource}: the reply to {query} is garbled ({reply[:30]!a}). "
            "Check the cable, or lower the baud rate."
        )

    def _hear_identity(self) -> Identity:
        line = self._hear("*IDN?", lambda line: _identity_in(line).plausible)
        identity = _identity_in(line)
        self.link.heard[-1] = line.removesuffix(identity.text)
        return identity

    def _hear(self, query: str, is_answer: Callable[[str], object]) -> str:
        self.link.write(query)
        deadline = self.link.deadline(_LONGEST_STALE_REPLY)
        while not is_answer(line := self.link.read(query)):
            if time.monotonic() > deadline:
                raise NoReply(f"{self.resource}: it keeps talking, and does not answer {query}. Restart it.")
        return line

    def _errors(self) -> list[tuple[int, str]]:
        errors = []
        for _ in range(_ERROR_QUEUE + 1):
            reply = self.ask(":SYST:ERR?")
            if not (match := _ERROR.fullmatch(reply)):
                raise self.garbled(":SYST:ERR?", reply)
            if int(match[1]) == 0:
                break
            errors.append((int(match[1]), reply))
        return errors


def _identity_in(line: str) -> Identity:
    # A reply that broke off runs straight into the next one.
    return Identity(line[max(line.rfind("KEITHLEY"), 0) :])
