"""IC-CAP measured data (MDM): a header, then a block of readings for each set of biases."""

import re
from contextlib import suppress
from dataclasses import replace

from ...support.errors import InputError
from ...support.units import parse_quantity
from ..conditions import Conditions
from ..parsing.column_names import TERMINALS, quantity_of
from ..parsing.condition_cells import stated_size
from ..parsing.delimited import require_tables, text_tables
from ..parsing.table import MAX_CURVES, Document, Table, Unreadable
from ..read_options import ReadOptions

_POLARITIES = {"1": 1, "n": 1, "nmos": 1, "-1": -1, "p": -1, "pmos": -1}


def recognises(head: str) -> bool:
    return {"BEGIN_HEADER", "ICCAP_INPUTS"} <= set(head.upper().split())


def read(lines: list[str], options: ReadOptions) -> Document:
    values: dict[str, str] = {}
    constants: dict[str, float] = {}
    tables: list[Table] = []
    section, start = "", None
    for k, line in enumerate(lines):
        words = line.split(None, 1)
        word = words[0].upper() if words else ""
        if word == "BEGIN_DB":
            if start is not None:
                break
            section, start = "", k + 1
        elif word == "END_DB" and start is not None:
            tables += _block(lines[start:k], start + 1, constants)
            start = None
            if len(tables) > MAX_CURVES:
                raise Unreadable(f"it holds over {MAX_CURVES:,} blocks. Split it into a file per device.")
        elif word in ("ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES", "USER_INPUTS", "END_HEADER"):
            section = word
        elif section == "ICCAP_VALUES" and len(words) == 2:
            values[word] = words[1].strip('" \t')
        elif section == "ICCAP_INPUTS" and quantity_of(word) in TERMINALS:
            held = re.search(r"\sCON\s+(\S+)", line)
            if held and (level := _number(held[1])) is not None:
                constants[quantity_of(word)] = level
    if start is not None:
        raise Unreadable(f"the block from line {start} has no END_DB: the file is cut short. Copy it again.")
    celsius = _number(values.get("TEMP", ""))
    (width, length), notes = stated_size(_size_texts(values))
    return Document(
        notes=notes,
        format="IC-CAP MDM",
        tables=require_tables(tables),
        si=True,
        conditions=Conditions(
            width=width,
            length=length,
            temperature=None if celsius is None or celsius <= -273.15 else round(celsius + 273.15, 6),
        ),
        polarity=_POLARITIES.get(values.get("TYPE", values.get("POLARITY", "")).lower()),
        metadata={name: value for name, value in values.items() if value},
    )


def _number(text: str, unit: str = "") -> float | None:
    with suppress(InputError):
        return parse_quantity(text.replace(",", "."), unit)
    return None


def _size_texts(values: dict[str, str]) -> dict[str, str]:
    texts = {name: values.get(f"MAIN.{name}", values.get(name, "")).lower() for name in "WL"}
    # As in SPICE, a bare "m" is milli.
    return {
        name: re.sub(r"(?<=[\d.])m$", "mm", text)
        for name, text in texts.items()
        if text and _number(text) != 0
    }


def _block(lines: list[str], first_line: int, constants: dict[str, float]) -> list[Table]:
    fixed, others = dict(constants), []
    for k, line in enumerate(lines):
        words = line.split()
        if words and words[0].upper() in ("ICCAP_VAR", "USER_VAR"):
            level = _number(words[2]) if len(words) == 3 else None
            name = quantity_of(words[1]) if len(words) > 1 else ""
            if level is not None and name in TERMINALS:
                fixed[name] = level
            elif level is not None and name == "temperature":
                fixed[name] = level + 273.15
            elif name in TERMINALS:
                raise Unreadable(f"line {first_line + k} gives no number for {words[1]}. Mend the line.")
            else:
                others.append("=".join(words[1:]))
            lines[k] = ""
    return [
        replace(table, fixed=fixed, run=" ".join(others)) for table in text_tables(lines, " ", first_line)
    ]
