"""How each file of a folder would be taken, for a person to check or to edit as a manifest."""

import csv
import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from ...support.disk.stored_formats import MANIFEST
from ...support.text import readable_name, spreadsheet_text
from ..read_options import ReadingKeywords, ReadOptions, read_options
from ..reading.file_contents import naming
from ..screening.repeats import Average
from ..screening.screen import FEWEST_IN_A_FAMILY, UnusableSweep, check_screening, screen
from ..sweep import is_output
from .folders import FolderFile, Survey, manifest_in, survey_folder
from .patterns import CONDITION_FIELDS, LABEL_FIELDS


@dataclass(frozen=True, kw_only=True)
class FolderInspection:
    """`rows` has each file's path, what the path states, the `points` that screening keeps, and any `problem`.

    An output curve is screened only beside its fitted transfer curve, so all its points count.
    """

    folder: Path
    survey: Survey
    rows: list[dict[str, Any]]
    notes: list[str]
    options: ReadOptions

    def to_dict(self) -> dict[str, Any]:
        passed = [
            {"file": name, "reason": why} for why, names in self.survey.passed_over.items() for name in names
        ]
        facts = {"source": str(self.folder), "layout": self.survey.layout}
        return facts | {"files": self.rows, "passed_over": passed, "notes": self.notes}

    def manifest(self, beside: Path) -> str:
        """The text of a manifest that lies in the folder `beside`, and reads the files in the same way."""
        labels = [name for name in LABEL_FIELDS if any(name in row for row in self.rows)]
        conditions = [name for name in CONDITION_FIELDS if any(name in row for row in self.rows)]
        options = {name: value for name, value in vars(self.options).items() if value is not None}
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["file", *labels, *conditions, *options])
        for row in self.rows:
            path = _relative(self.folder / row["file"], beside)
            stated = [*(_as_text(row[name]) for name in labels), *(row[name] for name in conditions)]
            table.writerow([path, *stated, *options.values()])
        # The mark tells Excel that the file is UTF-8.
        return f"\ufeff# bayesgm manifest format: {MANIFEST.version}\n{text.getvalue()}"


def inspect_folder(
    folder: Path,
    *,
    layout: str | None = None,
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    **options: Unpack[ReadingKeywords],
) -> FolderInspection:
    """Read and screen every file as ``fit-family`` would."""
    check_screening(i_min, i_max, average)
    settings = read_options(options)
    with naming(folder):
        survey = survey_folder(folder, settings, layout)
        own = None if layout else manifest_in(folder, settings)
    notes = [f"fit-family follows {own.name}, and not this list, unless --layout is given."] if own else []
    notes += survey.notes
    rows = [_row(file, i_min=i_min, i_max=i_max, average=average) for file in survey.files]
    return FolderInspection(folder=folder, survey=survey, rows=rows, notes=notes, options=settings)


def _row(file: FolderFile, **screening: Any) -> dict[str, Any]:
    points, problem = 0, file.error.message if file.error else None
    for sweep in file.sweeps:
        try:
            points += len(
                sweep if is_output(sweep) else screen(sweep, fewest=FEWEST_IN_A_FAMILY, **screening).i
            )
        except UnusableSweep as error:
            problem = error.reason
    fields = {name: readable_name(text) for name, text in file.fields.items()}
    return {"file": file.shown, **fields, "points": points, "problem": problem}


def _relative(path: Path, folder: Path) -> str:
    try:
        shown = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # Another drive.
        return str(path.absolute())
    # Neither a spreadsheet nor the reader may take it for a formula or a comment.
    return shown if re.match(r"[\w.]", shown) else f"./{shown}"


def _as_text(name: str) -> str:
    """A name that a spreadsheet leaves as it is."""
    if '"' not in name and re.match(r"[=+@-]|0\d", name):
        return f'="{name}"'
    return spreadsheet_text(name)
