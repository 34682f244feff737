"""Reading a plan by name, from a TOML file, or from a plain list of currents."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from bayesgm.data.simulate import PARTS
from bayesgm.errors import InputError
from bayesgm.files import StrPath
from bayesgm.settings_files import settings_text
from bayesgm.stored_formats import PLAN_FILE
from bayesgm.units import parse_quantity

from .plans import Plan, thesis_plan

_UNITS = {
    "compliance": "V",
    "max_voltage": "V",
    "max_current": "A",
    "samples_below": "A",
    "nplc": "",
    "capacitance": "F",
}
_KEYS = ("format", "part", "polarity", "currents", "samples", *_UNITS)
_MOST_POINTS = 10_000


def load_plan(
    source: StrPath,
    *,
    part: str | None = None,
    compliance: float | None = None,
    capacitance: float | None = None,
) -> Plan:
    """Load one of the thesis's plans by its part's name, a ``.toml`` plan, or a plain list of currents.

    Parameters
    ----------
    source
        A part's name, or a file.
    part
        The part whose limits and polarity apply. With a pMOS, currents may be magnitudes.
    compliance, capacitance
        In volts and farads. Like `part`, they take the place of the plan's own values.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        Where the file cannot be read, or the plan is beyond the part's limits.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> hardware.load_plan("ald1107").polarity
    -1
    """
    name = str(source)
    options: dict[str, Any]
    if name.lower() in PARTS:
        name = name.lower()
        options = {"currents": np.abs(thesis_plan(name).currents), "part": name}
    else:
        try:
            text = _read(Path(source))
            options = _from_toml(text) if name.lower().endswith(".toml") else {"currents": _from_list(text)}
        except InputError as error:
            raise InputError(f"{name}: {error.message}") from error
    given = {"part": part, "compliance": compliance, "capacitance": capacitance}
    options |= {key: value for key, value in given.items() if value is not None}
    currents = options.pop("currents")
    polarity = options.pop(
        "polarity", PARTS[options["part"]].polarity if options.get("part") in PARTS else None
    )
    if polarity == -1 and all(current > 0 for current in currents):
        currents = [-current for current in currents]
    plan = Plan(tuple(currents), name=name, **options)
    if polarity not in (None, plan.polarity):
        raise InputError(f'{name}: its polarity is "n" but its currents are negative. Change one of them.')
    return plan


def _read(path: Path) -> str:
    try:
        return settings_text(path)
    except OSError as error:
        raise InputError(
            f"cannot be read as a plan ({error.strerror}). Give a file, or one of {', '.join(PARTS)}."
        ) from error


def _from_list(text: str) -> list[float]:
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        line = line.partition("#")[0].strip()
        if re.search(r"(?<![\d.eE+-])[-+]?\d+,\d", line):
            raise InputError(
                f"line {number} seems to have a decimal comma. Write 1.5e-9, one current a line."
            )
        # A blank before a unit belongs to the number.
        if cells := [cell for cell in re.split(r"[,;\t]|\s+(?=[-+.\d])", line) if cell.strip()]:
            try:
                rows.append([parse_quantity(cell, "A") for cell in cells])
            except InputError as error:
                raise InputError(
                    f"line {number}: {str(error)[:200]} Start a heading with #; name a TOML plan *.toml."
                ) from error
    if len(rows) > 1 and max(map(len, rows)) > 1:
        raise InputError("it is a table, not a list. Give one column or one row of currents.")
    return [current for row in rows for current in row]


def _from_toml(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'it is not valid TOML ({error}). Put values with units in quotes: "1nA".'
        ) from error
    PLAN_FILE.check(table.pop("format", 1))
    if unknown := sorted(set(table) - set(_KEYS)):
        raise InputError(f"there is no key {unknown[0]!r}. The keys are {', '.join(_KEYS)}.")
    options: dict[str, Any] = {key: _quantity(table[key], _UNITS[key]) for key in table if key in _UNITS}
    if "part" in table:
        options["part"] = str(table["part"]).lower()
    if "samples" in table:
        options["samples"] = _whole(table["samples"], "samples")
    if "polarity" in table:
        if table["polarity"] not in ("n", "p"):
            raise InputError(f'polarity is {table["polarity"]!r}. Use "n" or "p".')
        options["polarity"] = 1 if table["polarity"] == "n" else -1
    if not isinstance(table.get("currents"), list):
        raise InputError('it has no list of currents. Add one like currents = ["1nA", "2nA"].')
    return options | {"currents": [current for entry in table["currents"] for current in _expand(entry)]}


def _expand(entry: Any) -> list[float]:
    if not isinstance(entry, dict):
        return [_quantity(entry, "A")]
    if set(entry) not in ({"from", "to", "step"}, {"from", "to", "per_decade"}):
        raise InputError(f"the span {entry} needs from, to, and either step or per_decade.")
    first, last = _quantity(entry["from"], "A"), _quantity(entry["to"], "A")
    low, high = sorted((abs(first), abs(last)))
    if not (first * last > 0 and np.isfinite(high)):
        raise InputError(f"the span {entry} must have finite ends of one sign, and not zero.")
    if "step" in entry:
        steps = (high - low) / step if (step := abs(_quantity(entry["step"], "A"))) else np.inf
    else:
        steps = np.log10(high / low) * _whole(entry["per_decade"], "per_decade")
    if not steps < _MOST_POINTS:
        raise InputError(f"the span {entry} has more than {_MOST_POINTS} points. Make its steps larger.")
    counts = np.arange(int(steps + 1e-6) + 1)
    sizes = low + counts * step if "step" in entry else low * 10 ** (counts / entry["per_decade"])
    return list(np.sign(first) * sizes)


def _quantity(value: Any, unit: str) -> float:
    return parse_quantity(str(value), unit)


def _whole(value: Any, name: str) -> int:
    if type(value) is not int or value < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1.")
    return value
