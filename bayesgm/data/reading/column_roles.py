"""Deciding which columns of a table are the gate voltage, the drain current and the other biases."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..parsing.cells import cell_unit, is_number, to_numbers
from ..parsing.column_names import TERMINALS, ColumnName, label_of, parse_name, squeezed, unit_power
from ..parsing.table import Column, NoSweep, Table, Unreadable, listed
from ..read_options import ReadOptions

_ROLES = TERMINALS | {"i_d": "current", "i_sd": "current"}
_ROLES |= {name: name for name in ("gm", "gds", "gmb", "temperature")}
_OPTIONS = {"gate": "v_column", "current": "i_column", "drain": "vd_column", "body": "vb_column"}
_DEFAULT_QUANTITY = {"gate": "g", "current": "i_d", "drain": "d", "body": "b"}
_CHANNEL = re.compile(r"(smu|ch|channel|unit)?[\dab]?")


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


@dataclass(frozen=True, eq=False)
class ColumnGroup:
    """The columns of one device or bias, by role."""

    run: str
    columns: dict[str, NamedColumn]


def group_columns(table: Table, options: ReadOptions) -> tuple[list[ColumnGroup], list[str]]:
    """One group for each device or bias that the table holds side by side, and notes on what was assumed."""
    found = [_understood(column, place) for place, column in enumerate(table.columns, 1)]
    titles = {column.name for column in table.columns}
    found = [_as_device_a(one) if one.column.name[:-1] + "B" in titles else one for one in found]
    notes: list[str] = []
    roles: dict[str, list[NamedColumn]] = {}
    for role, option in _OPTIONS.items():
        if (wanted := getattr(options, option)) is not None:
            roles[role] = [_as_role(one, role) for one in _named(found, wanted, option)]
    taken = {one.place for chosen in roles.values() for one in chosen}
    given = set(roles)
    free = [one for one in found if one.place not in taken and not label_of(one.column.name)]
    for one in free:
        role = _ROLES.get(one.name.quantity, "")
        if role and role not in given and not _is_row_number(one, free):
            roles.setdefault(role, []).append(one)
    _add_unspecific(roles, free, notes)
    if not table.named and not ("gate" in roles and "current" in roles):
        _add_unnamed(roles, table, free, options, notes)
    _add_devices(roles, free, notes)
    if "current" not in roles or not {"gate", "drain", "body"} & set(roles):
        raise _not_found(roles, found)
    return _paired({role: _measured(columns) for role, columns in roles.items()}, notes), notes


def _understood(column: Column, place: int) -> NamedColumn:
    name = parse_name(column.name)
    if not name.quantity:
        unit = name.unit or column.unit or cell_unit(column)
        if unit_power(unit, "A") is not None:
            name = replace(name, quantity="current")
        elif unit_power(unit, "V") is not None and not name.biases:
            name = replace(name, quantity="voltage")
    return NamedColumn(column, place, name)


def _as_device_a(one: NamedColumn) -> NamedColumn:
    """Beside ``Id_B``, the A of ``Id_A`` is no ampere."""
    if one.name.unit != "A" or not one.column.name.endswith("A"):
        return one
    return replace(one, name=replace(one.name, unit="", group=(*one.name.group, "A")))


def _named(found: list[NamedColumn], wanted: str, option: str) -> list[NamedColumn]:
    key = squeezed(wanted)
    for matches in (
        [one for one in found if one.column.name == wanted],
        [one for one in found if wanted == str(one.place)],
        [one for one in found if key and squeezed(one.column.name) == key],
        [one for one in found if key and key + squeezed(one.name.unit) == squeezed(one.column.name)],
    ):
        if matches:
            return matches
    raise NoSweep(
        f"it has no column {wanted!r}. Give --{option.replace('_', '-')} one of "
        f"{listed([one.title for one in found], 12)}, or its number."
    )


def _as_role(one: NamedColumn, role: str) -> NamedColumn:
    return one if _ROLES.get(one.name.quantity) == role else one.meaning(_DEFAULT_QUANTITY[role])


def _is_row_number(one: NamedColumn, found: list[NamedColumn]) -> bool:
    """A column ``ID`` that counts or names the rows is no drain current."""
    if squeezed(one.column.name) != "id" or one.unit or len(found) < 3:
        return False
    cells = [cell.strip() for cell in one.column.texts()[:1000] if cell.strip()]
    counts = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return counts or not any(map(is_number, cells))


def _measured(columns: list[NamedColumn]) -> list[NamedColumn]:
    """Readings go before the values that were set."""
    return [one for one in columns if not one.name.fallback] or columns


def _add_unspecific(roles: dict[str, list[NamedColumn]], free: list[NamedColumn], notes: list[str]) -> None:
    """Use columns that are only called voltage or current, where no column names the terminal."""
    voltages = _measured([one for one in free if one.name.quantity == "voltage"])
    currents = _measured([one for one in free if one.name.quantity == "current"])
    if "gate" not in roles and not voltages and "drain" not in roles and len(roles.get("source", ())) == 1:
        # To a source-measure unit, the "source voltage" is the one that it forces.
        voltages = roles.pop("source")
    assumed = []
    for role, candidates, flag in (("gate", voltages, "--v-column"), ("current", currents, "--i-column")):
        if role in roles or not candidates:
            continue
        channels = all(_CHANNEL.fullmatch("".join(one.name.group).lower()) for one in candidates)
        unlike = (
            len({re.sub(r"\d+|\b[a-z]\b", "", " ".join(one.name.group).lower()) for one in candidates}) > 1
        )
        if len(candidates) > 1 and (channels or unlike) and not any(one.name.biases for one in candidates):
            what = "gate voltage" if role == "gate" else "drain current"
            also = (
                " and --i-column" if role == "gate" and "current" not in roles and len(currents) > 1 else ""
            )
            raise Unreadable(
                f"any of {listed([one.title for one in candidates])} could be the {what}. Give {flag}{also}."
            )
        roles[role] = [one.meaning(_DEFAULT_QUANTITY[role]) for one in candidates]
        assumed.append(
            f"{listed([one.title for one in candidates], 4)} as {'V_GS' if role == 'gate' else 'I_D'}"
        )
    if assumed:
        notes.append(f"The file does not name the terminals. Took {' and '.join(assumed)}.")
    if "drain" not in roles and len(roles.get("current", ())) == 1 and (channel := roles["current"][0].group):
        used = {one.place for one in roles.get("gate", ())}
        if same := [one for one in voltages if one.group == channel and one.place not in used]:
            roles["drain"] = [same[0].meaning("d")]
            notes.append(f"Took {same[0].title!r}, on the channel of the drain current, as V_D.")


def _add_unnamed(
    roles: dict[str, list[NamedColumn]],
    table: Table,
    free: list[NamedColumn],
    options: ReadOptions,
    notes: list[str],
) -> None:
    """Tell two columns without names apart by their values."""
    used = {one.place for columns in roles.values() for one in columns}
    numeric = [one for one in free if one.place not in used and is_number(one.column.first())]
    missing = [role for role in ("gate", "current") if role not in roles]
    if len(numeric) != len(missing) or len(table) < 3:
        return
    if len(numeric) == 2:
        sizes = [np.abs(to_numbers(table, one.column, "", options.decimal).values) for one in numeric]
        sizes = [size[np.isfinite(size)] for size in sizes]
        if min(map(len, sizes)) < 3:
            return
        # A current is the smaller number, and stays near its lowest value for more of the sweep.
        tops = [float(np.quantile(size, 0.98)) for size in sizes]
        fill = [(size.mean() - size.min()) / (np.ptp(size) or 1) for size in sizes]
        small, convex = int(tops[1] < tops[0]), int(fill[1] < fill[0])
        current = convex if options.i_unit or options.v_unit else small
        if current == small != convex and tops[small] > 0.05 * tops[1 - small]:
            raise Unreadable(
                "its two columns have no names, and either could be the current. "
                "Give --v-column and --i-column, and --v-unit or --i-unit unless they hold volts and amperes."
            )
        numeric = [numeric[1 - current], numeric[current]]
    for role, one in zip(missing, numeric, strict=True):
        roles[role] = [one.meaning(_DEFAULT_QUANTITY[role])]
    gate, current_column = roles["gate"][0].place, roles["current"][0].place
    notes.append(f"The columns have no names. Took column {gate} as V_GS and column {current_column} as I_D.")


def _add_devices(roles: dict[str, list[NamedColumn]], free: list[NamedColumn], notes: list[str]) -> None:
    """Use columns that are named only for a device or a bias, beside the one quantity that was swept."""
    if ("current" in roles) == bool({"gate", "drain"} & set(roles)):
        return
    role = "gate" if "current" in roles else "current"
    columns = [
        one
        for one in free
        if not one.name.quantity
        and not one.unit
        and is_number(one.column.first())
        and (one.name.biases or re.search(r"\d|\b[A-Za-z]$", one.column.name))
    ]
    if len(columns) > 1 or (columns and columns[0].name.biases):
        for one in columns:
            name = replace(one.name, group=() if one.name.biases else (one.column.name,))
            roles.setdefault(role, []).append(replace(one, name=name).meaning(_DEFAULT_QUANTITY[role]))
        what = "gate voltages" if role == "gate" else "drain currents"
        notes.append(f"Took the columns {listed([one.title for one in columns], 4)} as {what}.")


def _not_found(roles: dict[str, list[NamedColumn]], found: list[NamedColumn]) -> Unreadable:
    lacks = [
        (what, flag)
        for role, what, flag in (
            ("gate", "gate voltage", "--v-column"),
            ("current", "drain current", "--i-column"),
        )
        if role not in roles
    ]
    nameless = not any(one.column.name for one in found)
    among = (
        f"its {len(found)} unnamed columns" if nameless else f"the columns {listed([f.title for f in found])}"
    )
    kind = NoSweep if len(lacks) == 2 and not nameless else Unreadable
    return kind(
        f"found no {' and no '.join(what for what, _ in lacks)} among {among}. "
        f"If this is a transistor's sweep, give {' and '.join(flag for _, flag in lacks)}."
    )


def _paired(roles: dict[str, list[NamedColumn]], notes: list[str]) -> list[ColumnGroup]:
    """Give each column of current (or of gate voltage, where the current is shared) its companions."""
    lead = "gate" if len(roles["current"]) == 1 and len(roles.get("gate", ())) > 1 else "current"
    leaders = roles[lead]
    bare = [one for one in leaders if not one.group and not one.name.biases]
    alone = all(len(columns) == 1 for role, columns in roles.items() if role != lead)
    if len(bare) == 1 < len(leaders) and alone and not any(re.search(r"\d", o.title) for o in leaders):
        others = listed([one.title for one in leaders if one is not bare[0]])
        notes.append(f"Took {bare[0].title!r} and passed over {others}.")
        leaders = bare
    if lead == "gate" and len({one.name.quantity for one in leaders}) > 1:
        leaders = [_preferred(leaders, "gate")]
    keys = {role: {(one.group, one.name.biases): one for one in columns} for role, columns in roles.items()}
    shared = frozenset.intersection(*(one.group for one in leaders))
    distinct = len(keys[lead]) == len(roles[lead])
    groups = []
    for k, leader in enumerate(leaders):
        columns = {lead: leader}
        for role, candidates in roles.items():
            if role == lead:
                continue
            known = keys[role] if len(keys[role]) == len(candidates) else {}
            own = (leader.group, leader.name.biases), (leader.group - shared, leader.name.biases)
            if match := known.get(own[0]) or known.get(own[1]):
                columns[role] = match
            elif len(candidates) == len(leaders):
                columns[role] = candidates[k]
            elif len(candidates) == 1 or len(leaders) == 1 or role in ("gate", "current"):
                columns[role] = _preferred(candidates, role)
        words = [word for word in leader.name.group if word.lower() not in shared]
        run = " ".join(words) if distinct else f"column {leader.place}"
        groups.append(ColumnGroup(run if len(leaders) > 1 else "", columns))
    return groups


def _preferred(candidates: list[NamedColumn], role: str) -> NamedColumn:
    """V_GS goes before V_G. Any other choice is the user's."""
    for narrowed in (
        candidates,
        [one for one in candidates if one.name.quantity in ("gs", "ds", "bs", "sb")],
        [one for one in candidates if not one.group],
    ):
        if len(narrowed) == 1:
            return narrowed[0]
    remedy = f"Give --{_OPTIONS[role].replace('_', '-')}" if role in _OPTIONS else "Keep only one of them"
    raise Unreadable(
        f"any of {listed([one.title for one in candidates])} could be the {role} column. {remedy}."
    )
