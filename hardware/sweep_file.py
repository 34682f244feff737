"""Writing the project's sweep file, so that each reading is on disk as soon as it is known."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bayesgm.support.disk.files import unwritable
from bayesgm.support.errors import InputError
from bayesgm.support.interrupts import deferred
from bayesgm.support.text import printable, spreadsheet_text

from .wiring import Verdict

FORMAT_KEY = "bayesgm sweep format"


@dataclass(frozen=True)
class Ending:
    """How a sweep ended: the file's end line, the verdict on the wiring, where compliance was met, and doubts."""

    line: str
    verdict: Verdict | None
    stop: str | None = None
    doubts: tuple[str, ...] = ()


class SweepFile:
    """A new file. Until `close` writes its end line, it reads as partial."""

    def __init__(self, path: Path, header: Mapping[str, str], columns: str) -> None:
        self.path = path
        self.rows = 0
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            if path.exists():
                raise InputError(f"{path} exists, and is never overwritten. Use --retake.") from error
            raise unwritable(path, error) from error
        try:
            self._write([*(_comment(key, value) for key, value in header.items()), columns])
        except InputError:
            self.close("")
            raise

    def append(self, rows: list[str]) -> None:
        """Add a row for each raw sample."""
        with deferred():
            self._write(rows)
            self.rows += len(rows)

    def close(self, end: str) -> None:
        """Write the end line. A file without readings is removed, so that it does not block its name."""
        try:
            if self.rows:
                self._write([_comment("end", end)])
        finally:
            with suppress(OSError):
                self._file.close()
        if not self.rows:
            with suppress(OSError):
                self.path.unlink()
                self.path.parent.rmdir()

    def _write(self, lines: list[str]) -> None:
        data, whole = "".join(f"{line}\n" for line in lines).encode(), self._file.tell()
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            # A full disk takes part of a row, which would read as another number.
            with suppress(OSError):
                self._file.truncate(self._file.seek(whole))
            raise unwritable(self.path, error) from error


def cells(*values: float) -> str:
    """Numbers as part of a row. One that was not measured is an empty cell."""
    return ",".join("" if math.isnan(value) else f"{value:.7g}" for value in values)


def _comment(key: str, value: str) -> str:
    # A spreadsheet splits a comment into cells too, and a quote would join it to the next line.
    first, *others = printable(" ".join(value.split())).replace('"', "'").split(",")
    return ",".join([f"# {key}: {first}", *map(spreadsheet_text, others)])
