"""Families from folders of ``<chip>/<device>.*`` or ``<family>/<chip>/<device>.*``."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ..family import Family, Take
from ..parsing.decoding import read_bytes
from ..parsing.table import NoSweep, Unreadable, listed
from ..read_options import ReadOptions
from ..reading.file_contents import naming
from ..reading.read import family_sweeps, read_contents
from ..reading.select_curve import NoTransferCurve, runs_of
from ..sweep import Sweep
from .manifest import manifest_of

_DEEPEST = 3
_LEAKAGE_RECORD = "leakage.json"
_SYSTEM = re.compile(r"\..*|~\$.*|.*~|__MACOSX|__pycache__|thumbs\.db|desktop\.ini", re.IGNORECASE)
_NOT_DATA = re.compile(
    r".*\.(md|rst|pdf|docx?|pptx?|rtf|png|jpe?g|gif|svg|bmp|tiff?|fig|html?|json|ya?ml|toml|ini|py|m|ipynb|sh"
    r"|bat|vi|nc|zip|gz|7z|bak|tmp|lnk|pkl|pickle)",
    re.IGNORECASE,
)
_PROSE = re.compile(
    r"(?<![a-z])(notes?|read_?me|licen[cs]e|log|todo|info|summary|results?|manifest)(?![a-z])", re.I
)
_TAKE = re.compile(r"(.+)\.take(\d{1,6})", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class _File:
    """What came of reading a file. `parts` is its path below the data folder."""

    parts: tuple[str, ...]
    sweeps: tuple[Sweep, ...] = ()
    error: InputError | None = None
    runs: int = 1

    @property
    def shown(self) -> str:
        return "/".join(self.parts)

    @property
    def suffix(self) -> str:
        suffix = os.path.splitext(self.parts[-1])[1].lower()
        # In "W0.5" and "Q1.take2", the ending is part of the name.
        return suffix if re.fullmatch(r"\.(?!take\d)[a-z]\w{0,4}", suffix) else ""

    @property
    def device_and_take(self) -> tuple[str, int]:
        stem = self.parts[-1][: len(self.parts[-1]) - len(self.suffix)]
        return (match[1], int(match[2])) if (match := _TAKE.fullmatch(stem)) else (stem, 1)


def manifest_in(folder: Path, options: ReadOptions) -> Path | None:
    """The folder's own ``manifest.*``, if it has one."""
    for entry in _entries(folder):
        if os.path.splitext(entry.name)[0].lower() == "manifest" and not _NOT_DATA.fullmatch(entry.name):
            with suppress(NoSweep), naming(entry.name):
                if entry.is_file() and manifest_of(read_bytes(entry.path), options):
                    return Path(entry.path)
    return None


def folder_families(folder: Path, options: ReadOptions) -> list[Family]:
    strays: list[str] = []
    files = [_read(folder, parts, options) for parts in _walk(folder, (), strays)]
    if not files:
        passed = f" It only holds {listed(strays)}." if strays else ""
        raise Unreadable(
            f"there are no data files.{passed} Give a folder of <chip>/<device>.csv, or a manifest."
        )
    good = [file for file in files if file.sweeps]
    depths = Counter(len(file.parts) for file in good or files)
    depth = max((2, 3, 1), key=lambda level: depths[level])
    suffixes = {file.suffix for file in good or files}
    notes, kept = [], []
    misplaced: list[str] = []
    for file in files:
        is_prose = file.suffix not in suffixes or _PROSE.search(file.parts[-1])
        if len(file.parts) != depth:
            (misplaced if file.sweeps else strays).append(file.shown)
        elif (
            file.error is not None
            and is_prose
            and (isinstance(file.error, NoSweep) or _PROSE.search(file.parts[-1]))
        ):
            strays.append(file.shown)
        else:
            kept.append(file)
    layout = "/".join(("<family>", "<chip>", "<device>.*")[-depth:])
    if strays:
        notes.append(f"Passed over, as no sweeps: {listed(strays, 12)}.")
    if misplaced:
        notes.append(
            f"Passed over sweeps that do not lie as {layout} like the rest: {listed(misplaced, 12)}."
        )
    if depth == 1:
        notes.append(
            "The files lie in one folder, so they are taken as one chip. A manifest can say otherwise."
        )
    own_name = folder.resolve().name or "family"
    by_family: dict[str, list[_File]] = defaultdict(list)
    for file in kept:
        by_family[file.parts[0] if depth == 3 else own_name].append(file)
    return [_family(name, members, own_name, notes) for name, members in by_family.items()]


def files_in(folder: Path) -> tuple[list[Path], list[str]]:
    """The files directly in `folder` that may hold curves, and the names of all else in it."""
    strays: list[str] = []
    found = list(_walk(folder, (), strays))
    strays += dict.fromkeys(f"{parts[0]}/" for parts in found if len(parts) > 1)
    return [folder / parts[0] for parts in found if len(parts) == 1], strays


def _family(name: str, files: list[_File], only_chip: str, shared_notes: list[str]) -> Family:
    devices: dict[tuple[str, str], list[_File]] = defaultdict(list)
    for file in files:
        devices[file.parts[-2] if len(file.parts) > 1 else only_chip, file.device_and_take[0]].append(file)
    takes, notes = [], list(shared_notes)
    for (chip, device), members in devices.items():
        first: dict[int, _File] = {}
        for file in sorted(members, key=lambda one: (one.device_and_take[1], not one.sweeps)):
            # Only ".take2" marks a further take. Q1.xlsx beside Q1.csv is a copy, or another measurement.
            used = first.setdefault(file.device_and_take[1], file)
            if used is file:
                takes += [Take(chip=chip, device=device, sweep=sweep) for sweep in file.sweeps]
                if file.error:
                    takes.append(Take(chip=chip, device=device, sweep=None, problem=file.error.message))
            elif isinstance(file.error, NoTransferCurve):
                notes.append(f"Passed over {file.shown}, which holds no transfer curve.")
            else:
                notes.append(
                    f"Passed over {file.shown}, since {used.shown} names the same device. "
                    f"If it is a further sweep, call it {device}.take2{file.suffix}."
                )
    if several := [file.shown for file in files if file.runs > 1]:
        notes.append(
            f"Took one of several runs or devices from {listed(several)}. "
            "To fit more of them, list each in a manifest with a run column."
        )
    return Family(name, tuple(takes), tuple(notes))


def _read(folder: Path, parts: tuple[str, ...], options: ReadOptions) -> _File:
    path = os.path.join(folder, *parts)
    try:
        with naming(path):
            contents = read_contents(path, options)
            runs = 1 if options.run or options.curve else len(runs_of(contents.measurement.curves))
            sweeps = tuple(family_sweeps(contents, options))
            kelvins = len({sweep.temperature for sweep in sweeps})
            return _File(parts=parts, sweeps=sweeps, runs=runs // kelvins)
    except InputError as error:
        # A traceback would keep the whole file in memory.
        return _File(parts=parts, error=type(error)(error.message))


def _in_natural_order(entry: os.DirEntry[str]) -> tuple[list[str | int], str]:
    pieces = re.split(r"([0-9]+)", entry.name.casefold())
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], entry.name


def _entries(folder: str | Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entries, key=_in_natural_order)
    except OSError as error:
        raise Unreadable(f"the folder cannot be opened ({error.strerror}). Check its permissions.") from error


def _walk(folder: str | Path, above: tuple[str, ...], strays: list[str]) -> Iterator[tuple[str, ...]]:
    """The files that may be sweeps. The names of all others are added to `strays`."""
    entries = _entries(folder)
    names = {entry.name for entry in entries}
    is_output = "summary.json" in names and any(
        name.endswith(".nc") or name == "report.html" for name in names
    )
    if above and is_output:
        strays.append("/".join(above) + "/ (earlier results)")
        return
    for entry in entries:
        parts = (*above, entry.name)
        if entry.name == _LEAKAGE_RECORD:
            continue
        if not os.path.isdir(entry.path):
            if _SYSTEM.fullmatch(entry.name) or _NOT_DATA.fullmatch(entry.name):
                strays.append("/".join(parts))
            else:
                yield parts
        elif _SYSTEM.fullmatch(entry.name):
            strays.append("/".join(parts) + "/")
        elif is_output and (
            entry.name == "tables" or os.path.exists(os.path.join(entry.path, "posterior.nc"))
        ):
            strays.append("/".join(parts) + "/ (earlier results)")
        elif len(parts) == _DEEPEST:
            strays.append("/".join(parts) + "/ (too deep)")
        else:
            try:
                yield from _walk(entry.path, parts, strays)
            except Unreadable:
                strays.append("/".join(parts) + "/ (cannot be opened)")
