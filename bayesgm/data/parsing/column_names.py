"""What a column's name says: its quantity, its unit, and the device or bias that it belongs to."""

import re
from dataclasses import dataclass
from functools import lru_cache

from .unit_words import is_per_size, is_unit, may_be_a_scale, may_be_a_unit, plain, unit_power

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

_CURRENTS = ("i_d", "i_sd", "current")
_DERIVED = {"fit", "fitted", "model", "sqrt", "log", "ln", "err", "error", "std", "stdev", "sigma", "delta"}
_DERIVED |= {"limit", "compliance", "range", "step", "start", "stop", "norm", "density", "leak", "leakage"}
_DERIVED |= {"mobility", "cm", "cm2", "per", "dens", "normalized", "normalised"}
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
# KickStart writes a step before each name, as in "GATE = 1VDRAIN Current (A)".
_STEP = re.compile(rf"(?i:(gate|drain|body|bulk))\s*=\s*({NUMBER}\s*[muμ]?V)(?![a-z])")
# Ix(M1:D), /M0/D, IS("/M0/D") and M0:d; then I(Vd) and vd#branch.
_AT_A_PIN = re.compile(
    r'-?(?:i[a-z]{0,2}\("?/?|/|(?=\w+:))(?:\w+[/:.])*(\w+)[/:]([dgsb])"?\)?[\s()]*', re.IGNORECASE
)
_THROUGH_A_SOURCE = re.compile(r"(?:abs\(|-)?(?:i\((v[a-z]*\d*)\)|(v\w*)#branch)\)?", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_LAST_WORD = re.compile(r"(.*[^\s_/,.-])([\s_/,.-]+)([^\s_/,.()\[\]-]+)")
_PARTED_PREFIX = re.compile(r"(.*[^\W_])[_. ]+([munpμ]|milli|micro|nano|pico)", re.IGNORECASE)
_LENGTHS = {"um", "μm", "mm", "m", "nm", "m2", "micron"}
_WORDS = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")


@dataclass(frozen=True, kw_only=True)
class ColumnName:
    """`quantity` is empty where the name is not known. `group` holds the words that are left over.

    `fallback` marks a set value, a magnitude or a density, which is used only where the reading itself is absent.
    """

    quantity: str = ""
    unit: str = ""
    group: tuple[str, ...] = ()
    biases: tuple[tuple[str, float], ...] = ()
    fallback: bool = False


@lru_cache(maxsize=4096)
def squeezed(text: str) -> str:
    """Only the letters and digits of a name, in lower case."""
    return "".join(_WORDS.findall(plain(text))).lower()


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
    if _is_cut_off(text):
        return ColumnName(group=(text[:200],))
    text = _LOOSE_BIAS.sub(r"\1=", _STEP.sub(r"V\1=\2 ", plain(text[:200])))
    biases = tuple(biases_in(text).items())
    text, unit = _split_unit(_BIAS.sub(" ", text).strip() if biases else text)
    text = _in_plain_words(text)
    words = _WORDS.findall(_CAMEL.sub(" ", text))
    lowered = {word.lower() for word in words}
    quantity, rest = _find_quantity([word for word in words if word.lower() not in _FALLBACK | _FILLERS])
    if not unit:
        unit, rest = _unit_among(rest, quantity)
    if lowered & _DERIVED or re.search(r"[a-z)]\s*/\s*[a-z]|\^|\*", text, re.IGNORECASE):
        quantity = "other"
    elif squeezed(text) == "t" and unit.lower() in ("k", "c", "°c", "degc"):
        quantity = "temperature"
    fallback = bool(lowered & _FALLBACK) or "|" in text or is_per_size(unit)
    return ColumnName(quantity=quantity, unit=unit, group=tuple(rest), biases=biases, fallback=fallback)


def _is_cut_off(text: str) -> bool:
    """Whether a name ends within a quotation. ``getData("M1:vd`` may have been ``vds`` or ``vdsat``."""
    return '("' in text and text.count('"') % 2 == 1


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
    for test in (is_unit, may_be_a_unit):
        for match in reversed(brackets):
            if test(match[1]):
                return text[: match.start()] + " " + text[match.end() :], match[1].strip()
    if (last := _LAST_WORD.fullmatch(text.rstrip("_."))) and is_unit(last[3]):
        stem, joint, unit = last.groups()
        if (parted := _PARTED_PREFIX.fullmatch(stem)) and is_unit(parted[2] + unit):
            # Snake case makes id_m_a of Id (mA). With a capital A, the n of Id_n_A may be the device's type.
            stem, unit = (
                parted[1],
                parted[2] + ("" if len(parted[2]) > 1 or (parted[2] + unit).islower() else "_") + unit,
            )
        # "Gate V" and "V_S" are names, "Vg_V" and "Gate mV" carry a unit.
        known = _find_quantity(_WORDS.findall(stem))[0]
        fits = unit_power(unit, "A" if known in _CURRENTS else "V") is not None
        has_unit = fits or len(unit) > 1 or "/" in joint or known in ("temperature", "gm", "gds", "gmb")
        if has_unit and not quantity_of(text):
            return stem, unit
    if (glued := re.fullmatch(r"(\w+?)([munpμ][AV])", text)) and quantity_of(glued[1]):
        return glued[1], glued[2]
    return text, ""


def _unit_among(words: list[str], quantity: str) -> tuple[str, list[str]]:
    """A unit anywhere among the words that a name leaves over, as in ``Id_mA_Q1``, and the other words."""
    base = "V" if quantity in (*TERMINALS, "voltage") else "A" if quantity in _CURRENTS else None
    for k, word in enumerate(words if base else ()):
        after = words[k + 1] if k + 1 < len(words) else ""
        if base and after.islower() and word.islower() and unit_power(word + after, base):
            return word + after, words[:k] + words[k + 2 :]
        if base and unit_power(word, base) is not None and after.lower() in _LENGTHS:
            return f"{word}/{after}", words[:k] + words[k + 2 :]
        if base and (unit_power(word, base) or (may_be_a_scale(word) and not after.isdecimal())):
            return word, words[:k] + words[k + 1 :]
    return "", words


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
