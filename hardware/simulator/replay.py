"""Playing a logged dialogue back to the driver, so that a real instrument's behaviour can become a test."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from bayesgm.support.disk.files import StrPath
from bayesgm.support.errors import BayesgmError, InputError

from ..instruments.connection import Connection
from ..instruments.drivers import connect_through
from ..instruments.log import Event, read_log
from ..instruments.ports import Port
from ..instruments.protocol import SourceMeter


class Diverged(BayesgmError):
    """The driver did something else than the log holds."""


class ReplayPort(Port):
    """Answers as the instrument did, for as long as the driver asks as it did."""

    def __init__(self, events: list[Event], log: StrPath) -> None:
        self._events, self._log = deque(events), log
        self.diverged: Diverged | None = None

    def send(self, line: str) -> None:
        self._expect("send", line)

    def receive(self, seconds: float, *, first: bool) -> str:
        self._repeat_failure()
        return str(self._next("receive")["text"])

    def reopen(self) -> None:
        self._expect("reopen")

    def device_clear(self) -> None:
        self._expect("device_clear")

    def go_to_local(self) -> None:
        """The replay may end before the log does."""

    def close(self) -> None:
        self._events.clear()

    def _expect(self, event: str, text: str | None = None) -> None:
        self._next(event, text)
        # A timeout belongs to the read that follows.
        if self._events and self._events[0]["event"] == "failure":
            self._repeat_failure()

    def _repeat_failure(self) -> None:
        if self._events and (event := self._events[0]["event"]) in ("timeout", "failure"):
            kind = TimeoutError if event == "timeout" else ConnectionError
            raise kind(self._events.popleft().get("text"))

    def _next(self, event: str, text: str | None = None) -> Event:
        logged = self._events[0] if self._events else {"event": "nothing more"}
        if not self.diverged and logged["event"] == event and text in (None, logged.get("text")):
            return self._events.popleft()
        self.diverged = self.diverged or Diverged(
            f"{self._log}: the driver's next step is {event} {text or ''!r}, but the log has {logged['event']} "
            f"{logged.get('text', '')!r}. Replay the same calls, with the release that wrote the log."
        )
        raise self.diverged


@contextmanager
def replay(log: StrPath, connection: int = 0) -> Iterator[SourceMeter]:
    """Connect to a log in place of an instrument. The same calls then get the same replies and the same faults.

    Parameters
    ----------
    log
        A file that ``--log``, or a `Connection` with `log`, wrote.
    connection
        Which of its connections to play, counted from 0 in the order in which they were opened.

    Returns
    -------
    context manager
        It gives the instrument, as `connect` does.

    Raises
    ------
    BayesgmError
        Where the driver sends something else than the log holds.
    InputError
        Where the file is no log, or has no such connection.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> from bayesgm.hardware import simulator
    >>> with simulator.serve(simulator.simulated_instrument()) as server:
    ...     with hardware.connect(hardware.Connection(server.resource, log="bench.log")) as instrument:
    ...         first = hardware.check_bench(instrument)
    >>> with simulator.replay("bench.log") as instrument:
    ...     hardware.check_bench(instrument).instrument == first.instrument
    True
    """
    connections = read_log(log)
    if not 0 <= connection < (count := len(connections)):
        raise InputError(f"{log}: it has no connection {connection}. It holds {count}, counted from 0.")
    opening, *events = connections[connection]
    settings = {each.name: opening[each.name] for each in fields(Connection) if each.name in opening}
    port = ReplayPort(events, log)
    try:
        with connect_through(port, Connection(**settings)) as instrument:
            yield instrument
    finally:
        # What follows a divergence, such as a failure to turn off, is only its echo.
        if port.diverged:
            raise port.diverged from None
