"""Ordinary delimited text, and what the lines around a table say about the device."""

import re
from dataclasses import replace

from ...support.units import SURELY_KELVIN, ZERO_CELSIUS
from ..conditions import GEOMETRY, Conditions
from ..parsing.column_names import NUMBER
from ..parsing.condition_cells import stated_size
from ..parsing.delimited import text_tables, upright
from ..parsing.table import Document, NoSweep
from ..parsing.unit_words import plain, unit_power
from ..read_options import ReadOptions
from . import keithley2400

FORMAT = "delimited text"

_TEMPERATURE = re.compile(
    rf"(?<![a-z_])(?:t|temp|temperature)(?![a-z])[\s_]*[(\[]?(?:°|deg)?\s*([kc])?[)\]]?[\s=:]+({NUMBER})"
    r"\s*[(\[]?(?:°|deg\w*)?\s*([a-z]*)",
    re.IGNORECASE,
)
_BARE_TEMPERATURE = re.compile(rf"\W*?()({NUMBER})\s*°?\s*([KC])")
_SIZE = re.compile(
    r"(?<![\w/])(?<!pulse )(wg?|lg?|width|length)\s*(?:[(\[/]\s*([uμnm]?m)\s*[)\]]?)?(?:[ \t]*[=:][ \t]*|\t)"
    rf"({NUMBER})(?![.\d])[ \t]*([a-zμ]*)(?![a-zμ]|[ \t]*[=:])",
    re.IGNORECASE,
)
# The name follows on the same line, or starts the next.
_DEVICE = re.compile(
    r"^\W*(?:device|dut|transistor)(?:[ _]?(?:id|name))?(?: *[=:\t][ \t]*| *\n)([^\s,;]+(?: \d+\b)?)",
    re.IGNORECASE | re.MULTILINE,
)
_LIMIT = re.compile(
    rf"(?:ids?|drain)[\s_]*(?:max|limit|compliance)\s*[=:\t]\s*({NUMBER})\s*([munμ]?A)?\s*$", re.IGNORECASE
)
# The application tests of EasyEXPERT give temperatures in °C, with no unit.
APPLICATION_TEST = "Application test name"
_STEP_LINE = "Step Information:"
_SIMULATED = re.compile(r"simulated\s*[:=\t]\s*true", re.IGNORECASE)


def read(lines: list[str], options: ReadOptions) -> Document:
    notes: tuple[str, ...] = ()
    if _ends_torn(lines):
        notes = (f"The file is cut short within line {len(lines)}, which was skipped.",)
        lines = lines[:-1]
    tables = text_tables(upright(keithley2400.unfolded(lines), options.separator), options.separator)
    if not tables:
        raise NoSweep(
            "it holds no rows with two or more numbers. Give a table of gate voltage and drain current, "
            "or name its --separator."
        )
    simulated = any(_SIMULATED.search(line) for line in lines[-5:])
    document = Document(format=FORMAT, tables=tuple(tables), simulated=simulated, notes=notes)
    return keithley2400.recognised(with_stated_facts(document))


def _ends_torn(lines: list[str]) -> bool:
    """Whether the last number has lost its exponent, which would turn 2.6e-03 into 2.6."""
    small = len(lines) > 4 and all(re.search(r"[eE]-\d\d+$", line[-10:]) for line in lines[-4:-1])
    return small and re.search(r"(?<![\w.+-])[-+]?[1-9](\.\d*)?([eE]-?0*)?$", lines[-1][-40:]) is not None


def with_stated_facts(document: Document) -> Document:
    """Add what the text around the tables states: temperature, size, current limit, and being simulated."""
    tables, notes = [], list(document.notes)
    simulated, celsius = document.simulated, False
    fixed: dict[str, float] = {}
    for table in document.tables:
        for line in (plain(line[:500]) for line in table.preamble):
            simulated |= _SIMULATED.search(line) is not None or line.startswith(_STEP_LINE)
            celsius |= line.startswith(APPLICATION_TEST)
            if match := _LIMIT.match(line.lstrip("#%! ")):
                power = unit_power(match[2] or "A", "A") or 0
                limit = abs(float(match[1].replace(",", "."))) * 10.0**power
                fixed |= {"limit": limit} if limit else {}
            if match := _TEMPERATURE.search(line) or _BARE_TEMPERATURE.fullmatch(line):
                value, unit = float(match[2].replace(",", ".")), (match[1] or match[3]).lower()
                unit = unit or ("c" if celsius or line.startswith(_STEP_LINE) else "")
                if unit in ("c", "celsius") and value > -ZERO_CELSIUS:
                    fixed["temperature"] = round(value + ZERO_CELSIUS, 6)
                elif (unit in ("k", "kelvin") and value > 0) or (not unit and value >= SURELY_KELVIN):
                    fixed["temperature"] = value
                elif not unit:
                    notes.append(f"The temperature {value:g} has no unit and is not used. Add K or C to it.")
        tables.append(replace(table, fixed=fixed | table.fixed) if fixed else table)
    return _with_devices(replace(document, tables=tuple(tables), simulated=simulated, notes=tuple(notes)))


def _with_devices(document: Document) -> Document:
    """Give each table the device and the size that were last stated above it. Several devices become runs."""
    name, texts, notes = "", dict[str, str](), dict.fromkeys(document.notes)
    devices = []
    for table in document.tables:
        preamble = "\n".join(plain(line[:500]) for line in table.preamble)
        if (named := _DEVICE.findall(preamble)) and named[-1] != name:
            name, texts = named[-1], texts if not name else {}
        texts |= {
            key[0].upper(): number + (titled or unit) for key, titled, number, unit in _SIZE.findall(preamble)
        }
        # A width with no unit and no length may be a pulse's.
        size, remarks = stated_size(
            {key: text for key, text in texts.items() if len(texts) > 1 or text[-1].isalpha()}
        )
        notes |= dict.fromkeys(remarks)
        devices.append((name, size))
    named_apart = len({name for name, _ in devices} - {""}) > 1
    sizes = {size for _, size in devices if any(size)}
    tables = []
    for table, (name, size) in zip(document.tables, devices, strict=True):
        if len(sizes) > 1 and not (named_apart or table.run):
            name = Conditions(width=size[0], length=size[1]).describe(GEOMETRY)
        elif not named_apart:
            name = ""
        # A device called nA is no mention of a unit.
        rest = tuple(_DEVICE.sub("", "\n".join(table.preamble)).split("\n")) if table.preamble else ()
        tables.append(
            replace(table, preamble=rest, run=table.run or name, size=size if len(sizes) > 1 else None)
        )
    width, length = sizes.pop() if len(sizes) == 1 else (None, None)
    return replace(
        document, tables=tuple(tables), conditions=Conditions(width=width, length=length), notes=tuple(notes)
    )
