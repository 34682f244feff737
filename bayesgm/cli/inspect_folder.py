"""``bayesgm inspect FOLDER``."""

from pathlib import Path
from typing import Any

from ..data.layouts.folder_inspection import FolderInspection, inspect_folder
from ..data.layouts.patterns import CONDITION_FIELDS, LABEL_FIELDS
from ..support.disk.files import replace_file, require_replaceable
from ..support.units import counted
from .console import note, print_json, print_table, say

_MOST_ROWS = 200


def show_folder(
    folder: Path, layout: str | None, manifest: Path | None, as_json: bool, options: dict[str, Any]
) -> None:
    if manifest:
        # A manifest is there to be edited, so even an earlier one of ours is the user's.
        require_replaceable(manifest, lambda _: False)
    found = inspect_folder(folder, layout=layout, **options)
    if manifest:
        replace_file(manifest, found.manifest(manifest.parent))
    if as_json:
        print_json(found.to_dict())
    else:
        _print(found)
    if manifest:
        note(f"Wrote {manifest}. Edit it, and give it to fit-family.")


def _print(found: FolderInspection) -> None:
    rows = found.rows
    say(f"{found.folder}: {counted(len(rows), 'file')}, read as {found.survey.layout}\n")
    known = ("file", *LABEL_FIELDS, *CONDITION_FIELDS, "points")
    names = [name for name in known if rows and name in rows[0]]
    cells = ([str(row[name]) for name in names] for row in rows[:_MOST_ROWS])
    print_table([name.capitalize() for name in names], cells)
    say(f"--json lists all {len(rows)}.\n" if len(rows) > _MOST_ROWS else "")
    for row in rows:
        if row["problem"]:
            say(f"Not usable, {row['chip']}/{row['device']}: {row['problem']}")
    for remark in found.notes:
        say(f"Note: {remark}")
