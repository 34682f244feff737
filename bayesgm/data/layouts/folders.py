"""Families from a folder, whose paths name the chips and the devices."""

import os
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ...support.text import readable_name
from ...support.workers import ALONE, Workers
from ..conditions import CONDITIONS
from ..family import ORIGIN_LABELS, Family, Take
from ..parsing.condition_cells import ConditionColumn
from ..parsing.decoding import read_bytes
from ..parsing.table import NoSweep, Unreadable, listed
from ..read_options import ReadOptions
from ..reading.file_contents import naming
from ..reading.read import family_sweeps
from ..reading.select_curve import NoTransferCurve, one_device
from ..sweep import Sweep, is_output
from .fetched import FetchedFile, read_each
from .folder_walk import NOT_DATA, Parts, entries_of, walk
from .manifest import as_stated, manifest_of
from .patterns import (
    CONDITION_FIELDS,
    USUAL,
    Layout,
    find_layout,
    parse_layout,
    stem_and_take,
    suffix_of,
    without_kind,
)

_PROSE = re.compile(
    r"(?<![a-z])(notes?|read_?me|licen[cs]e|log|todo|info|summary|results?|manifest)(?![a-z])", re.I
)
_MOST_NAMED = 12


@dataclass(frozen=True, kw_only=True)
class FolderFile:
    """What came of reading a file. `fields` is what its path states."""

    parts: Parts
    sweeps: tuple[Sweep, ...] = ()
    error: InputError | None = None
    has_other_runs: bool = False
    fields: dict[str, str] = field(default_factory=dict)

    @property
    def shown(self) -> str:
        return "/".join(self.parts)

    @property
    def has_transfer(self) -> bool:
        return not all(map(is_output, self.sweeps))

    @property
    def reach(self) -> float | None:
        """The highest |V_DS| at which a transfer curve is held."""
        return max((abs(sweep.v_ds) for sweep in self.sweeps if sweep.v_ds), default=None)

    def takes(self) -> list[Take]:
        chip, device = self.fields["chip"], self.fields["device"]
        if self.error:
            return [Take(chip=chip, device=device, sweep=None, problem=self.error.message)]
        return [Take(chip=chip, device=device, sweep=sweep) for sweep in self.sweeps]


@dataclass(frozen=True, kw_only=True)
class Survey:
    """How a folder is taken: the files of its devices, and the names of all others by the reason."""

    layout: str
    files: list[FolderFile]
    passed_over: dict[str, list[str]]

    @property
    def notes(self) -> list[str]:
        notes = [f"Skipped {listed(names, _MOST_NAMED)}: {why}" for why, names in self.passed_over.items()]
        if self.layout != USUAL:
            chips = "" if "{chip}" in self.layout.lower() else ", so the files are taken as one chip"
            notes.insert(0, f"The folder was read as {self.layout}{chips}. --layout sets another pattern.")
        if several := [file.shown for file in self.files if file.has_other_runs]:
            notes.append(
                f"Took one of several runs or devices from {listed(several)}. "
                "To fit more of them, list each in a manifest with a run column."
            )
        return notes


def manifest_in(folder: Path, options: ReadOptions) -> Path | None:
    """The folder's own ``manifest.*``, if it has one."""
    for entry in entries_of(folder):
        if os.path.splitext(entry.name)[0].lower() == "manifest" and not NOT_DATA.fullmatch(entry.name):
            with suppress(NoSweep), naming(entry.name):
                if entry.is_file() and manifest_of(read_bytes(entry.path), options):
                    return Path(entry.path)
    return None


def folder_families(
    folder: Path, options: ReadOptions, pattern: str | None, workers: Workers
) -> list[Family]:
    survey = survey_folder(folder, options, pattern, workers)
    takes: dict[str, list[Take]] = defaultdict(list)
    for file in survey.files:
        takes[file.fields["family"]] += file.takes()
    return [Family(name, tuple(members), tuple(survey.notes)) for name, members in takes.items()]


def survey_folder(
    folder: Path, options: ReadOptions, pattern: str | None, workers: Workers = ALONE
) -> Survey:
    """Read every file, and place it by `pattern` or else by the layout that the names show."""
    skipped: list[str] = []
    paths = list(walk(folder, skipped))
    if not paths:
        passed = f" It only holds {listed(skipped)}." if skipped else ""
        raise Unreadable(
            f"there are no data files.{passed} Give a folder of <chip>/<device>.csv, or a manifest."
        )
    given = None if pattern is None else parse_layout(pattern)
    wanted = [parts for parts in paths if given is None or given.fields(parts)]
    read = read_each(_read, [(os.path.join(folder, *parts), parts, options) for parts in wanted], workers)
    if not read:
        examples = listed(["/".join(parts) for parts in paths], 3)
        raise Unreadable(f"no file follows --layout {pattern!r}. Write it to match paths such as {examples}.")
    good = [file for file in read if file.sweeps] or read
    layout = given or find_layout([file.parts for file in _main_files(good)]).with_folders_of(paths)
    suffixes = {suffix_of(file.parts[-1]) for file in good}
    skipped += [file.shown for file in read if _is_unrelated(file, suffixes)]
    read = [file for file in read if not _is_unrelated(file, suffixes)]
    named = set(skipped)
    passed_over = {
        "no sweeps.": skipped,
        f"not laid out as {layout.text}. To fit them, give --layout or a manifest.": [
            shown for parts in paths if not layout.fields(parts) and (shown := "/".join(parts)) not in named
        ],
    }
    laid_out = [file for file in read if layout.fields(file.parts)]
    placed = _placed(laid_out, layout, folder.resolve().name or "family")
    files = _without_extras(_joined(placed), passed_over)
    passed_over = {why: names for why, names in passed_over.items() if names}
    return Survey(layout=layout.text, files=files, passed_over=passed_over)


def _main_files(files: list[FolderFile]) -> list[FolderFile]:
    """Those with their folder's transfer curves at its highest V_DS. Only they count the devices in a folder."""
    highest: dict[Parts, float] = defaultdict(float)
    for file in files:
        highest[file.parts[:-1]] = max(highest[file.parts[:-1]], file.reach or 0.0)
    main = [
        file
        for file in files
        if file.has_transfer
        and not (file.reach and CONDITIONS["v_ds"].varies([file.reach, highest[file.parts[:-1]]]))
    ]
    return main or files


def _is_unrelated(file: FolderFile, suffixes: set[str]) -> bool:
    """Whether an unreadable file is about something else, rather than a device's damaged sweep."""
    of_another_kind = isinstance(file.error, NoSweep) and suffix_of(file.parts[-1]) not in suffixes
    return file.error is not None and (of_another_kind or _PROSE.search(file.parts[-1]) is not None)


def _placed(files: list[FolderFile], layout: Layout, own_name: str) -> list[FolderFile]:
    """Give each file its labels, and its sweeps the conditions that its path states."""
    unnamed = {"family": own_name, "chip": own_name, "device": "device"}
    fields = [unnamed | (layout.fields(file.parts) or {}) for file in files]
    conditions = {
        name: _condition(name, [own[name] for own in fields])
        for name in CONDITION_FIELDS
        if fields and name in fields[0]
    }
    placed = []
    for k, (file, own) in enumerate(zip(files, fields, strict=True)):
        origin: dict[str, Any] = {label: readable_name(own[label]) for label in ORIGIN_LABELS if label in own}
        stated = {name: values[k] for name, values in conditions.items()}
        try:
            sweeps = as_stated(list(file.sweeps), stated, "path")
            sweeps = [replace(one, **origin) for one in sweeps] if origin else sweeps
            placed.append(replace(file, fields=own, sweeps=tuple(sweeps)))
        except Unreadable as error:
            refusal = Unreadable(f"{file.shown}: {error.message}")
            placed.append(replace(file, fields=own, sweeps=(), error=refusal))
    return placed


def _condition(name: str, texts: list[str]) -> list[float | None]:
    column = ConditionColumn(f"{{{name}}}", name, "")
    try:
        return column.values(texts)
    except Unreadable:
        raise Unreadable(
            f"{column.title} of --layout stands for {listed(list(dict.fromkeys(texts)))}. Each must be like "
            f"{column.example}: include the unit in the field, or list the files in a manifest."
        ) from None


def _identity(file: FolderFile, device: str) -> tuple[str, ...]:
    return (*(file.fields.get(label, "") for label in ("family", "lot", "wafer", "chip")), device)


def _joined(files: list[FolderFile]) -> list[FolderFile]:
    """Curves that only show the drain are no device: ``Q1_IdVd`` and ``Q1_lin`` belong to ``Q1_IdVg``."""
    alike: dict[tuple[str, ...], list[FolderFile]] = defaultdict(list)
    for file in (file for file in files if file.sweeps):
        alike[_identity(file, without_kind(file.fields["device"]))].append(file)
    owners: dict[Parts, dict[str, str]] = {}
    for group in alike.values():
        if len(names := {file.fields["device"] for file in _main_files(group)}) == 1:
            owners |= {file.parts: {"device": min(names)} for file in group}
    return [replace(file, fields=file.fields | owners.get(file.parts, {})) for file in files]


def _without_extras(files: list[FolderFile], passed_over: dict[str, list[str]]) -> list[FolderFile]:
    """Each device's takes in order. Its other kinds of curve, and copies, are added to `passed_over`."""
    devices: dict[tuple[str, ...], list[FolderFile]] = defaultdict(list)
    for file in files:
        devices[_identity(file, file.fields["device"])].append(file)
    kept = []
    for members in devices.values():
        seen: set[object] = set()
        for file in sorted(members, key=lambda one: (stem_and_take(one.parts[-1])[1], not one.sweeps)):
            name = (file.parts[:-1], stem_and_take(file.parts[-1]), file.has_transfer or not file.sweeps)
            if isinstance(file.error, NoTransferCurve) and seen:
                passed_over.setdefault(
                    "no transfer curve, and no output curve that states its V_GS.", []
                ).append(file.shown)
            elif name in seen:
                # Q1.xlsx beside Q1.csv is a copy, or another measurement.
                why = "another file has the same name. Call a further sweep like Q1.take2.csv."
                passed_over.setdefault(why, []).append(file.shown)
            else:
                seen.add(name)
                kept.append(file)
    return kept


def _read(file: FetchedFile, parts: Parts, options: ReadOptions) -> FolderFile:
    try:
        with naming(file.path):
            contents = file.contents(options)
            curves, chosen = list(contents.measurement.curves), options.run or options.curve
            others = not chosen and len(one_device(curves)[0]) < len(curves)
            return FolderFile(
                parts=parts, sweeps=tuple(family_sweeps(contents, options)), has_other_runs=others
            )
    except InputError as error:
        # A traceback would keep the whole file in memory.
        return FolderFile(parts=parts, error=type(error)(error.message))
