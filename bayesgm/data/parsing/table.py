"""What every reader hands back: named columns, not yet understood."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Array, Mask
from ...support.errors import InputError
from ..conditions import Conditions, Size
from ..sweep import Forced

Row = list[str]

MAX_BYTES = 200_000_000
MAX_LINES = 10_000_000
MAX_POINTS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CURVES = 20_000
MAX_FILES = 200_000


class Unreadable(InputError):
    """A cause and a remedy. The caller adds the file's name."""


class NoSweep(Unreadable):
    """The file, or one table of it, is about something else than a transistor."""


class TooManyFiles(Unreadable):
    """A folder or a manifest is past the limit."""


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` are numbers, or texts joined by line feeds, which keeps a large table compact.

    `quantity` is what the format knows the column to be, whatever its name.
    """

    name: str
    cells: str | Array
    unit: str = ""
    quantity: str = ""

    def texts(self) -> list[str]:
        if isinstance(self.cells, str):
            return self.cells.split("\n")
        return [cell_text(value) for value in self.cells.tolist()]

    def first(self) -> str:
        """The first cell that is not empty."""
        if isinstance(self.cells, str):
            return self.cells.lstrip().partition("\n")[0].strip()
        return cell_text(float(self.cells[np.argmax(np.isfinite(self.cells))])) if len(self.cells) else ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Columns side by side.

    `fixed` holds voltages that are stated beside the table, by name. `preamble` is the text above it, and
    `lines` the place of each row in its file. `size` is the W and L of its device, where devices differ.
    """

    columns: tuple[Column, ...]
    run: str = ""
    fixed: dict[str, float] = field(default_factory=dict)
    preamble: tuple[str, ...] = ()
    lines: NDArray[np.int64] | None = None
    clipped: Mask | None = None
    size: Size | None = None
    notes: tuple[str, ...] = ()

    @property
    def named(self) -> bool:
        return any(column.name for column in self.columns)

    def __len__(self) -> int:
        cells = self.columns[0].cells
        return cells.count("\n") + 1 if isinstance(cells, str) else len(cells)


@dataclass(frozen=True, eq=False, kw_only=True)
class Document:
    """The tables of a file and what it says about them. `si` marks a format that only holds SI units."""

    format: str
    tables: tuple[Table, ...]
    si: bool = False
    conditions: Conditions = field(default_factory=Conditions)
    polarity: int | None = None
    forced: Forced | None = None
    leakage: float | None = None
    meter_offset: float | None = None
    simulated: bool = False
    bench: str | None = None
    started: str | None = None
    notes: tuple[str, ...] = ()
    metadata: dict[str, str] = field(default_factory=dict)


def too_many_points() -> Unreadable:
    return Unreadable(
        f"a sweep has over {MAX_POINTS:,} points, which is the limit. Average or thin it first."
    )


def too_many_files() -> TooManyFiles:
    return TooManyFiles(
        f"it has over {MAX_FILES:,} files and folders, which is the limit. Check that it holds only sweeps, or fit "
        "each wafer or lot on its own."
    )


def cell_text(value: object) -> str:
    """A workbook's or a DataFrame's cell as text that loses no digit. The label 1.0 is ``1``."""
    if value is None:
        return ""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return str(value).replace("\n", " ")


def listed(names: list[str], most: int = 8) -> str:
    """Quote names for a message, and keep it short."""
    shown = ", ".join(repr(name if len(name) <= 60 else name[:57] + "...") for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def like_more(count: int) -> str:
    """The end of a note that names the first of so many lines."""
    return f", like {count - 1} more" if count > 1 else ""
