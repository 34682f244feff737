"""What a column's name says: its quantity, its unit, and the device or bias that it belongs to."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_POWERS = {"": 0, "k": 3, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_POWERS |= {"kilo": 3, "milli": -3, "micro": -6, "nano": -9, "pico": -12, "femto": -15}
_BASES = {
    "V": ("volts", "volt", "voltdc", "vdc", "v"),
    "A": ("amperes", "ampere", "amps", "amp", "ampdc", "adc", "a"),
    "S": ("siemens", "mho", "a/v", "s"),
}
# Nothing here is measured in megavolts, so a header in capitals means milli by M.
_UNITS = {
    base: {prefix + spelling: power for prefix, power in _POWERS.items() for spelling in spellings}
    for base, spellings in _BASES.items()
}
_OTHER_UNITS = {"k", "c", "°c", "degc", "kelvin", "celsius", "sec", "ohm", "ohms", "ω", "hz", "w", "f", "%"}

_ALL_UNITS = _OTHER_UNITS.union(*_UNITS.values())
# Such as A/µm, 1e-6 A, or a µ from another code page. These must not pass for a device's name.
_STRANGE_UNIT = re.compile(
    r"[^\x00-\x7f]+.?[AV]|[^\d]{1,2}[AV]|.{0,2}[AV]\s*/.*|a\.?u\.?|arb.*|.*(\de[-+]?\d|10\^|10-\d).*"
)

# Quantities against ground are a terminal's letter. Two letters are a difference, in that order.
_SPELLINGS = {
    "g": "vg ug vgate gatev gatevoltage voltagegate gatebias gate vbg vtg backgatevoltage",
    "gs": "vgs ugs vbgs gatesourcevoltage gatetosourcevoltage",
    "sg": "vsg sourcegatevoltage",
    "gb": "vgb",
    "d": "vd ud vdrain drainv drainvoltage voltagedrain drainbias",
    "ds": "vds uds drainsourcevoltage draintosourcevoltage",
    "sd": "vsd sourcedrainvoltage",
    "db": "vdb",
    "s": "vs vsource sourcev sourcevoltage",
    "b": "vb vsub vsubs vbulk vbody bulkv bodyv subv substratev bulkvoltage bodyvoltage substratevoltage",
    "bs": "vbs ubs",
    "sb": "vsb",
    "i_d": "id ids idrain draini draincurrent currentdrain drainsourcecurrent draintosourcecurrent",
    "i_sd": "isd sourcedraincurrent",
    "voltage": "v u volt volts voltage",
    "current": "i curr current amps",
    "gm": "gm transconductance",
    "gds": "gd gds",
    "gmb": "gmb gmbs",
    "temperature": "temp temperature",
    "other": "ig igs igate gatei gatecurrent is isource sourcei sourcecurrent ib isub ibulk ibody bulki "
    "bodycurrent bulkcurrent substratecurrent vt vth vdd time timestamp index point resistance",
}
_QUANTITIES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_AT_TERMINAL = {"gate": "g gs sg gb", "source": "s", "drain": "d ds sd db", "body": "b bs sb"}
TERMINALS = {name: terminal for terminal, names in _AT_TERMINAL.items() for name in names.split()}

_DERIVED = {"fit", "fitted", "model", "sqrt", "log", "ln", "err", "error", "std", "stdev", "sigma", "delta"}
_DERIVED |= {"limit", "compliance", "range", "step", "start", "stop", "norm", "density", "leak", "leakage"}
_DERIVED |= {"mobility", "cm", "cm2", "per"}
_FALLBACK = {"abs", "set", "setpoint", "programmed", "forced", "target", "nominal"}
_FILLERS = {"meas", "measured", "value", "reading", "at", "in", "dc"}

_LABELS = {
    "family": "family",
    "chip": "chip die",
    "device": "device dut transistor",
    "take": "take",
    "run": "run",
    "bench": "bench",
    "wafer": "wafer",
    "lot": "lot",
    "file": "file filename path filepath",
    "simulated": "simulated",
}
_LABEL_OF = {
    spelling + ending: label
    for label, spellings in _LABELS.items()
    for spelling in spellings.split()
    for ending in ("", "id", "name", "no", "number")
}

NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
_BIAS = re.compile(
    rf"(?<![a-z])(v_?[a-z]{{1,5}})\s*(?:[(\[](m?v)[)\]])?\s*[=:]\s*({NUMBER})(?:\s*([muμ]?v)|((?-i:[muμ])))?(?![a-z\d]|\.\d)",
    re.IGNORECASE,
)
# In a column's name the equals sign may be left out, as in "Id_Vd0.05" or "Id (Vd 50 mV)".
_LOOSE_BIAS = re.compile(r"(?<![a-z])(v_?(?:[dbg]s?|sb))[ _]?(?=-?\d+(?:[.,]\d| ?mv))", re.IGNORECASE)
# Ix(M1:D), /M0/D, IS("/M0/D") and M0:d; then I(Vd) and vd#branch.
_AT_A_PIN = re.compile(
    r'-?(?:i[a-z]{0,2}\("?/?|/|(?=\w+:))(?:\w+[/:.])*(\w+)[/:]([dgsb])"?\)?[\s()]*', re.IGNORECASE
)
_THROUGH_A_SOURCE = re.compile(r"(?:abs\(|-)?(?:i\((v[a-z]*\d*)\)|(v\w*)#branch)\)?", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LAST_WORD = re.compile(r"(.*[^\s_/,.-])([\s_/,.-]+)([^\s_/,.()\[\]-]+)")
_WORDS = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")


@dataclass(frozen=True, kw_only=True)
class ColumnName:
    """`quantity` is empty where the name is not known. `group` holds the words that are left over.

    `fallback` marks a set value or a magnitude, which is used only where the reading itself is absent.
    """

    quantity: str = ""
    unit: str = ""
    group: tuple[str, ...] = ()
    biases: tuple[tuple[str, float], ...] = ()
    fallback: bool = False


def plain(text: str) -> str:
    """Text without typographic variants: one kind of space, minus and µ."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFKC", text)
    return re.sub("[\u200b-\u200f\u2060\ufeff]", "", re.sub("[\u2010-\u2015\u2212]", "-", text)).strip()


def squeezed(text: str) -> str:
    """Only the letters and digits of a name, in lower case."""
    return "".join(_WORDS.findall(plain(text))).lower()


def _bare_unit(text: str) -> str:
    return plain(text).strip("()[]{} .").replace(" ", "").lower()


def unit_power(unit: str, base: str) -> int | None:
    """-3 for ``mA`` with the base ``A``. None for any other unit."""
    return _UNITS[base].get(_bare_unit(unit))


def is_unit(text: str) -> bool:
    return _bare_unit(text) in _ALL_UNITS


def label_of(name: str) -> str | None:
    """``chip`` for a column called ``Chip ID``, and so on."""
    return _LABEL_OF.get(squeezed(name))


def quantity_of(name: str) -> str:
    """The quantity that a bare name such as ``V_DS`` stands for, or an empty text."""
    return _QUANTITIES.get(squeezed(name), "")


def biases_in(text: str) -> dict[str, float]:
    """The voltages that a text states as ``Vd = 50 mV``, by quantity."""
    found = {}
    for name, bracketed, number, unit, prefix in _BIAS.findall(text):
        if (quantity := quantity_of(name)) in TERMINALS:
            power = unit_power(unit or (prefix and f"{prefix}V") or bracketed or "V", "V") or 0
            found[quantity] = float(number.replace(",", ".")) / 10**-power
    return found


@lru_cache(maxsize=4096)
def parse_name(text: str) -> ColumnName:
    """Understand a name such as ``I_D (µA)``, ``DrainI(2)``, ``Vg_Q1`` or ``id_vd = 0.15V``."""
    text = _LOOSE_BIAS.sub(r"\1=", plain(text[:200]))
    biases = tuple(biases_in(text).items())
    text, unit = _split_unit(_BIAS.sub(" ", text).strip() if biases else text)
    text = _in_plain_words(text)
    words = _WORDS.findall(_CAMEL.sub(" ", text))
    lowered = {word.lower() for word in words}
    quantity, rest = _find_quantity([word for word in words if word.lower() not in _FALLBACK | _FILLERS])
    if lowered & _DERIVED or re.search(r"[a-z)]\s*/\s*[a-z]|\^|\*", text, re.IGNORECASE):
        quantity = "other"
    elif squeezed(text) == "t" and unit.lower() in ("k", "c", "°c", "degc"):
        quantity = "temperature"
    fallback = bool(lowered & _FALLBACK) or "|" in text
    return ColumnName(quantity=quantity, unit=unit, group=tuple(rest), biases=biases, fallback=fallback)


def _in_plain_words(text: str) -> str:
    """Spell out a simulator's name for a current. In ``I(Vd)``, Vd is the source that it flows through."""
    if match := _AT_A_PIN.fullmatch(text):
        return f"I{match[2].lower()} {match[1]}"
    if match := _THROUGH_A_SOURCE.fullmatch(text):
        source = match[1] or match[2]
        terminal = TERMINALS.get(quantity_of(source))
        return {"drain": "Id", None: f"I {source[1:]}"}.get(terminal, "Ig")
    return text


def _split_unit(text: str) -> tuple[str, str]:
    brackets = list(_BRACKETS.finditer(text))
    for test in (is_unit, _STRANGE_UNIT.fullmatch):
        for match in reversed(brackets):
            if test(match[1]):
                return text[: match.start()] + " " + text[match.end() :], match[1].strip()
    if (last := _LAST_WORD.fullmatch(text)) and is_unit(last[3]):
        stem, joint, unit = last.groups()
        # "Gate V" and "V_S" are names, "Vg_V" and "Gate mV" carry a unit.
        known = _find_quantity(_WORDS.findall(stem))[0]
        fits = unit_power(unit, "A" if known in ("i_d", "i_sd", "current") else "V") is not None
        has_unit = fits or len(unit) > 1 or "/" in joint or known in ("temperature", "gm", "gds", "gmb")
        if has_unit and not quantity_of(text):
            return stem, unit
    if (glued := re.fullmatch(r"(\w+?)([munpμ][AV])", text)) and quantity_of(glued[1]):
        return glued[1], glued[2]
    return text, ""


def _find_quantity(words: list[str]) -> tuple[str, list[str]]:
    """The longest run of words that names a quantity, and the other words."""
    words = words[:12]
    best: tuple[int, str, list[str]] = (0, "", words)
    for start in range(len(words)):
        for stop in range(start + 1, min(start + 4, len(words)) + 1):
            joined = "".join(words[start:stop]).lower()
            stem = joined.rstrip("0123456789")
            # A bare "gate" is a voltage only where nothing else is said.
            if stem in _QUANTITIES and len(stem) > best[0] and (stem != "gate" or len(words) == 1):
                number = [joined[len(stem) :]] if stem != joined else []
                best = (len(stem), _QUANTITIES[stem], words[:start] + number + words[stop:])
    return best[1], best[2]
