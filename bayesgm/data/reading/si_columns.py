"""From a table's columns to voltages relative to the source and currents, in SI units."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ...support.arrays import Array, Index, Mask
from ...support.units import SURELY_KELVIN
from ..conditions import Size
from ..measurement import STEADY, SYMBOLS
from ..parsing.cells import cell_unit, to_numbers
from ..parsing.column_names import TERMINALS
from ..parsing.table import Table, Unreadable
from ..parsing.unit_words import is_per_size, plain, unit_power
from ..read_options import ReadOptions
from .column_roles import ColumnGroup, group_columns
from .named_columns import NamedColumn, titles

_BASES = {"current": "A", "gm": "S", "gds": "S", "gmb": "S", "temperature": ""}
# Beyond these, numbers without a unit are more likely to be millivolts or milliamperes.
_PLAUSIBLE = {"V": 100.0, "A": 1.0}
_AT_LIMIT = 0.005
_SYMBOLS = {"current": "I_D", "gm": "g_m", "gds": "g_ds", "gmb": "g_mb", "temperature": "temperature"}


@dataclass(frozen=True)
class ColumnUse:
    """How a column was read. `role` and `unit` are None for one that is not used."""

    name: str
    role: str | None = None
    unit: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SiColumns:
    """Arrays of one length, named as in `Curve`, before they are split into curves.

    `grounded` says that the voltages are against ground, and that nothing gives the source's potential.
    """

    arrays: dict[str, Array]
    run: str = ""
    clipped: Mask | None = None
    grounded: bool = False
    size: Size | None = None

    def rows(self, index: Index | slice) -> "SiColumns":
        arrays = {name: values[index] for name, values in self.arrays.items()}
        clipped = None if self.clipped is None else self.clipped[index]
        return replace(self, arrays=arrays, clipped=clipped)


@dataclass(kw_only=True)
class _Converter:
    """Reads each column of a table once, and records how."""

    table: Table
    options: ReadOptions
    si: bool
    notes: list[str]
    groups: list[ColumnGroup]
    uses: dict[int, ColumnUse] = field(default_factory=dict)
    values: dict[int, Array] = field(default_factory=dict)
    assumed: set[str] = field(default_factory=set)

    def read(self, found: NamedColumn, role: str) -> Array:
        if found.place not in self.values:
            base = _BASES.get(role, "V")
            numbers = to_numbers(self.table, found.column, base, self.options.decimal)
            self.notes += numbers.notes
            if role == "temperature":
                values, unit = self._kelvin(found, numbers.values)
            else:
                values, unit = self._scaled(found, base, numbers.values, numbers.in_si)
            self.values[found.place] = values
            symbol = _SYMBOLS.get(role) or f"V_{found.name.quantity.upper()}"
            self.uses[found.place] = ColumnUse(found.title, symbol, unit)
        return self.values[found.place]

    def _scaled(self, found: NamedColumn, base: str, values: Array, in_si: Mask | None) -> tuple[Array, str]:
        given = {"V": ("--v-unit", self.options.v_unit), "A": ("--i-unit", self.options.i_unit)}
        flag, option = given.get(base, ("", None))
        unit = found.unit
        if in_si is not None and in_si.any():
            bare = ~in_si & (np.abs(values) > 0)
            if not bare.any():
                return values, f"{base}, from the cells"
            if not (unit or option or cell_unit(found.column)[-1:].upper() != base):
                raise Unreadable(
                    f"only some cells of {found.title!r} carry a unit. Give {flag} for the rest."
                )
        power = unit_power(unit, base) if unit else None
        if power is None and option:
            if unit and len({one.unit for one in self._without_unit(base)}) > 1:
                raise Unreadable(
                    f"the unit {unit!r} of {found.title!r} is not understood. {self._remedy(base, flag)}"
                )
            if is_per_size(unit):
                self.notes.append(
                    f"{found.title!r} is a density, so the results are those of a device of unit size."
                )
            unit, power = option, unit_power(option, base)
        elif power is not None and option and power != unit_power(option, base):
            self.notes.append(
                f"Column {found.title!r} states its unit, {unit}, so {flag} is not applied to it."
            )
        if power is None and unit:
            if base == "S":
                self.notes.append(f"Column {found.title!r} is not in siemens and was skipped.")
                return np.full(len(values), np.nan), unit
            cause = "is per size" if is_per_size(unit) else f"is not a known multiple of {base}"
            garbled = "" if unit.isascii() else " If it is garbled, give --encoding."
            raise Unreadable(
                f"the unit {unit!r} of {found.title!r} {cause}. {self._remedy(base, flag)}{garbled}"
            )
        if power is None:
            self._check_plausible(found, base, values, flag)
            return values, base
        scaled = values / 10.0**-power if power < 0 else values * 10.0**power
        return (scaled if in_si is None else np.where(in_si, values, scaled)), plain(unit).replace("μ", "µ")

    def _without_unit(self, base: str) -> list[NamedColumn]:
        """The columns to which the option for `base` would apply."""
        used = {
            one.place: one
            for group in self.groups
            for role, one in group.columns.items()
            if _BASES.get(role, "V") == base
        }
        return [one for one in used.values() if unit_power(one.unit or cell_unit(one.column), base) is None]

    def _remedy(self, base: str, flag: str) -> str:
        """An option is for all columns without a unit, so it is advised only where they are of one kind."""
        columns = self._without_unit(base)
        if len({one.unit for one in columns}) > 1:
            choice = ", or choose one with --i-column" if base == "A" else ""
            return f"Write a unit such as (m{base}) into each of {titles(columns)}{choice}."
        if len({one.name.quantity for one in columns}) > 1:
            return (
                f"Write a unit such as (m{base}) into each of {titles(columns)}. Only if all have the same, "
                f"give {flag}."
            )
        return f"Give {flag}, such as m{base} or {base}."

    def _check_plausible(self, found: NamedColumn, base: str, values: Array, flag: str) -> None:
        if self.si or base == "S":
            return
        self.assumed.add(base)
        # A unit that follows no number, as in "# current in mA", is about a column.
        preamble = plain("\n".join(self.table.preamble[-50:]))
        if mention := re.search(rf"(?<![\w.])(?<![\d.]\s)[munpμ]{base}\b", preamble):
            raise Unreadable(
                f"{found.title!r} has no unit, but the text above mentions {mention[0]}. {self._remedy(base, flag)}"
            )
        large = np.abs(values) > _PLAUSIBLE[base]
        # One wild reading is a spike, which screening sets aside.
        if large.sum() > 1:
            raise Unreadable(
                f"{found.title!r} has no unit and reaches {np.abs(values[large]).max():.4g}, which is a lot "
                f"in {base}. {self._remedy(base, flag)}"
            )

    def _kelvin(self, found: NamedColumn, values: Array) -> tuple[Array, str]:
        unit = plain(found.unit or cell_unit(found.column)).lower().removeprefix("deg").strip("° ")
        if unit in ("c", "celsius"):
            return values + 273.15, "°C"
        if unit in ("k", "kelvin") or (not unit and not (values < SURELY_KELVIN).any()):
            return values, "K"
        self.notes.append(f"Column {found.title!r} is not marked as K or °C and was skipped.")
        return np.full(len(values), np.nan), unit


def si_columns(
    table: Table, options: ReadOptions, si: bool
) -> tuple[list[SiColumns], list[ColumnUse], list[str]]:
    """The signals of each group of columns, how each column was read, and notes."""
    groups, notes = group_columns(table, options)
    converter = _Converter(table=table, options=options, si=si, notes=[*table.notes, *notes], groups=groups)
    signals = [_signals(group, converter) for group in groups]
    numbered = len(groups) > 1 and all(group.run.removeprefix("column ").isdecimal() for group in groups)
    if numbered and len(set(map(_held_levels, signals))) == len(signals):
        # The groups are the steps of a bias, not devices.
        signals = [replace(one, run=table.run) for one in signals]
    if units := [word for base, word in (("V", "volts"), ("A", "amperes")) if base in converter.assumed]:
        converter.notes.append(f"Numbers without a unit were taken as {' and '.join(units)}.")
    uses = [
        converter.uses.get(place) or ColumnUse(column.name or f"column {place}")
        for place, column in enumerate(table.columns, 1)
    ]
    return signals, uses, converter.notes


def _held_levels(signals: SiColumns) -> tuple[float, ...]:
    known = (values[np.isfinite(values)] for name, values in signals.arrays.items() if name in SYMBOLS)
    return tuple(round(float(v.mean()), 2) for v in known if len(v) and np.ptp(v) <= STEADY)


def _signals(group: ColumnGroup, converter: _Converter) -> SiColumns:
    table, options = converter.table, converter.options
    read = {role: converter.read(found, role) for role, found in group.columns.items()}
    size = len(read["current"])
    if any(len(values) != size for values in read.values()):
        both = " and ".join(repr(found.title) for found in group.columns.values())
        raise Unreadable(f"{both} differ in length. Give --v-column and --i-column.")
    stated = table.fixed | {k: v for found in group.columns.values() for k, v in found.name.biases}
    voltages = {
        TERMINALS[name]: (name, np.full(size, level)) for name, level in stated.items() if name in TERMINALS
    }
    for role, found in group.columns.items():
        if found.name.quantity in TERMINALS and (role in ("gate", "drain") or np.isfinite(read[role]).any()):
            voltages[role] = (found.name.quantity, read[role])
    arrays = _relative(voltages, options.source_voltage)
    arrays["i_d"] = -read["current"] if group.columns["current"].name.quantity == "i_sd" else read["current"]
    if "temperature" in stated:
        arrays["temperature"] = np.full(size, stated["temperature"])
    for name in ("gm", "gds", "gmb", "temperature"):
        if name in read and np.isfinite(read[name]).any():
            arrays[name] = read[name]
    against_ground = any(name in ("g", "d") for name, _ in voltages.values())
    grounded = against_ground and "source" not in voltages and options.source_voltage is None
    run = " ".join(filter(None, (table.run, group.run)))
    clipped = _clipped(table, arrays["i_d"])
    return SiColumns(arrays=arrays, run=run, clipped=clipped, grounded=grounded, size=table.size)


def _clipped(table: Table, current: Array) -> Mask | None:
    """The readings that the file marks, or that stop at the limit which it states."""
    if table.clipped is not None or (limit := table.fixed.get("limit")) is None:
        return table.clipped
    excess = np.abs(current) / limit - 1
    at_limit = np.abs(excess) < _AT_LIMIT
    return at_limit if at_limit.sum() > 1 and not (excess > _AT_LIMIT).any() else None


def _relative(voltages: dict[str, tuple[str, Array]], source_voltage: float | None) -> dict[str, Array]:
    """V_GS, V_DS and V_SB, from voltages against ground, the source or the body."""
    source: Array | float = voltages["source"][1] if "source" in voltages else 0.0
    if source_voltage is not None:
        source = source_voltage
    # Whoever gives the source's potential for a column called V_GS says that it is against ground.
    against_ground = any(name in ("g", "d") for name, _ in voltages.values())
    relabelled = source_voltage if source_voltage and not against_ground else 0.0
    arrays = {}
    if "body" in voltages:
        name, values = voltages["body"]
        arrays["v_sb"] = {"b": source - values, "bs": -values, "sb": values}[name] + 0.0
    for role, key in (("gate", "v_gs"), ("drain", "v_ds")):
        if role not in voltages:
            continue
        name, values = voltages[role]
        if len(name) == 1:
            arrays[key] = values - source
        elif name[1] == "b":
            arrays[key] = values - arrays.get("v_sb", source)
        else:
            arrays[key] = 0.0 - values if name[0] == "s" else values - relabelled
    return arrays
