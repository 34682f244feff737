"""The log of a dialogue: one JSON object a line, for each thing that was sent or that came back."""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bayesgm.support.disk.files import StrPath, first_bytes, require_replaceable, unwritable
from bayesgm.support.disk.stored_formats import DIALOGUE_LOG
from bayesgm.support.errors import InputError
from bayesgm.support.version import __version__

from .connection import Connection
from .ports import Port

Event = dict[str, Any]

_MARK = "bayesgm_log_format"


class LoggedPort(Port):
    """Adds what passes through a port to the connection's log. Several instruments can share one log."""

    def __init__(self, open_port: Callable[[], Port], connection: Connection, path: Path) -> None:
        self._path, self._resource = path, connection.resource
        self._started, self._received, self._broken = time.monotonic(), "", False
        require_replaceable(path, lambda old: first_bytes(old, 100).startswith(f'{{"{_MARK}"'.encode()))
        opening = {
            _MARK: DIALOGUE_LOG.version,
            "event": "open",
            **{name: value for name, value in vars(connection).items() if name != "log"},
            "software": f"bayesgm {__version__}",
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._append(opening)
        except OSError as error:
            raise unwritable(path, error) from error
        self._port = open_port()

    def send(self, line: str) -> None:
        with self._recording("send", text=line):
            self._port.send(line)

    def receive(self, seconds: float, *, first: bool) -> str:
        try:
            text = self._port.receive(seconds, first=first)
        except OSError as error:
            self._record_failure(error)
            raise
        self._received += text
        if "\r" in text or "\n" in text:
            self._record_received()
        return text

    def device_clear(self) -> None:
        with self._recording("device_clear"):
            self._port.device_clear()

    def go_to_local(self) -> None:
        with self._recording("go_to_local"):
            self._port.go_to_local()

    def reopen(self) -> None:
        with self._recording("reopen"):
            self._port.reopen()

    def close(self) -> None:
        self._record_received()
        self._port.close()

    @contextmanager
    def _recording(self, event: str, **facts: str) -> Iterator[None]:
        self._record_received()
        self._record(event, **facts)
        try:
            yield
        except Exception as error:
            self._record_failure(error)
            raise

    def _record_failure(self, error: Exception) -> None:
        self._record_received()
        self._record("timeout" if isinstance(error, TimeoutError) else "failure", text=str(error))

    def _record_received(self) -> None:
        if self._received:
            self._record("receive", text=self._received)
            self._received = ""

    def _record(self, event: str, **facts: str) -> None:
        seconds = round(time.monotonic() - self._started, 4)
        try:
            if not self._broken:
                self._append({"resource": self._resource, "time": seconds, "event": event, **facts})
        except OSError as error:
            # A full disk must not keep a command from turning an output off.
            self._broken = True
            warnings.warn(f"The log ends early. {unwritable(self._path, error)}", stacklevel=1)

    def _append(self, event: Event) -> None:
        with self._path.open("a", encoding="ascii", newline="") as file:
            file.write(json.dumps(event) + "\n")


def read_log(path: StrPath) -> list[list[Event]]:
    """The events of each connection in a log, in the order of opening. The first of each is its ``open``."""
    connections: list[list[Event]] = []
    current: dict[str, list[Event]] = {}
    try:
        lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
        for event in (json.loads(line) for line in lines if line.strip()):
            if event["event"] == "open":
                DIALOGUE_LOG.check(event[_MARK], path)
                current[event["resource"]] = []
                connections.append(current[event["resource"]])
            current[event["resource"]].append(event)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        remedy = "Give a file that --log wrote."
        raise InputError(f"{path}: cannot be read as a log ({error!r}). {remedy}") from error
    return connections
