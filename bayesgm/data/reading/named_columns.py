"""A table's columns, with what their names and units say."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from ..parsing.cells import cell_unit
from ..parsing.column_names import TERMINALS, ColumnName, parse_name
from ..parsing.table import Column, Table, listed
from ..parsing.unit_words import unit_power

ROLES = TERMINALS | {"i_d": "current", "i_sd": "current"}
ROLES |= {name: name for name in ("gm", "gds", "gmb", "temperature")}
_DEFAULT_QUANTITY = {"gate": "g", "current": "i_d", "drain": "d", "body": "b"}
# The roles that a sweep needs: their words in a message, and the option that names their column.
MEANINGS = {"gate": ("gate voltage", "--v-column"), "current": ("drain current", "--i-column")}
_MANGLED_UNIT = re.compile(r"(?<=[^_.])([_.]+)[a-z]?[AV][_.]$")
CHANNEL = re.compile(r"(smu|ch|channel|unit)?[\dab]?")


@dataclass(frozen=True, eq=False)
class NamedColumn:
    """A column, its place counted from 1, and what its name says."""

    column: Column
    place: int
    name: ColumnName

    @property
    def title(self) -> str:
        return self.column.name or f"column {self.place}"

    @property
    def unit(self) -> str:
        return self.name.unit or self.column.unit

    @property
    def group(self) -> frozenset[str]:
        return frozenset(word.lower() for word in self.name.group)

    def meaning(self, quantity: str) -> "NamedColumn":
        return replace(self, name=replace(self.name, quantity=quantity))

    def as_role(self, role: str) -> "NamedColumn":
        """The column in a role. Its name's own quantity stays, where that has the role."""
        return self if ROLES.get(self.name.quantity) == role else self.meaning(_DEFAULT_QUANTITY[role])


Roles = dict[str, list[NamedColumn]]


def titles(columns: list[NamedColumn], most: int = 8) -> str:
    return listed([one.title for one in columns], most)


def named_columns(table: Table) -> list[NamedColumn]:
    found = [_understood(column, place) for place, column in enumerate(table.columns, 1)]
    names = {column.name for column in table.columns}
    found = [_as_device_a(one) if one.column.name[:-1] + "B" in names else one for one in found]
    return _with_x_and_y(_with_lost_prefixes(found))


def _with_lost_prefixes(found: list[NamedColumn]) -> list[NamedColumn]:
    """MATLAB makes ``Id__A_`` of ``Id (µA)``. The lost letter shows beside a name such as ``Vg_V_``."""
    joints = {one.place: len(end[1]) for one in found if (end := _MANGLED_UNIT.search(one.column.name))}
    usual = min(joints.values(), default=0)
    return [
        replace(one, name=replace(one.name, unit=f"?{one.unit}"))
        if joints.get(one.place, 0) > usual and one.unit in ("A", "V")
        else one
        for one in found
    ]


def _understood(column: Column, place: int) -> NamedColumn:
    name = parse_name(column.name)
    if column.quantity:
        name = ColumnName(quantity=column.quantity, unit=name.unit)
    elif not name.quantity:
        unit = name.unit or column.unit or cell_unit(column)
        if unit_power(unit, "A") is not None:
            name = replace(name, quantity="current")
        elif unit_power(unit, "V") is not None and not name.biases:
            name = replace(name, quantity="voltage")
    return NamedColumn(column, place, name)


def _with_x_and_y(found: list[NamedColumn]) -> list[NamedColumn]:
    """Understand pairs such as ``/M0/D (vds=1) X`` and ``/M0/D (vds=1) Y``. The name is that of Y."""
    found = list(found)
    for first, second in pairwise(found.copy()):
        x, y = (first, second) if first.column.name.endswith(" X") else (second, first)
        if x.column.name.endswith(" X") and y.column.name == x.column.name[:-1] + "Y":
            name = parse_name(y.column.name[:-2])
            gate_is_held = any(TERMINALS[bias] == "gate" for bias, _ in name.biases)
            swept = "other" if ROLES.get(name.quantity) != "current" else "ds" if gate_is_held else "voltage"
            found[x.place - 1] = replace(x, name=replace(name, quantity=swept, unit=""))
            found[y.place - 1] = replace(y, name=name)
    return found


def _as_device_a(one: NamedColumn) -> NamedColumn:
    """Beside ``Id_B``, the A of ``Id_A`` is no ampere."""
    unit = one.name.unit
    if not (unit.endswith("A") and one.column.name.endswith(unit)):
        return one
    return replace(one, name=replace(one.name, unit="", group=(*one.name.group, unit)))


def measured(columns: list[NamedColumn]) -> list[NamedColumn]:
    """Readings go before the values that were set."""
    return [one for one in columns if not one.name.fallback] or columns
