"""Commands and queries that stay in step with the instrument, and its error queue."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bayesgm.support import interrupts

from .dialects import SCPI, TSP
from .link import Link, NoReply, SpoiledReply
from .protocol import InstrumentError
from .specs import LONGEST_LINE

ATTEMPTS = 3

# A 2450 puts the kind of an event after its text: 2 is a warning, and 4 a notice.
_MILD_EVENT = re.compile(r".*;[24];.*")
_MOST_ERRORS = 30
# On GPIB, these follow from our own wait for a reply that never came.
_OF_A_MISSED_REPLY = (-410, -420)
_LINE_NOISE = "If this happens again, check the cable and the flow control, or lower the baud rate."
_REMEDIES = {
    **dict.fromkeys((802, 5041), "Close the fixture's lid or interlock."),
    803: "The output went off during the sweep. Keep off the ON/OFF key, and keep the fixture's lid closed.",
    **dict.fromkeys(
        (-222, 1101, 5005, 5007), "This model cannot do what the plan asks. Lower the plan's limits."
    ),
    **dict.fromkeys((-101, -102, -104, SCPI.unknown, TSP.unknown, -363), _LINE_NOISE),
}


@dataclass(frozen=True)
class QueuedError:
    """An entry of the instrument's error queue."""

    code: int
    text: str


def told(errors: Sequence[QueuedError]) -> str:
    """The errors in the instrument's own words, and what to do about the first."""
    remedy = _REMEDIES.get(errors[0].code, "Look the code up in the instrument's manual, or restart it.")
    return f"{'; '.join(error.text for error in errors)}. {remedy}"


class Dialogue:
    """`in_step` says whether the next line to come is known to answer the next query.

    `unreported` holds the errors that were taken from the queue while getting back in step.
    """

    def __init__(self, link: Link) -> None:
        self.link = link
        self.resource = link.connection.resource
        self.dialect = SCPI
        self.in_step = False
        self.unreported: list[QueuedError] = []

    def identify(self) -> str:
        """The reply to ``*IDN?``. An instrument that answers at once is sent nothing else."""
        for attempt in range(ATTEMPTS):
            try:
                if attempt or not self.link.connection.stream:
                    self.link.clear()
                if attempt:
                    # A sweep left running keeps queries waiting. Only the long form is TSP as well as SCPI.
                    self.link.write(":ABOR" if attempt == 1 else "abort")
                return self._hear_identity()
            except InstrumentError as error:
                problem = error
                if attempt or not isinstance(error, NoReply):
                    self.link.reopen()
        if not isinstance(problem, NoReply):
            raise problem
        heard = [line for line in self.link.heard if line]
        symptom = f"answers *IDN? with {heard[-1][:40]!a}" if heard else "does not answer"
        remedy = "Check the address, and that its front panel has this interface selected."
        if self.link.connection.serial:
            remedy = (
                f"On its panel select RS-232 at {self.link.connection.baud} baud, 8 bits and no parity, "
                "and use a straight cable, not a null modem."
            )
        raise InstrumentError(f"{self.resource} {symptom}. {remedy}") from problem

    def find_place(self) -> None:
        """Pass over late replies. They come in order, so all that precedes two known answers is stale."""
        self.in_step = False
        self._hear_identity()
        self.unreported += self._errors(
            self._hear(self.dialect.error_query, self.dialect.error.fullmatch), stoppable=False
        )
        self.in_step = True

    def send(self, *commands: str) -> None:
        """Send settings, and raise what the instrument refuses. They are sent again if the first try fails."""
        for line in _lines(commands):
            interrupts.stop_if_asked()
            self.link.write(";".join(line))
            if self.take_errors():
                # One at a time, they show which was refused. What noise has spoiled now goes through.
                for command in line:
                    self.link.write(command)
                    if errors := self.take_errors():
                        raise InstrumentError(f"{self.resource} refused {command[:40]} with {told(errors)}")

    def ask(self, query: str, *, seconds: float = 0.0, stoppable: bool = True) -> str:
        """The reply to a query that takes `seconds`. If `stoppable`, a signal can break it off."""
        if stoppable:
            interrupts.stop_if_asked()
        self.in_step = False
        self.link.write(query)
        reply = self.link.read(query, seconds=seconds, stoppable=stoppable)
        self.in_step = True
        return reply.strip()

    def ask_if_known(self, query: str) -> str | None:
        """The reply to a query that only some firmware has. None where the instrument says that it has not."""
        self.take_errors()
        if self.link.connection.stream:
            # An unknown query gets no reply, so the first line to come says which case this is.
            self.in_step = False
            self.link.write(query)
            first = self.ask(self.dialect.error_query)
            if not self.dialect.error.fullmatch(first):
                self.in_step = False
                self._errors(self.link.read(self.dialect.error_query))
                self.in_step = True
                return first
            errors = self._errors(first)
        else:
            try:
                return self.ask(query)
            except NoReply:
                self.link.clear()
                errors = self.take_errors()
        if any(error.code == self.dialect.unknown for error in errors):
            return None
        self.unreported += errors
        raise NoReply(f"{self.resource}: no answer to {query}. {_LINE_NOISE}")

    def take_errors(self) -> list[QueuedError]:
        """Empty the error queue."""
        return self._errors(self.ask(self.dialect.error_query))

    def garbled(self, query: str, reply: str) -> SpoiledReply:
        """The error for a reply that makes no sense."""
        self.in_step = False
        problem = f"the reply to {query} is garbled ({reply[:30]!a})"
        return SpoiledReply(f"{self.resource}: {problem}. {_LINE_NOISE}")

    def _hear_identity(self) -> str:
        line = self._hear("*IDN?", lambda line: _is_identity(_identity_in(line)))
        identity = _identity_in(line)
        self.link.heard[-1] = line.removesuffix(identity)
        return identity

    def _hear(self, query: str, is_answer: Callable[[str], object]) -> str:
        self.link.write(query)
        deadline = self.link.deadline()
        while not is_answer(line := self.link.read(query)):
            if time.monotonic() > deadline:
                problem = f"it keeps sending data, and does not answer {query}"
                raise NoReply(f"{self.resource}: {problem}. Restart it.")
        return line

    def _errors(self, reply: str, *, stoppable: bool = True) -> list[QueuedError]:
        """The error in `reply`, and those that follow it in the queue."""
        errors = []
        for _ in range(_MOST_ERRORS):
            if not (match := self.dialect.error.fullmatch(reply)):
                raise self.garbled(self.dialect.error_query, reply)
            if (code := int(float(match[1]))) == 0:
                break
            if code not in _OF_A_MISSED_REPLY and not _MILD_EVENT.fullmatch(match[2]):
                errors.append(
                    QueuedError(code, reply.strip() if self.dialect is SCPI else f'{code},"{match[2]}"')
                )
            reply = self.ask(self.dialect.error_query, stoppable=stoppable)
        return errors


def _lines(commands: Sequence[str]) -> Iterator[list[str]]:
    """The commands, in groups that fit in the instrument's receive queue."""
    line: list[str] = []
    for command in commands:
        if line and len(";".join([*line, command])) > LONGEST_LINE:
            yield line
            line = []
        line.append(command)
    yield line


def _identity_in(line: str) -> str:
    # A reply that broke off runs straight into the next one.
    return line[max(line.upper().rfind("KEITHLEY"), 0) :]


def _is_identity(text: str) -> bool:
    """Whether this is any instrument's identity, rather than a stale reply or noise."""
    maker, *others = text.split(",")
    return len(others) >= 3 and text.isascii() and maker[:1].isalpha() and maker != "VOLT"
