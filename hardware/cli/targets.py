"""From the names, sizes and temperatures on the command line to the list of sweeps to take."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import click

from bayesgm.cli.options import Size, Temperature
from bayesgm.data.conditions import CONDITIONS, Conditions
from bayesgm.support.errors import InputError
from bayesgm.support.units import counted

from ..takes import Target


def targets_of(
    *,
    chips: Sequence[str],
    devices: Sequence[str],
    temperature: Sequence[str],
    width: Sequence[str],
    length: Sequence[str],
    multiplier: Sequence[str],
) -> list[Target]:
    """Each device of each chip, at one temperature after the other. Each option may hold several values."""
    kelvins = _values("--temperature", temperature, Temperature())
    for pair in combinations(kelvins, 2):
        if not CONDITIONS["temperature"].varies(list(pair)):
            raise InputError(
                f"The fits take {CONDITIONS['temperature'].describe(list(pair))} for one temperature. Choose "
                f"temperatures more than {CONDITIONS['temperature'].absolute_tolerance:g} K apart."
            )
    names = _names(devices)
    widths = _for_each(names, "--width", width, Size())
    lengths = _for_each(names, "--length", length, Size())
    counts = _for_each(names, "--multiplier", multiplier, click.IntRange(1))
    sizes = [
        Conditions(width=w, length=ln, multiplier=n) for w, ln, n in zip(widths, lengths, counts, strict=True)
    ]
    return [
        Target(chip=chip, device=device, conditions=replace(size, temperature=heat))
        for heat in _or_unstated(kelvins)
        for chip in _names(chips)
        for device, size in zip(names, sizes, strict=True)
    ]


def _split(texts: Sequence[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",")]


def _names(texts: Sequence[str]) -> list[str]:
    names = _split(texts)
    folded = [name.casefold() for name in names]
    if twice := [name for name in names if folded.count(name.casefold()) > 1]:
        remedy = "Give each once; case does not tell them apart."
        raise InputError(f"The name {twice[0]!r} is given twice. {remedy}")
    return names


def _values(option: str, texts: Sequence[str], kind: click.ParamType) -> list[float]:
    try:
        return [kind.convert(word, None, None) for word in _split(texts)]
    except click.BadParameter as error:
        remedy = "Commas part values, so write decimals with a point."
        raise InputError(f"{option}: {error.message} {remedy}") from error


def _for_each(
    devices: Sequence[str], option: str, texts: Sequence[str], kind: click.ParamType
) -> list[float | None]:
    values = _or_unstated(_values(option, texts, kind))
    if len(values) not in (1, len(devices)):
        raise InputError(
            f"{option} has {len(values)} values for {counted(len(devices), 'device')}. Give one for all, "
            "or one for each."
        )
    return values * len(devices) if len(values) == 1 else values


def _or_unstated(values: Sequence[float | None]) -> list[float | None]:
    return list(values) or [None]
