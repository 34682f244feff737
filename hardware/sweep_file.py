"""Writing the project's sweep file, so that each reading is on disk as soon as it is known."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from bayesgm.errors import InputError
from bayesgm.files import unwritable
from bayesgm.stored_formats import SWEEP_FILE
from bayesgm.text import printable, spreadsheet_text

from .instruments.replies import Reading

FIRST_LINE = f"# bayesgm sweep format: {SWEEP_FILE.version}"
COLUMNS = "point,I_set (A),I_D (A),V_GS (V),time (s),status,compliance"


class SweepFile:
    """A new file. Until `close` writes its end line, it reads as partial."""

    def __init__(self, path: Path, header: Mapping[str, str]) -> None:
        self.path = path
        self.readings: list[Reading] = []
        self._points: dict[float, int] = {}
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("x", encoding="utf-8", newline="")
        except OSError as error:
            if path.exists():
                raise InputError(f"{path} exists, and is never overwritten. Use --retake.") from error
            raise unwritable(path, error) from error
        try:
            self._write([FIRST_LINE, *(_comment(key, value) for key, value in header.items()), COLUMNS])
        except InputError:
            self.close("")
            raise

    def append(self, readings: list[Reading]) -> None:
        """Add a row for each raw sample."""
        self.readings += readings
        self._write([self._row(reading) for reading in readings])

    def close(self, end: str) -> None:
        """Write the end line. A file with nothing to tell is removed, so that it does not block its name."""
        telling = bool(self.readings) or end == "compliance"
        try:
            if telling:
                self._write([_comment("end", end)])
        finally:
            with suppress(OSError):
                self._file.close()
        if not telling:
            with suppress(OSError):
                self.path.unlink()
                self.path.parent.rmdir()

    def _row(self, reading: Reading) -> str:
        point = self._points.setdefault(reading.level, len(self._points) + 1)
        values = (reading.level, reading.current, reading.voltage, reading.time)
        cells = ("" if math.isnan(value) else f"{value:.7g}" for value in values)
        return f"{point},{','.join(cells)},{reading.status},{int(reading.in_compliance)}"

    def _write(self, lines: list[str]) -> None:
        try:
            self._file.write("".join(f"{line}\n" for line in lines))
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError as error:
            raise unwritable(self.path, error) from error


def _comment(key: str, value: str) -> str:
    # A spreadsheet splits a comment into cells too, and a quote would join it to the next line.
    cells = printable(" ".join(value.split())).replace('"', "'").split(",")
    return f"# {key}: {','.join([cells[0], *map(spreadsheet_text, cells[1:])])}"


def is_partial(path: Path) -> bool:
    """Whether a file is one of ours that stopped before its sweep had ended."""
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").strip().splitlines()
    except OSError:
        return False
    ours = lines[0].startswith(FIRST_LINE) if lines else path.suffix == ".csv"
    return ours and not (lines and lines[-1].startswith(("# end: complete", "# end: compliance")))
