"""Ordinary delimited text, and what the lines above a table say about the device."""

import re
from dataclasses import replace

from ...units import SURELY_KELVIN
from ..conditions import Conditions
from ..parsing.column_names import NUMBER, plain
from ..parsing.delimited import text_tables, upright
from ..parsing.table import Document, NoSweep
from ..read_options import ReadOptions
from . import keithley2400

FORMAT = "delimited text"

_TEMPERATURE = re.compile(
    rf"(?<![a-z_])(?:t|temp|temperature)(?![a-z])[\s_]*[(\[]?(?:°|deg)?\s*([kc])?[)\]]?[\s=:]+({NUMBER})"
    r"\s*[(\[]?(?:°|deg\w*)?\s*([a-z]*)",
    re.IGNORECASE,
)
_BARE_TEMPERATURE = re.compile(rf"\W*?()({NUMBER})\s*°?\s*([KC])")
_SIZE = re.compile(rf"(?<![\w/])(w|l|width|length)\s*[=:\t]\s*({NUMBER})\s*([uμn])m?\b", re.IGNORECASE)
_SIMULATED = re.compile(r"simulated\s*[:=\t]\s*true", re.IGNORECASE)


def read(lines: list[str], options: ReadOptions) -> Document:
    notes: tuple[str, ...] = ()
    if _ends_torn(lines):
        lines, notes = (
            lines[:-1],
            (f"The file is cut short within line {len(lines)}, which was passed over.",),
        )
    tables = text_tables(upright(keithley2400.unfolded(lines), options.separator), options.separator)
    if not tables:
        raise NoSweep(
            "it holds no rows with two or more numbers. Give a table of gate voltage and drain current, "
            "or name its --separator."
        )
    document = Document(format=FORMAT, tables=tuple(tables), notes=notes)
    simulated = any(_SIMULATED.search(line) for line in lines[-5:])
    return keithley2400.recognised(with_stated_facts(replace(document, simulated=simulated)))


def _ends_torn(lines: list[str]) -> bool:
    """Whether the last number has lost its exponent, which would turn 2.6e-03 into 2.6."""
    small = len(lines) > 4 and all(re.search(r"[eE]-\d\d+$", line[-10:]) for line in lines[-4:-1])
    return small and re.search(r"(?<![\w.+-])[-+]?[1-9](\.\d*)?([eE]-?0*)?$", lines[-1][-40:]) is not None


def with_stated_facts(document: Document) -> Document:
    """Add the temperature, the size and the mark of a simulation from the text above the tables."""
    sizes: dict[str, float] = {}
    tables, notes = [], list(document.notes)
    simulated, kelvin = document.simulated, None
    for table in document.tables:
        for line in (plain(line[:500]) for line in table.preamble):
            simulated |= _SIMULATED.search(line) is not None
            for name, number, prefix in _SIZE.findall(line):
                sizes[name[0].lower()] = float(number.replace(",", ".")) / (1e9 if prefix in "nN" else 1e6)
            if match := _TEMPERATURE.search(line) or _BARE_TEMPERATURE.fullmatch(line):
                value, unit = float(match[2].replace(",", ".")), (match[1] or match[3]).lower()
                if unit in ("c", "celsius") and value > -273.15:
                    kelvin = round(value + 273.15, 6)
                elif (unit in ("k", "kelvin") and value > 0) or (not unit and value >= SURELY_KELVIN):
                    kelvin = value
                elif not unit:
                    notes.append(f"The temperature {value:g} has no unit and is not used. Add K or C to it.")
        tables.append(replace(table, fixed={"temperature": kelvin} | table.fixed) if kelvin else table)
    return replace(
        document,
        tables=tuple(tables),
        conditions=Conditions(width=sizes.get("w"), length=sizes.get("l")),
        simulated=simulated,
        notes=tuple(notes),
    )
