"""C-V sweeps: tables in which a column is in farads."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ...support.units import parse_quantity
from ..capacitance import C_DB, C_GC, C_GG, CvCurve
from ..measurement import STEADY
from ..parsing.cells import to_numbers
from ..parsing.column_names import TERMINALS, parse_name, squeezed
from ..parsing.table import Column, Document, NoSweep, Table, Unreadable
from ..parsing.unit_words import plain, unit_power
from ..read_options import ReadOptions

_SPELLINGS = {
    C_GG: "cgg cg cgate cgsdb cgdsb ciss c cp cm cap capacitance gatecapacitance",
    C_GC: "cgc cgsd cgds cgch",
    C_DB: "cbd cdb cbs csb cj cjd cjs junctioncapacitance",
    None: "cox cgs cgd cgb cds crss coss cs",
}
_KINDS = {spelling: kind for kind, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_TITLE = re.compile(r"(.*?)(?:[\s_/,]*[(\[]([^()\[\]]*)[)\]]?|[\s_/,]+(?:in )?(\w?F|\w*[Ff]arads?|[afpn]f))?")
_FARADS = re.compile(r"([afpnuμ]?)(?:f|farads?)", re.IGNORECASE)
_POWERS = {"": 0, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15, "a": -18}
# No transistor has more farads, so larger numbers have a unit that is not stated.
_MOST_FARADS, _MOST_VOLTS = 1e-6, 100.0


class HoldsCapacitance(NoSweep):
    """The file has C-V sweeps in place of currents."""


def refuse_capacitance(document: Document, options: ReadOptions) -> None:
    columns = [column for table in document.tables for column in table.columns]
    has_current = options.i_column or any(
        parse_name(c.name).quantity in ("i_d", "i_sd", "current") for c in columns
    )
    if not has_current and any(map(_is_capacitance, columns)):
        raise HoldsCapacitance(
            "it holds a C-V sweep, and no current. List it in a manifest, beside the sweeps."
        )


def cv_curves(document: Document, source: str, sha256: str | None, options: ReadOptions) -> list[CvCurve]:
    """One for each column of capacitance, from the first table that has any."""
    first, *others = (table for table in document.tables if any(map(_is_capacitance, table.columns)))
    columns = [column for column in first.columns if _is_capacitance(column)]
    known = {column: kind for column in columns if (kind := _kind(column))}
    if not known:
        raise Unreadable(
            f"{columns[0].name!r} is not a capacitance that the fit uses. Name the column C_gg (gate to all other "
            "pins), C_gc (gate to source and drain) or C_db (drain to body)."
        )
    notes = [
        *document.notes,
        *(f"The column {each.name!r} is not used." for each in columns if each not in known),
    ]
    notes += [f"Took the first of {1 + len(others)} tables of capacitance."] * bool(others)
    volts, area, perimeter = _swept_voltage(first, options), _stated(document, "AD"), _stated(document, "PD")
    curves = []
    for column, kind in known.items():
        farads = _farads(first, column, options)
        kept = np.isfinite(volts) & np.isfinite(farads)
        curves.append(
            CvCurve(
                source=source,
                sha256=sha256,
                kind=kind,
                v=volts[kept],
                c=farads[kept],
                conditions=replace(document.conditions, multiplier=_stated(document, "M")),
                fingers=_stated(document, "NF") or 1.0,
                drain=(area, perimeter) if area and perimeter else None,
                simulated=document.simulated,
                notes=tuple(notes),
            )
        )
    return curves


def _name_and_unit(column: Column) -> tuple[str, str]:
    # A header such as "V,C (pF)" is taken for a row of units.
    title = column.name or ("C " * bool(_FARADS.fullmatch(column.unit)) + column.unit)
    match = _TITLE.fullmatch(plain(title[:200]).replace("\n", " "))
    assert match
    return squeezed(match[1]), (
        match[2] or match[3] or plain(column.name and column.unit).strip("()[]")
    ).strip()


def _is_capacitance(column: Column) -> bool:
    """A single letter needs a unit, and a bare F may be Fahrenheit."""
    name, unit = _name_and_unit(column)
    in_farads = bool(_FARADS.fullmatch(unit))
    return (in_farads and (len(unit) > 1 or name in _KINDS)) or (name in _KINDS and len(name) > 2)


def _kind(column: Column) -> str | None:
    return _KINDS.get(_name_and_unit(column)[0])


def _farads(table: Table, column: Column, options: ReadOptions) -> Array:
    unit, values = _name_and_unit(column)[1], to_numbers(table, column, "", options.decimal).values
    prefix = _FARADS.fullmatch(unit or "F")
    if prefix is None:
        raise Unreadable(
            f"the unit {unit!r} of {column.name!r} is not a multiple of F. Give the whole capacitance."
        )
    values = values * 10.0 ** _POWERS[prefix[1].lower()]
    if not np.isfinite(values).any():
        raise Unreadable(f"{column.name!r} holds no numbers. Check the file.")
    if np.nanmedian(np.abs(values)) > _MOST_FARADS:
        raise Unreadable(
            f"{column.name!r} is far too large in {unit or 'F'}. State its unit, as in 'C_gg (pF)'."
        )
    # Some simulators give a capacitance between two pins as a negative derivative.
    return -values if np.nanmedian(values) < 0 else values


def _swept_voltage(table: Table, options: ReadOptions) -> Array:
    """The one that varies. The others must be zero, because the fit takes the source, drain and body as joined."""
    held, swept = {name: level for name, level in table.fixed.items() if name in TERMINALS}, []
    for column in (column for column in table.columns if not _is_capacitance(column)):
        name = parse_name(column.name)
        unit = name.unit or column.unit or options.v_unit or "V"
        is_named = name.quantity in (*TERMINALS, "voltage") or squeezed(column.name) in (
            "bias",
            "vbias",
            "dcbias",
        )
        if (power := unit_power(unit, "V")) is not None and (is_named or name.unit or column.unit):
            numbers = to_numbers(table, column, "V", options.decimal)
            values = (
                np.where(False if numbers.in_si is None else numbers.in_si, 1, 10.0**power) * numbers.values
            )
            known = values[np.isfinite(values)]
            if len(known) and np.ptp(known) > STEADY:
                swept.append(values)
            elif len(known):
                held[name.quantity] = float(known[0])
    if len(swept) != 1:
        raise Unreadable(
            f"a C-V sweep needs one voltage that varies, and it has {len(swept)}. Keep one such column, named like "
            "'V_GS (V)'."
        )
    if biased := [name for name, level in held.items() if abs(level) > STEADY]:
        raise Unreadable(
            f"it was measured at V_{biased[0].upper()} = {held[biased[0]]:g} V. Measure with that at 0 V."
        )
    if np.nanmax(np.abs(swept[0])) > _MOST_VOLTS:
        raise Unreadable("its voltage is far too large in volts. State the unit, as in 'V_GS (mV)'.")
    return swept[0]


def _stated(document: Document, name: str) -> float | None:
    """A positive value of the header, under its name in SPICE."""
    with suppress(InputError):
        value = parse_quantity(document.metadata.get(f"MAIN.{name}", document.metadata.get(name, "")).lower())
        return value if value > 0 else None
    return None
