"""Gathering families from a folder, a manifest, a long table or a DataFrame."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, Unpack

from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.text import readable_name
from ...support.workers import ALONE, Workers
from ..family import Family
from ..formats import dataframe
from ..parsing.decoding import read_bytes
from ..parsing.table import listed
from ..parsing.unit_words import plain
from ..read_options import ReadingKeywords, ReadOptions, read_options, refuse_in_memory
from ..reading.file_contents import load, naming
from ..sweep import is_output
from .folders import folder_families, manifest_in
from .identities import with_distinct_names
from .in_memory import SweepsByDevice, mapping_family
from .long_table import table_families
from .manifest import frame_manifest, listed_families, manifest_of

if TYPE_CHECKING:
    import pandas as pd

FamilyData: TypeAlias = "StrPath | pd.DataFrame | SweepsByDevice"


def read_families(
    data: FamilyData,
    *,
    layout: str | None = None,
    workers: Workers = ALONE,
    **options: Unpack[ReadingKeywords],
) -> list[Family]:
    """Read the sweeps of one or more families. A file that cannot be read becomes a take with a `problem`.

    Parameters
    ----------
    data
        A folder of ``<chip>/<device>.*`` or of ``<family>/<chip>/<device>.*``; a manifest with the columns
        ``file``, ``chip`` and ``device``; or a long table with ``chip`` and ``device`` beside the readings.
        A manifest or a long table may be a DataFrame. Or ``{(chip, device): Sweep}``.
    layout
        The pattern of a folder's paths, where it is another.
    workers
        Where the files of a folder or a manifest are read.
    options
        Those of `read_sweep`, for every file. A manifest's own cells go before them.
    """
    settings = read_options(options)
    if layout is not None and not (isinstance(data, str | os.PathLike) and os.path.isdir(data)):
        raise InputError(
            "--layout describes a folder, and the data are not one. Check the path, or leave it out."
        )
    if isinstance(data, str | os.PathLike):
        source = os.fspath(data)
        with naming(source):
            families = _from_path(Path(data), settings, workers, layout) if source else []
    elif isinstance(data, Mapping):
        refuse_in_memory(options)
        source, families = "The mapping", [mapping_family(data)]
    elif hasattr(data, "columns") and hasattr(data, "iloc"):
        source = "DataFrame"
        with naming(source):
            families = _from_frame(data, settings, workers)
    else:
        raise InputError(
            f"A {type(data).__name__} is not data to fit. Give a folder, a file, a DataFrame or a dict of sweeps."
        )
    takes = [take for family in families for take in family.takes]
    if idle := next((family for family in families if not family.takes), None):
        raise InputError(f"{source}: lists only C-V sweeps for {idle.name}. List its sweeps of current too.")
    if not takes:
        raise InputError(f"{source!r} holds no sweeps. Give a folder of <chip>/<device>.csv, or a manifest.")
    if all(take.sweep is None for take in takes):
        fault = f"{source}: no sweep could be read. The first fault: {takes[0].problem}"
        raise InputError("\n".join([fault, *families[0].notes]))
    if all(is_output(take.sweep) for take in takes if take.sweep):
        faults = [f"The first fault: {take.problem}" for take in takes if take.problem][:1]
        cause = (
            f"{source}: only output curves were read. Each device also needs a sweep of V_GS in saturation."
        )
        raise InputError("\n".join([cause, *faults, *families[0].notes]))
    families = list(map(_with_readable_names, families))
    named_alike = _near_twins("families", {family.name for family in families})
    named = []
    for family in map(with_distinct_names, families):
        chips_alike = _near_twins("chips", {take.chip for take in family.takes})
        named.append(replace(family, notes=family.notes + named_alike + chips_alike))
    return named


def _with_readable_names(family: Family) -> Family:
    takes = (replace(t, chip=readable_name(t.chip), device=readable_name(t.device)) for t in family.takes)
    return replace(family, name=readable_name(family.name), takes=tuple(takes))


def _near_twins(what: str, names: set[str]) -> tuple[str, ...]:
    """A slip of the shift key would make one chip or family count as two."""
    spellings: dict[str, set[str]] = defaultdict(set)
    for name in names:
        spellings[plain(name).casefold().replace(" ", "").rstrip(".")].add(name)
    return tuple(
        f"The {what} {listed(sorted(alike))} are taken as different. If they are one, spell them alike."
        for _, alike in sorted(spellings.items())
        if len(alike) > 1
    )


def _from_path(path: Path, options: ReadOptions, workers: Workers, layout: str | None = None) -> list[Family]:
    if os.path.isdir(path):
        if layout is not None or (inner := manifest_in(path, options)) is None:
            return folder_families(path, options, layout, workers)
        note = f"Followed {inner.name}. Files that it does not list were not read."
        return [replace(one, notes=(note, *one.notes)) for one in _from_path(inner, options, workers)]
    data = read_bytes(path)
    name = path.resolve().parent.name if path.stem.lower() == "manifest" else path.stem
    if manifest := manifest_of(data, options):
        return listed_families(manifest, path.parent, name or "family", options, workers)
    document, sha256 = load(data, options)
    return table_families(document, str(path), name or "family", sha256, options)


def _from_frame(data: pd.DataFrame, options: ReadOptions, workers: Workers) -> list[Family]:
    document = dataframe.read(data)
    if manifest := frame_manifest(document.tables[0]):
        return listed_families(manifest, Path(), "family", options, workers)
    return table_families(document, "DataFrame", "family", dataframe.digest(document), options)
