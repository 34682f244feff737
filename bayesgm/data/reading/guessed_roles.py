"""Roles for columns whose names do not give them. Each guess needs evidence, and is noted."""

import re
from dataclasses import replace

import numpy as np

from ...support.arrays import Array
from ..parsing.cells import is_number, to_numbers
from ..parsing.table import Table, Unreadable
from ..read_options import ReadOptions
from .evidence import current_among, is_held, rise_together, values_of
from .named_columns import CHANNEL, MEANINGS, NamedColumn, Roles, measured, titles

_MOST_COMPARED = 20


def add_unspecific(
    table: Table, roles: Roles, free: list[NamedColumn], options: ReadOptions, notes: list[str]
) -> None:
    """Use columns that are only called voltage or current, where no column names the terminal."""

    def values(one: NamedColumn) -> Array:
        return values_of(table, one.column, options.decimal)

    voltages = measured([one for one in free if one.name.quantity == "voltage"])
    currents = measured([one for one in free if one.name.quantity == "current"])
    if "gate" not in roles:
        # A model parameter such as u0 never moves, and has no unit.
        voltages = [one for one in voltages if one.unit or not one.group or not is_held(values(one))]
    if "gate" not in roles and not voltages and "drain" not in roles and len(roles.get("source", ())) == 1:
        # To a source-measure unit, the "source voltage" is the one that it forces.
        (source,), drawn = roles["source"], roles.get("current") or currents
        if drawn and not (
            "source" in source.title.lower() and rise_together(values(source), values(drawn[0]))
        ):
            raise Unreadable(
                f"the gate is not swept: its only voltage, {source.title!r}, is the source's. Add a column for the "
                "gate. If that column did drive the gate, name it with --v-column."
            )
        voltages = roles.pop("source")
    assumed = []
    for role, candidates, symbol in (("gate", voltages, "V_GS"), ("current", currents, "I_D")):
        if role in roles or not candidates:
            continue
        channels = all(CHANNEL.fullmatch("".join(one.name.group).lower()) for one in candidates)
        stems = {re.sub(r"\d+|\b[a-z]\b", "", " ".join(one.name.group).lower()) for one in candidates}
        biased = any(one.name.biases for one in candidates)
        if len(candidates) > 1 and (channels or len(stems) > 1) and not biased:
            what, flags = MEANINGS[role]
            if role == "gate" and "current" not in roles and len(currents) > 1:
                flags += " and --i-column"
            raise Unreadable(f"any of {titles(candidates)} could be the {what}. Give {flags}.")
        roles[role] = [one.as_role(role) for one in candidates]
        assumed.append(f"{titles(candidates, 4)} as {symbol}")
    if assumed:
        notes.append(f"The file does not name the terminals. Took {' and '.join(assumed)}.")
    if "drain" not in roles and len(roles.get("current", ())) == 1 and (channel := roles["current"][0].group):
        used = {one.place for one in roles.get("gate", ())}
        if same := [one for one in voltages if one.group == channel and one.place not in used]:
            roles["drain"] = [same[0].meaning("d")]
            notes.append(f"Took {same[0].title!r}, on the channel of the drain current, as V_D.")


def add_unnamed(
    table: Table, roles: Roles, free: list[NamedColumn], options: ReadOptions, notes: list[str]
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
        roles[role] = [one.as_role(role)]
    gate, current_column = roles["gate"][0].place, roles["current"][0].place
    notes.append(f"The columns have no names. Took column {gate} as V_GS and column {current_column} as I_D.")


def add_devices(roles: Roles, free: list[NamedColumn], notes: list[str]) -> None:
    """Use columns that are named only for a device or a bias, beside the one quantity that was swept."""
    if ("current" in roles) == bool({"gate", "drain"} & set(roles)):
        return
    role = "gate" if "current" in roles else "current"
    numeric = [one for one in free if not (one.name.quantity or one.unit) and is_number(one.column.first())]
    columns = [one for one in numeric if one.name.biases or re.search(r"\d|\b[A-Za-z]$", one.column.name)]
    if len(columns) > 1 or (columns and columns[0].name.biases):
        for one in columns:
            name = replace(one.name, group=() if one.name.biases else (one.column.name,))
            roles.setdefault(role, []).append(replace(one, name=name).as_role(role))
        notes.append(f"Took the columns {titles(columns, 4)} as {MEANINGS[role][0]}s.")


def add_by_slope(
    table: Table, roles: Roles, free: list[NamedColumn], options: ReadOptions, notes: list[str]
) -> None:
    """Find a current whose name is cut off or absent, by the conductance beside it."""
    unknown = {one.column: one for one in free if not one.name.quantity and not one.unit}
    swept = roles.get("gate") or roles.get("drain") or ([] if table.named else free[:1])
    if "current" in roles or len(swept) != 1 or not 1 < len(unknown) <= _MOST_COMPARED:
        return
    unknown.pop(swept[0].column, None)
    if current := current_among(table, swept[0].column, list(unknown), options.decimal):
        roles["current"] = [unknown[current].meaning("i_d")]
        notes.append(f"Took column {unknown[current].place} as I_D, because another column holds its slope.")
        if not {"gate", "drain"} & set(roles):
            roles["gate"] = [swept[0].meaning("g")]
            notes.append(f"The columns have no names. Took column {swept[0].place} as V_GS.")
