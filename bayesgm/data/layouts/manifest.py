"""Families from a manifest: a table that lists files, each with its chip, device and reading options."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any, cast

from ...support.disk.stored_formats import MANIFEST
from ...support.errors import InputError
from ...support.text import readable_name
from ...support.workers import Workers
from ..capacitance import CvCurve
from ..conditions import CONDITIONS
from ..family import ORIGIN_LABELS, Family, Take
from ..formats.detect import is_text, workbook_rows
from ..parsing.column_names import label_of, parse_name, squeezed
from ..parsing.condition_cells import condition_column
from ..parsing.decoding import decode
from ..parsing.delimited import spaced_words, split_line, split_rows
from ..parsing.header import is_hashed_name
from ..parsing.table import MAX_FILES, Row, Table, Unreadable, like_more, listed, too_many_files
from ..read_options import OPTION_NAMES, ReadOptions, read_options
from ..reading.capacitance import HoldsCapacitance
from ..reading.file_contents import clean_label, naming
from ..reading.read import family_sweeps
from ..sweep import Sweep
from .fetched import FetchedFile, read_each

# What a line gives: sweeps, C-V sweeps, or notes.
Listed = Take | CvCurve | str

_VERSION = re.compile(r"bayesgm manifest format:\s*(\w+)", re.IGNORECASE)
_OPTIONS = {squeezed(name): name for name in OPTION_NAMES} | {"sheet": "run"}
_BIASES = {"ds": "v_ds", "sb": "v_sb"}
_LABELS = ("file", "family", "chip", "device", "take", "bench", "wafer", "lot")
_CHOICES = ("curve", "run", "v_ds", "v_sb", "forced", "leakage")
_HEADER_LINES = 50


@dataclass(frozen=True)
class Manifest:
    """Each row has its line, its filled cells keyed by label or option, and the conditions that it states."""

    rows: list[tuple[int, dict[str, str], dict[str, float]]]
    notes: tuple[str, ...] = ()


def manifest_of(data: bytes, options: ReadOptions) -> Manifest | None:
    """The manifest that a file holds, or None if it is something else."""
    if not is_text(data):
        sheets = workbook_rows(data, most=_HEADER_LINES)
        name = next((name for name, rows in sheets.items() if any(map(_is_header, rows))), None)
        return None if name is None else _parsed(enumerate(workbook_rows(data)[name], 1))
    text, notes = decode(data, options.encoding)
    for line in text[:50_000].split("\n")[:_HEADER_LINES]:
        for separator in filter(None, ("\t", ";", ",", "|", options.separator, " ")):
            cells = line.split() if separator == " " else split_line(line, separator)
            if not _is_header(cells):
                continue
            if separator != " ":
                return _parsed(((k + 1, row) for k, row in split_rows(text.split("\n"), separator)), notes)
            if sum(map(bool, map(_key, cells))) > 0.6 * len(cells):
                return _parsed(enumerate(map(spaced_words, text.split("\n")), 1), notes)
    return None


def frame_manifest(table: Table) -> Manifest | None:
    names = [column.name for column in table.columns]
    if not _is_header(names):
        return None
    rows = zip(*(column.texts() for column in table.columns), strict=True)
    return _parsed(enumerate([names, *map(list, rows)]))


def _key(name: str) -> str | None:
    if column := condition_column(name):
        return column.name
    label = label_of(name)
    parsed = parse_name(name)
    bias = None if parsed.group else _BIASES.get(parsed.quantity)
    return label if label in _LABELS else _OPTIONS.get(squeezed(name), bias)


def _is_header(row: Row) -> bool:
    """A long table may name the file of each row too, but it also has the currents."""
    keys = [_key(cell) for cell in row[:100]]
    others = [parse_name(cell) for cell, key in zip(row, keys, strict=False) if not key]
    quantities = {name.quantity for name in others if not name.group}
    readings = quantities & {"i_d", "current"} and quantities & {"g", "gs", "sg", "voltage"}
    return "file" in keys and ("chip" in keys or "device" in keys) and not readings


def _parsed(rows: Iterable[tuple[int, Row]], notes: tuple[str, ...] = ()) -> Manifest:
    numbered = iter(rows)
    while not _is_header(header := next(numbered)[1]):
        if stated := _VERSION.search(" ".join(header)):
            MANIFEST.check(stated[1])
    keys = [_key(cell) for cell in header]
    if "chip" not in keys or "device" not in keys:
        lacking = "device" if "chip" in keys else "chip"
        raise Unreadable(f"the manifest has no {lacking} column. It needs file, chip and device.")
    if twice := [key for key in dict.fromkeys(keys) if key and keys.count(key) > 1]:
        raise Unreadable(f"the manifest has more than one column for {twice[0]}. Keep one.")
    if unused := [cell.strip() for cell, key in zip(header, keys, strict=True) if cell.strip() and not key]:
        notes += (f"The manifest's columns {listed(unused)} are not used.",)
    units = [
        parse_name(cell).unit if key in _BIASES.values() else ""
        for cell, key in zip(header, keys, strict=True)
    ]
    entries, comments = [], []
    body = [(line, [cell.strip() for cell in row]) for line, row in numbered]
    if sum(any(texts) for _, texts in body) > MAX_FILES:
        raise too_many_files()
    firsts = {texts[0] for _, texts in body if texts}
    for line, texts in body:
        if not any(texts) or list(map(_key, texts[: len(keys)])) == keys:
            continue
        if re.match(r"#|//\s", texts[0]):
            named = dict(zip(keys, texts, strict=False))
            if not all(map(named.get, ("file", "chip", "device"))) or any(texts[len(keys) :]):
                continue
            # Whether a file's name begins with # shows when the file is looked for.
            if keys[0] != "file" and not is_hashed_name(texts[0], firsts):
                comments.append(line)
                continue
        if any(texts[len(keys) :]):
            raise Unreadable(
                f"line {line} has {len(texts)} cells under {len(keys)} names. "
                "Quote a cell that holds the separator."
            )
        cells = {
            key: text + unit for key, text, unit in zip(keys, texts, units, strict=False) if key and text
        }
        if cells and not {"chip", "device"} <= set(cells) and not re.search(r"\.\w+$", cells.get("file", "")):
            notes += (f"Line {line} of the manifest lists no sweep and was skipped.",)
        elif cells:
            entries.append((line, cells))
    notes += _commented_out(comments)
    if not entries:
        raise Unreadable("the manifest lists no files. Add a row for each sweep.")
    of_rows: list[dict[str, float]] = [{} for _ in entries]
    for column in filter(None, map(condition_column, header)):
        values, remarks = column.values_if_needed([cells.pop(column.name, "") for _, cells in entries])
        notes += remarks
        for conditions, value in zip(of_rows, values, strict=True):
            conditions |= {} if value is None else {column.name: value}
    return Manifest([(*entry, own) for entry, own in zip(entries, of_rows, strict=True)], notes)


def _commented_out(lines: list[int]) -> tuple[str, ...]:
    more = like_more(len(lines))
    return (f"Line {lines[0]} of the manifest is commented out, and was skipped{more}.",) if lines else ()


@dataclass(frozen=True, kw_only=True)
class _Row:
    """What one line of a manifest asks of its file."""

    line: int
    family: str
    chip: str
    device: str
    options: ReadOptions
    conditions: dict[str, float]
    origin: dict[str, Any]

    def refused(self, problem: str) -> list[Take]:
        return [Take(chip=self.chip, device=self.device, sweep=None, problem=problem)]


def listed_families(
    manifest: Manifest, folder: Path, name: str, options: ReadOptions, workers: Workers
) -> list[Family]:
    """Read the listed files. Paths are absolute, or relative to `folder`."""
    rows: list[_Row] = []
    # Rows that pick different devices from one file read it once.
    by_file: dict[tuple[Path, ReadOptions], list[_Row]] = defaultdict(list)
    with_families = any("family" in cells for _, cells, _ in manifest.rows)
    comments = []
    for line, cells, conditions in manifest.rows:
        if re.match(r"#|//\s", cells.get("file", "")) and not _located(cells["file"], folder).exists():
            comments.append(line)
            continue
        family, chip, device = (clean_label(cells.get(label, "")) for label in ("family", "chip", "device"))
        if not (chip and device and (family or not with_families)):
            lacking = "chip" if not chip else "device" if not device else "family"
            raise Unreadable(f"line {line} gives no {lacking}. Fill it in every row.")
        try:
            given = read_options({key: text for key, text in cells.items() if key not in _LABELS})
        except InputError as error:
            raise Unreadable(f"line {line}: {error.message}") from None
        settings = replace(options, **{key: value for key, value in vars(given).items() if value is not None})
        origin = {label: text for label in ORIGIN_LABELS if (text := clean_label(cells.get(label, "")))}
        row = _Row(
            line=line,
            family=family or name,
            chip=chip,
            device=device,
            options=settings,
            conditions=conditions,
            origin=origin,
        )
        rows.append(row)
        if "file" in cells:
            by_file[_located(cells["file"], folder), replace(settings, **dict.fromkeys(_CHOICES))].append(row)
    read = read_each(_takes_by_line, [(path, own) for (path, _), own in by_file.items()], workers)
    found = {line: own for by_line in read for line, own in by_line.items()}
    listed_in: dict[str, list[Listed]] = defaultdict(list)
    for row in rows:
        no_file = f"Line {row.line} of the manifest gives no file. Fill it in."
        listed_in[row.family] += found.get(row.line) or row.refused(no_file)

    def family_of(name: str, members: list[Listed]) -> Family:
        takes, curves = (
            tuple(each for each in members if isinstance(each, kind)) for kind in (Take, CvCurve)
        )
        notes = (
            *manifest.notes,
            *_commented_out(comments),
            *(each for each in members if isinstance(each, str)),
        )
        return Family(name, cast(tuple[Take, ...], takes), notes, cast(tuple[CvCurve, ...], curves))

    return [family_of(*pair) for pair in listed_in.items()]


def _takes_by_line(file: FetchedFile, rows: list[_Row]) -> dict[int, Sequence[Listed]]:
    contents, found = None, dict[int, Sequence[Listed]]()
    for row in rows:
        try:
            with naming(file.path):
                contents = contents or file.contents(row.options)
                sweeps = as_stated(family_sweeps(contents, row.options), row.conditions, "manifest")
        except HoldsCapacitance:
            found[row.line] = _cv_curves(file, row)
        except InputError as error:
            found[row.line] = row.refused(error.message)
        else:
            found[row.line] = [
                Take(chip=row.chip, device=row.device, sweep=replace(sweep, **row.origin)) for sweep in sweeps
            ]
    return found


def _cv_curves(file: FetchedFile, row: _Row) -> list[Listed]:
    """A test structure is no device of the family. So its faults and its corrected sizes become notes."""
    try:
        with naming(file.path):
            curves = file.cv_curves(row.options)
    except InputError as error:
        return [f"A C-V sweep is left out. {error.message}"]
    own, label = curves[0].conditions, {"chip": readable_name(row.chip), "device": readable_name(row.device)}
    notes = list(curves[0].notes)
    differing = (
        name
        for name, value in row.conditions.items()
        if CONDITIONS[name].varies([getattr(own, name) or value, value])
    )
    if header := own.describe(differing):
        notes.append(f"The file states {header}, but the manifest's value is used.")
    stated: dict[str, Any] = label | {"conditions": replace(own, **row.conditions)}
    return [*(replace(curve, **stated) for curve in curves), *(f"{file.path}: {note}" for note in notes)]


def as_stated(sweeps: list[Sweep], stated: dict[str, Any], where: str) -> list[Sweep]:
    """Conditions from a manifest or a path override the file's. Of its several temperatures, they choose one."""
    if not stated:
        return sweeps

    def differs(sweep: Sweep, name: str) -> bool:
        own = getattr(sweep, name)
        return own is not None and CONDITIONS[name].varies([own, stated[name]])

    if "temperature" in stated and len(held := {sweep.temperature for sweep in sweeps}) > 1:
        sweeps = [sweep for sweep in sweeps if not differs(sweep, "temperature")]
        if not sweeps:
            raise Unreadable(
                f"no curve is at {stated['temperature']:g} K. In the {where}, leave the temperature out or give "
                f"one of {', '.join(f'{kelvins:g} K' for kelvins in sorted(filter(None, held)))}."
            )
    found = []
    for sweep in sweeps:
        own = sweep.conditions.describe(name for name in stated if differs(sweep, name))
        notes = [f"The file states {own}, but the {where}'s value is used."] if own else []
        found.append(replace(sweep, **stated, notes=(*sweep.notes, *notes)))
    return found


def _located(text: str, folder: Path) -> Path:
    """The file that a cell names, also where it was written on Windows or macOS."""
    text = text.strip("\"'")
    if os.path.exists(exact := folder / os.path.expanduser(text)):
        return exact
    windows = PureWindowsPath(text)
    if os.path.exists(turned := folder / text.replace("\\", "/")):
        return turned
    # Another computer's drive is not here, but the folder may have been copied whole, with its manifest.
    parts = windows.parts[1:] if windows.anchor else windows.parts
    starts = range(len(parts)) if windows.drive else [] if windows.anchor else [0]
    for start in starts:
        # A bare name could be any chip's file, unless the manifest's folder is the one that held it.
        is_bare = windows.drive and 0 < start == len(parts) - 1
        if is_bare and _folded(parts[-2]) != _folded(folder.resolve().name):
            break
        if found := _in_any_case(folder, parts[start:]):
            return found
    return Path(text) if windows.drive else turned


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> Path | None:
    for part in parts:
        if not os.path.exists(folder / part):
            try:
                matches = [entry for entry in os.listdir(folder) if _folded(entry) == _folded(part)]
            except (OSError, ValueError):
                return None
            if len(matches) != 1:
                return None
            part = matches[0]
        folder /= part
    return folder
