"""Reading a plan by name, from a TOML file, or from a plain list of currents."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from bayesgm.data.simulate import PARTS
from bayesgm.support.arrays import Index
from bayesgm.support.disk.files import StrPath
from bayesgm.support.disk.settings_files import settings_text
from bayesgm.support.disk.stored_formats import PLAN_FILE
from bayesgm.support.errors import InputError
from bayesgm.support.units import parse_quantity

from .bias_plans import BIAS_NAMES, STANDARD_KINDS, BiasPlan, CurveSet, standard_curves
from .plans import Plan

_SHARED_UNITS = {"max_voltage": "V", "max_current": "A", "nplc": ""}
_CURRENT_LIMITS = dict.fromkeys(("compliance", "gate_compliance", "body_compliance"), "A")
# The settings of each kind of plan, by the key that holds its points.
_UNITS = {
    "currents": {"compliance": "V", "samples_below": "A", "capacitance": "F", **_SHARED_UNITS},
    "curves": {**_CURRENT_LIMITS, "delay": "s", **_SHARED_UNITS},
}
_MOST_POINTS = 10_000
BUILT_IN = f"{', '.join(PARTS)}, each also with -{', -'.join(STANDARD_KINDS)}"


def load_plan(
    source: StrPath,
    *,
    part: str | None = None,
    compliance: float | str | None = None,
    capacitance: float | None = None,
) -> Plan | BiasPlan:
    """Load a built-in plan by its name, a ``.toml`` plan, or a plain list of currents.

    Parameters
    ----------
    source
        A file, or a part's name for the thesis's currents. The name with ``-voltage``, ``-curves``, ``-body``
        or ``-gain`` after it gives a plan of voltages for one, two or three instruments.
    part
        The part whose limits and polarity apply. With a pMOS, currents may be magnitudes.
    compliance
        In volts for a plan of currents, and in amperes for one of voltages. It replaces the plan's own.
    capacitance
        In farads, for a plan of currents. It replaces the plan's own.

    Returns
    -------
    Plan or BiasPlan
        For forced currents, or for forced voltages.

    Raises
    ------
    InputError
        Where the file cannot be read, or the plan is beyond the part's limits.

    Examples
    --------
    >>> from bayesgm import hardware
    >>> hardware.load_plan("ald1107").polarity
    -1
    >>> hardware.load_plan("ald1106-body").terminals
    ('drain', 'gate', 'body')
    """
    name = str(source)
    try:
        if options := _built_in(name.lower()):
            name = name.lower()
        else:
            text = _read(Path(source))
            options = _from_toml(text) if name.lower().endswith(".toml") else {"currents": _from_list(text)}
        units = _UNITS["curves" if "curves" in options else "currents"]
        for key, value in {"compliance": compliance, "capacitance": capacitance}.items():
            if value is not None and key not in units:
                raise InputError(f"it forces voltages, so it has no {key}. Set its delay in the file.")
            if value is not None:
                options[key] = _quantity(value, units[key])
    except InputError as error:
        raise InputError(f"{name}: {error.message}") from error
    if "curves" in options and options.get("part") in PARTS:
        # Another part then has to suit this polarity.
        options.setdefault("polarity", PARTS[options["part"]].polarity)
    if part is not None:
        options["part"] = part
    if options.get("part") in PARTS:
        options.setdefault("polarity", PARTS[options["part"]].polarity)
    if "curves" in options:
        if "polarity" not in options and "part" not in options:
            raise InputError(f'{name}: it does not say what the part is. Add polarity = "n" or "p".')
        return BiasPlan(name=name, **options)
    return _plan_of_currents(name, **options)


def _built_in(name: str) -> dict[str, Any]:
    part, _, kind = name.partition("-")
    if name in PARTS:
        return {"currents": PARTS[part].currents(), "part": part}
    return (
        {"curves": standard_curves(part, kind), "part": part}
        if part in PARTS and kind in STANDARD_KINDS
        else {}
    )


def _plan_of_currents(name: str, currents: list[float], polarity: int | None = None, **options: Any) -> Plan:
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
        remedy = f"Give a file, or one of {BUILT_IN}."
        raise InputError(f"cannot be read as a plan ({error.strerror}). {remedy}") from error


def _from_list(text: str) -> list[float]:
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(r"[\"']", " ", line).partition("#")[0].strip()
        if re.search(r"(?<![\d.eE+-])[-+]?\d+,\d", line):
            remedy = "Write 1.5e-9, one current a line."
            raise InputError(f"line {number} seems to have a decimal comma. {remedy}")
        # A blank before a unit belongs to the number.
        if cells := [cell for cell in re.split(r"[,;\t]|\s+(?=[-+.\d])", line) if cell.strip()]:
            try:
                rows.append([parse_quantity(cell, "A") for cell in cells])
            except InputError as error:
                remedy = "Start a heading with #; name a TOML plan *.toml."
                raise InputError(f"line {number}: {str(error)[:200]} {remedy}") from error
    if len(rows) > 1 and max(map(len, rows)) > 1:
        raise InputError("it is a table, not a list. Give one column or one row of currents.")
    return [current for row in rows for current in row]


def _from_toml(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = 'Put values with units in quotes: "1nA".'
        raise InputError(f"it is not valid TOML ({error}). {remedy}") from error
    PLAN_FILE.check(table.pop("format", 1))
    points = "curves" if "curves" in table else "currents"
    units = _UNITS[points]
    _require_known(table, ("part", "polarity", points, "samples", *units))
    options: dict[str, Any] = {key: _setting(key, table[key], units[key]) for key in table if key in units}
    if "part" in table:
        options["part"] = str(table["part"]).lower()
    if "samples" in table:
        options["samples"] = _whole(table["samples"], "samples")
    if "polarity" in table:
        if table["polarity"] not in ("n", "p"):
            raise InputError(f'polarity is {table["polarity"]!r}. Use "n" or "p".')
        options["polarity"] = 1 if table["polarity"] == "n" else -1
    if points == "curves":
        sets = table["curves"]
        if not (
            isinstance(sets, list)
            and all(isinstance(each, dict) and {"v_gs", "i_d"} & set(each) for each in sets)
        ):
            raise InputError("each set of curves must start with [[curves]], and have a v_gs or an i_d.")
        return options | {"curves": tuple(map(_curve_set, sets))}
    if not isinstance(table.get("currents"), list):
        raise InputError('it has no list of currents. Add one like currents = ["1nA", "2nA"], or [[curves]].')
    return options | {"currents": [current for entry in table["currents"] for current in _currents(entry)]}


def _require_known(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    if unknown := sorted(set(table) - set(keys)):
        raise InputError(f"there is no key {unknown[0]!r} here. The keys are {', '.join(keys)}.")


def _curve_set(table: dict[str, Any]) -> CurveSet:
    _require_known(table, ("sweep", "i_d", *BIAS_NAMES))
    given = {name: table[name] for name in BIAS_NAMES if name in table}
    entries = {name: value if isinstance(value, list) else [value] for name, value in given.items()}
    volts = {name: tuple(v for entry in listed for v in _voltages(entry)) for name, listed in entries.items()}
    sweepable = [name for name in BIAS_NAMES[:2] if name in entries]
    spans = [name for name in sweepable if any(isinstance(entry, dict) for entry in entries[name])]
    several = [name for name in sweepable if len(volts[name]) > 1]
    candidates = spans or several or ["v_gs"]
    if "sweep" not in table and len(candidates) > 1:
        remedy = 'Add sweep = "v_gs" or sweep = "v_ds".'
        raise InputError(f"both v_gs and v_ds could be the swept voltage. {remedy}")
    if "i_d" in table:
        listed = table["i_d"] if isinstance(table["i_d"], list) else [table["i_d"]]
        volts["i_d"] = tuple(current for entry in listed for current in _currents(entry))
        volts.setdefault("v_gs", (0.0,) * len(volts["i_d"]))
    return CurveSet(sweep=str(table.get("sweep", candidates[0])), **volts)


def _voltages(entry: Any) -> list[float]:
    if not isinstance(entry, dict):
        return [_quantity(entry, "V")]
    if set(entry) != {"from", "to", "step"}:
        raise InputError(f"the span {entry} needs from, to and step.")
    first, last, step = (_quantity(entry[key], "V") for key in ("from", "to", "step"))
    counts = _counts(abs((last - first) / step) if step else np.inf, entry)
    return list(np.round(first + np.copysign(step, last - first) * counts, 9))


def _counts(steps: float, span: dict[str, Any]) -> Index:
    """0, 1, 2 and so on, for each point of a span."""
    if not steps < _MOST_POINTS:
        raise InputError(f"the span {span} has more than {_MOST_POINTS} points. Make its steps larger.")
    return np.arange(int(steps + 1e-6) + 1)


def _currents(entry: Any) -> list[float]:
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
    counts = _counts(steps, entry)
    sizes = low + counts * step if "step" in entry else low * 10 ** (counts / entry["per_decade"])
    return list(np.sign(first) * sizes)


def _quantity(value: Any, unit: str) -> float:
    return parse_quantity(str(value), unit)


def _setting(key: str, value: Any, unit: str) -> float:
    try:
        return _quantity(value, unit)
    except InputError as error:
        raise InputError(f"{key}: {error.message}") from error


def _whole(value: Any, name: str) -> int:
    if type(value) is not int or value < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1.")
    return value
