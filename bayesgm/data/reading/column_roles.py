"""Deciding which columns of a table are the gate voltage, the drain current and the other biases."""

import re
from dataclasses import dataclass

from ..parsing.cells import is_number
from ..parsing.column_names import label_of, squeezed
from ..parsing.table import NoSweep, Table, Unreadable
from ..read_options import ReadOptions
from .evidence import is_set, only_overflows, values_of
from .guessed_roles import add_by_slope, add_devices, add_unnamed, add_unspecific
from .named_columns import CHANNEL, MEANINGS, ROLES, NamedColumn, Roles, measured, named_columns, titles

_OPTIONS = {"gate": "v_column", "current": "i_column", "drain": "vd_column", "body": "vb_column"}


@dataclass(frozen=True, eq=False)
class ColumnGroup:
    """The columns of one device or bias, by role."""

    run: str
    columns: dict[str, NamedColumn]


def group_columns(table: Table, options: ReadOptions) -> tuple[list[ColumnGroup], list[str]]:
    """One group for each device or bias that the table holds side by side, and notes on what was assumed."""
    found = named_columns(table)
    notes: list[str] = []
    roles: Roles = {}
    for role, option in _OPTIONS.items():
        if (wanted := getattr(options, option)) is not None:
            roles[role] = [one.as_role(role) for one in _named(found, wanted, option)]
    taken = {one.place for chosen in roles.values() for one in chosen}
    given = set(roles)
    free = [one for one in found if one.place not in taken and not label_of(one.column.name)]
    free = _with_readings(table, free, options, notes)
    for one in free:
        role = ROLES.get(one.name.quantity, "")
        if role and role not in given and not _is_row_number(one, free):
            roles.setdefault(role, []).append(one)
    _check_source(table, roles, options)
    add_unspecific(table, roles, free, options, notes)
    if not table.named and not ("gate" in roles and "current" in roles):
        add_unnamed(table, roles, free, options, notes)
    add_by_slope(table, roles, free, options, notes)
    add_devices(roles, free, notes)
    if "current" not in roles or not {"gate", "drain", "body"} & set(roles):
        raise _not_found(roles, found)
    return _paired({role: measured(columns) for role, columns in roles.items()}, notes), notes


def _with_readings(
    table: Table, free: list[NamedColumn], options: ReadOptions, notes: list[str]
) -> list[NamedColumn]:
    """Leave out columns that were never measured, and the swept value where a simulator repeats it."""
    kept, seen = [], set()
    for one in free:
        cells, quantity = one.column.cells, one.name.quantity
        is_needed = ROLES.get(quantity) in ("gate", "current")
        is_repeat = isinstance(cells, str) and (one.column.name, cells) in seen
        if not is_needed and only_overflows(table, one.column, options.decimal):
            notes.append(f"Skipped {one.title!r}, which holds only overflow marks.")
        elif not (is_repeat and quantity in ("", "voltage")):
            kept.append(one)
        if isinstance(cells, str):
            seen.add((one.column.name, cells))
    return kept


def _check_source(table: Table, roles: Roles, options: ReadOptions) -> None:
    """The source's voltage changes every other, so a doubtful name needs values that bear it out."""
    groups = {one.group for role, columns in roles.items() if role != "source" for one in columns}
    for one in roles.get("source", ()) if "gate" in roles and options.source_voltage is None else ():
        plain_name = one.group in groups or CHANNEL.fullmatch("".join(one.name.group).lower())
        if not plain_name and not is_set(values_of(table, one.column, options.decimal)):
            raise Unreadable(
                f"{one.title!r} may or may not be the source's voltage. If it is, call the column Vs. "
                "If not, give --source-voltage 0."
            )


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
        f"{titles(found, 12)}, or its number."
    )


def _is_row_number(one: NamedColumn, found: list[NamedColumn]) -> bool:
    """A column ``ID`` that counts or names the rows is no drain current."""
    if squeezed(one.column.name) != "id" or one.unit or len(found) < 3:
        return False
    cells = [cell.strip() for cell in one.column.texts()[:1000] if cell.strip()]
    counts = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)
    return counts or not any(map(is_number, cells))


def _not_found(roles: Roles, found: list[NamedColumn]) -> Unreadable:
    lacks = [meaning for role, meaning in MEANINGS.items() if role not in roles]
    nameless = not any(one.column.name for one in found)
    among = f"its {len(found)} unnamed columns" if nameless else f"the columns {titles(found)}"
    # A table of gate or source currents is understood, and holds nothing to fit.
    understood = "current" not in roles and len(found) > 1 and all(one.name.quantity for one in found)
    kind = NoSweep if (len(lacks) == 2 and not nameless) or understood else Unreadable
    return kind(
        f"found no {' and no '.join(what for what, _ in lacks)} among {among}. "
        f"If this is a transistor's sweep, give {' and '.join(flag for _, flag in lacks)}."
    )


def _paired(roles: Roles, notes: list[str]) -> list[ColumnGroup]:
    """Give each column of current (or of gate voltage, where the current is shared) its companions."""
    lead = "gate" if len(roles["current"]) == 1 and len(roles.get("gate", ())) > 1 else "current"
    leaders = roles[lead]
    bare = [one for one in leaders if not one.group and not one.name.biases]
    alone = all(len(columns) == 1 for role, columns in roles.items() if role != lead and role in _OPTIONS)
    if len(bare) == 1 < len(leaders) and alone and not any(re.search(r"\d", o.title) for o in leaders):
        others = titles([one for one in leaders if one is not bare[0]])
        notes.append(f"Took {bare[0].title!r} and skipped {others}.")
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
    raise Unreadable(f"any of {titles(candidates)} could be the {role} column. {remedy}.")
