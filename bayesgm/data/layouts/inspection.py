"""What is read from a file and how, for a person to check before a fit."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from ...support.disk.files import StrPath
from ..conditions import Size
from ..formats import plain_text
from ..measurement import KINDS, SYMBOLS, Curve, Measurement
from ..parsing.decoding import read_bytes
from ..parsing.table import NoSweep, Unreadable
from ..read_options import ReadingKeywords, read_options
from ..reading.file_contents import contents_of, load, naming
from ..reading.select_curve import as_sweep, narrowed, saturated
from ..reading.si_columns import ColumnUse
from ..screening.repeats import Average
from ..screening.screen import ScreenedSweep, UnusableSweep, check_screening, screen
from ..sweep import Sweep
from .manifest import manifest_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection:
    """`chosen` is the number, from 1, of the curve that the g_m-I fits take. `problem` is why they cannot."""

    measurement: Measurement
    columns: tuple[ColumnUse, ...]
    chosen: int | None = None
    sweep: Sweep | None = None
    screened: ScreenedSweep | None = None
    problem: str | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.measurement.notes if self.sweep is None else self.sweep.notes

    def to_dict(self) -> dict[str, Any]:
        whole, screened = self.measurement, self.screened
        facts = ("source", "format", "sha256", "width", "length", "temperature", "polarity", "simulated")
        return {name: getattr(whole, name) for name in facts} | {
            "metadata": whole.metadata,
            "columns": [asdict(column) for column in self.columns],
            "curves": [
                _curve_dict(number, curve, whole.conditions.geometry)
                for number, curve in enumerate(whole.curves, 1)
            ],
            "chosen": self.chosen,
            "screening": screened
            and {
                "points": len(screened.i),
                "window": list(screened.window),
                "forced": screened.forced,
                "polarity": screened.polarity,
                "floor": float(screened.floor),
                "set_aside": [part.to_dict() for part in screened.set_aside],
                "flags": list(screened.flags),
            },
            "problem": self.problem,
            "notes": list(self.notes),
        }


def extremes(values: np.ndarray) -> list[float] | None:
    """The least and the greatest of the values that are known."""
    known = values[np.isfinite(values)]
    return [float(known.min()), float(known.max())] if len(known) else None


def _curve_dict(number: int, curve: Curve, size: Size) -> dict[str, Any]:
    ranges = {name: extremes(getattr(curve, name)) for name in (*SYMBOLS, "i_d")}
    return {
        "number": number,
        "kind": KINDS[curve.swept],
        "run": curve.run or None,
        "points": len(curve),
        "temperature": curve.temperature,
        **dict(zip(("width", "length"), curve.size or size, strict=True)),
        **ranges,
        "v_sb": ranges["v_sb"] if curve.body_known else None,
    }


def inspect_file(
    path: StrPath,
    *,
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    **options: Unpack[ReadingKeywords],
) -> Inspection:
    """Read a file as the fits would, and screen the curve that they would take."""
    check_screening(i_min, i_max, average)
    settings = read_options(options)
    source = os.fspath(path)
    with naming(path):
        data = read_bytes(path)
        if manifest_of(data, settings):
            raise Unreadable(
                "it is a manifest. Inspect a file that it lists, or give it to `bayesgm fit-family`."
            )
        document, sha256 = load(data, settings)
        try:
            contents = contents_of(document, source, sha256, settings)
        except NoSweep as error:
            if document.format == plain_text.FORMAT or settings.v_column or settings.i_column:
                raise
            # An instrument's file is worth showing even where it measured something else.
            empty = Measurement(source, document.format, (), sha256=sha256, metadata=document.metadata)
            names = dict.fromkeys(column.name for table in document.tables for column in table.columns)
            return Inspection(measurement=empty, columns=tuple(map(ColumnUse, names)), problem=error.message)
        found = partial(Inspection, measurement=contents.measurement, columns=contents.columns)
        curves = contents.measurement.curves
        candidates = narrowed(curves, settings)
        try:
            curve = saturated(candidates)
        except Unreadable as error:
            # The list of curves is what the user needs in order to choose.
            return found(problem=error.message)
        sweep = as_sweep(contents, curve, settings)
    chosen = next(k for k, one in enumerate(curves, 1) if one.v_gs is curve.v_gs and one.i_d is curve.i_d)
    try:
        screened = screen(sweep, i_min=i_min, i_max=i_max, average=average)
    except UnusableSweep as error:
        return found(chosen=chosen, sweep=sweep, problem=error.reason)
    return found(chosen=chosen, sweep=sweep, screened=screened)
