"""A folder's layout as a pattern, such as ``{chip}/{temperature}/{device}.txt``, and finding it from the names."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...support.errors import InputError
from ..parsing.table import Unreadable, listed
from .folder_walk import Parts

LABEL_FIELDS = ("family", "lot", "wafer", "chip", "device", "take", "bench")
CONDITION_FIELDS = ("temperature", "width", "length", "multiplier")
USUAL = "{chip}/{device}"

_TAKE = re.compile(r"(.+)\.take(\d{1,6})", re.IGNORECASE)
_FIELD = re.compile(r"(\{[^{}]*\}|\*+)")
_CHIP = r"(?:chip|die|ic|sample)[ _#-]?(?:\d+|(?<=[ _#-])[a-z]|(?-i:[A-Z]))|c\d+"
_DEVICE = r"t\d|(?:q|m[np]?|dut|dev|device|fet|transistor)[ _#-]?(?:\d+[a-z]?|(?<=[ _#-])[a-z])"
_TEMPERATURE = re.compile(
    r"(?<![a-z\d.])(?:t_?\d{2,3}|m?\d[\d.p]* ?(?:°|deg)?[kc])(?![a-z\d])", re.IGNORECASE
)
# The name of a measurement, and not of a part.
_KIND = r"(?:ids?[\W_]*(?:vs[\W_]*)?v[gd]s?|v[gd]s?[\W_]*ids?|transfer|output|iv|diode)"
_MEASUREMENT = rf"(?:.*[\W_])?{_KIND}(?:[\W_\d].*|lin|sat)?|sweep|data|meas(?:urement)?"


def without_kind(name: str) -> str:
    """``Q1`` for ``Q1_IdVd`` and for ``output-Q1``."""
    return re.sub(rf"[\W_]*(?<![a-z])(?:{_KIND}|lin|sat)+(?![a-z])", "", name, flags=re.IGNORECASE).strip(
        " _-."
    )


def stem_and_take(name: str) -> tuple[str, int]:
    """``("Q1", 2)`` for ``Q1.take2.csv``."""
    stem = name[: len(name) - len(suffix_of(name))]
    return (match[1], int(match[2])) if (match := _TAKE.fullmatch(stem)) else (stem, 1)


def suffix_of(name: str) -> str:
    suffix = os.path.splitext(name)[1].lower()
    # In "W0.5" and "Q1.take2", the ending is part of the name.
    return suffix if re.fullmatch(r"\.(?!take\d)[a-z]\w{0,4}", suffix) else ""


@dataclass(frozen=True)
class Layout:
    """`text` is the pattern as users write it. An empty `suffix` allows every ending.

    `own_folders` are named like a device's file beside them, as ``Q1/`` beside ``Q1.csv``, and hold more of it.
    """

    text: str
    stems: re.Pattern[str]
    suffix: str = ""
    own_folders: frozenset[Parts] = frozenset()

    def with_folders_of(self, paths: Sequence[Parts]) -> "Layout":
        return replace(self, own_folders=frozenset(map(_stems, filter(self.fields, paths))))

    def fields(self, parts: Parts) -> dict[str, str] | None:
        """What a path states, or None where it does not follow the layout."""
        match = self.stems.fullmatch(
            "/".join(parts[:-1] if parts[:-1] in self.own_folders else _stems(parts))
        )
        if not match or self.suffix not in ("", suffix_of(parts[-1])):
            return None
        stated = match.groupdict()
        return stated | {name: _as_number(stated[name]) for name in CONDITION_FIELDS if name in stated}


def _stems(parts: Parts) -> Parts:
    return (*parts[:-1], stem_and_take(parts[-1])[0])


def _as_number(text: str) -> str:
    """File names write 0.18u as 0p18u, and -40C as m40C."""
    return re.sub(r"^m(?=\d)", "-", re.sub(r"(?<=\d)p(?=\d)", ".", text))


def parse_layout(text: str) -> Layout:
    """Check and compile a pattern. A field takes as little as it can, and ``*`` stands for any text."""
    if not isinstance(text, str):
        raise InputError(f"layout is a {type(text).__name__}. Give a text such as '{USUAL}.csv'.")
    pattern = text.strip().replace("\\", "/").removeprefix("./")
    suffix = suffix_of(pattern)
    pattern = pattern[: len(pattern) - len(suffix)].removesuffix(".*")
    pieces, seen = [], set()
    for k, piece in enumerate(split := _FIELD.split(pattern)):
        name = piece.strip("{} ").lower()
        if k % 2 == 0 and not {"{", "}"} & set(piece):
            if not piece and 0 < k < len(split) - 1:
                raise InputError(
                    f"--layout {text!r} has two fields side by side. Put what parts them between."
                )
            pieces.append(re.escape(piece))
        elif piece.startswith("*"):
            pieces.append("[^/]*")
        elif k % 2 and name in (*LABEL_FIELDS, *CONDITION_FIELDS):
            pieces.append(f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)")
            seen.add(name)
        else:
            known = ", ".join(f"{{{field}}}" for field in (*LABEL_FIELDS, *CONDITION_FIELDS))
            raise InputError(f"--layout {text!r} has {piece!r}, which is no field. Use {known} or *.")
    if not {"chip", "device"} & seen:
        raise InputError(f"--layout {text!r} names no chip and no device. Write it like '{USUAL}.csv'.")
    return Layout(text, re.compile("".join(pieces), re.IGNORECASE | re.DOTALL), suffix)


def find_layout(paths: Sequence[Parts]) -> Layout:
    """The layout of the files that hold sweeps. Where the names leave it open, the user is asked."""
    depth = _main_depth(paths)
    paths = [parts for parts in paths if len(parts) == depth]
    stems = [stem_and_take(parts[-1])[0] for parts in paths]
    if depth == 1:
        joined = f"(?P<chip>{_CHIP})[ _-]+(?P<device>[^/]+)"
        if _all(joined, stems):
            return Layout("{chip}_{device}", re.compile(joined, re.IGNORECASE))
        return parse_layout("{device}")
    in_devices = _all(_DEVICE, (parts[-2] for parts in paths))
    # Files such as Q1_IdVg and Q2_IdVg in one folder are devices, and those such as 300K and 85C are no takes.
    names = {(parts[:-1], stem) for parts, stem in zip(paths, stems, strict=True)}
    one_each = len(names) == len({parts[:-1] for parts in paths})
    measurements = one_each and _all(_MEASUREMENT, stems)
    temperatures = {tuple(_TEMPERATURE.findall("/".join(parts[-2:]))) for parts in paths}
    if depth == 2:
        return parse_layout("{device}/*" if in_devices and measurements else USUAL)
    in_chips = _all(_CHIP, (parts[-3] for parts in paths))
    below_chips = len(temperatures) == 1 and not _all(_CHIP, (parts[-2] for parts in paths))
    if below_chips and (measurements or (in_chips and in_devices)) and depth <= 4:
        return parse_layout("{family}/" * (depth - 3) + "{chip}/{device}/*")
    if depth == 3 and not in_chips:
        return parse_layout("{family}/{chip}/{device}")
    raise Unreadable(
        f"the names do not say what each folder is, in {listed(['/'.join(parts) for parts in paths], 4)}. "
        f'Give a pattern, such as --layout "{{chip}}/{"*/" * (depth - 2)}{{device}}". In place of * it can '
        'have {family}, {temperature} or {wafer}. If each device has a folder, end it with "{device}/*".'
    )


def _main_depth(paths: Sequence[Parts]) -> int:
    """Where most sweeps lie, unless those are only subfolders, such as ``raw``, beside other sweeps."""
    counts = Counter(map(len, paths))
    depth = max(counts, key=lambda level: (counts[level], level == 2, level == 3, -level))
    deep = [parts for parts in paths if len(parts) == depth]
    for level in sorted(level for level in counts if level < depth and counts[level] > 1):
        above = {parts[: level - 1] for parts in deep}
        beside = {parts[:-1] for parts in paths if len(parts) == level} & above
        subfolders = {parts[level - 1] for parts in deep}
        is_extra = level > 1 or (len(subfolders) == 1 and not _all(_CHIP, subfolders))
        if is_extra and 2 * len(beside) >= len(above):
            return level
    return depth


def _all(pattern: str, names: Iterable[str]) -> bool:
    return all(re.fullmatch(pattern, name, re.IGNORECASE) for name in names)
