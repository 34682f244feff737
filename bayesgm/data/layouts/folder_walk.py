"""Listing the files of a folder that may hold sweeps, and naming all others."""

import os
import re
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from ...support.disk.files import KEPT
from ...support.disk.result_files import POSTERIOR, REPORT, SUMMARY, TABLES
from ..parsing.table import MAX_FILES, TooManyFiles, Unreadable, too_many_files

# A file's path below the data folder.
Parts = tuple[str, ...]

DEEPEST = 8
_OF_RESULTS = re.compile(rf"{TABLES}|{KEPT}-\d+")
_LEAKAGE_RECORD = "leakage.json"
_SYSTEM = re.compile(r"\..*|~\$.*|.*~|__MACOSX|__pycache__|thumbs\.db|desktop\.ini", re.IGNORECASE)
NOT_DATA = re.compile(
    r".*\.(md|rst|pdf|docx?|pptx?|rtf|png|jpe?g|gif|svg|bmp|tiff?|fig|html?|json|ya?ml|toml|ini|py|m|ipynb|sh"
    r"|bat|vi|nc|zip|gz|7z|bak|tmp|lnk|pkl|pickle)",
    re.IGNORECASE,
)


def files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """The files directly in `folder` that may hold curves, and the names of all else in it."""
    skipped: list[str] = []
    found = list(walk(folder, skipped))
    skipped += dict.fromkeys(f"{parts[0]}/" for parts in found if len(parts) > 1)
    return [folder / parts[0] for parts in found if len(parts) == 1], skipped


def entries_of(folder: str | Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            found = list(islice(entries, MAX_FILES + 1))
    except OSError as error:
        raise Unreadable(f"the folder cannot be opened ({error.strerror}). Check its permissions.") from error
    if len(found) > MAX_FILES:
        raise too_many_files()
    return sorted(found, key=_in_natural_order)


def _in_natural_order(entry: os.DirEntry[str]) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", entry.name.casefold())
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], entry.name


def walk(folder: str | Path, skipped: list[str]) -> Iterator[Parts]:
    """The files that may be sweeps. The names of all others are added to `skipped`."""
    return _walk(folder, skipped, (), (), count(1))


def _walk(
    folder: str | Path, skipped: list[str], above: Parts, within: Parts, seen: Iterator[int]
) -> Iterator[Parts]:
    """`within` holds the real paths of the folders above, to which a link could lead back."""
    entries = entries_of(folder)
    within = (*within, os.path.realpath(folder))
    names = {entry.name for entry in entries}
    is_output = SUMMARY in names and any(name.endswith(".nc") or name == REPORT for name in names)
    if above and is_output:
        skipped.append("/".join(above) + "/ (earlier results)")
        return
    for entry in entries:
        if next(seen) > MAX_FILES:
            raise too_many_files()
        parts = (*above, entry.name)
        shown = "/".join(parts)
        if entry.name == _LEAKAGE_RECORD:
            continue
        if not os.path.isdir(entry.path):
            if _SYSTEM.fullmatch(entry.name) or NOT_DATA.fullmatch(entry.name):
                skipped.append(shown)
            else:
                yield parts
        elif _SYSTEM.fullmatch(entry.name):
            skipped.append(f"{shown}/")
        elif is_output and (
            _OF_RESULTS.fullmatch(entry.name) or os.path.exists(os.path.join(entry.path, POSTERIOR))
        ):
            skipped.append(f"{shown}/ (earlier results)")
        elif len(parts) == DEEPEST or os.path.realpath(entry.path) in within:
            skipped.append(f"{shown}/ (too deep)")
        else:
            try:
                yield from _walk(entry.path, skipped, parts, within, seen)
            except TooManyFiles:
                raise
            except Unreadable:
                skipped.append(f"{shown}/ (cannot be opened)")
