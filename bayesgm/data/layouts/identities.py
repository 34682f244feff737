"""Telling apart the chips and the devices that share a name."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from ..family import Family, Take
from ..sweep import Sweep


def with_distinct_names(family: Family) -> Family:
    """A name on two wafers is two chips, and a name with two sizes is two devices."""
    takes, notes = list(family.takes), list(family.notes)
    if chips := _ambiguous(takes, lambda take: take.chip, lambda sweep: (sweep.lot, sweep.wafer)):
        for k, take in enumerate(takes):
            if take.sweep:
                parts = (take.sweep.lot, take.sweep.wafer, take.chip)
                takes[k] = replace(take, chip=":".join(filter(None, parts)))
        notes.append(
            f"The name {min(map(str, chips))} occurs on several wafers, so each chip is named with its wafer, like "
            f"{next(take.chip for take in takes if take.sweep)}."
        )
    if devices := _ambiguous(takes, lambda take: (take.chip, take.device), _size):
        for k, take in enumerate(takes):
            if take.sweep and (size := _size(take.sweep)) and (take.chip, take.device) in devices:
                takes[k] = replace(take, device=f"{take.device}:{size}")
        notes.append(
            "A name occurs with several sizes on one chip. Each size is taken as a device of its own."
        )
    return replace(family, takes=tuple(takes), notes=tuple(notes))


def _size(sweep: Sweep) -> str:
    """Write ``W4u_L0.5u``."""
    sizes = {"W": sweep.width, "L": sweep.length}
    parts = [f"{letter}{value * 1e6:.3g}u" for letter, value in sizes.items() if value]
    return "_".join([*parts, f"x{sweep.multiplier:g}"] if (sweep.multiplier or 1) != 1 else parts)


def _ambiguous(
    takes: Sequence[Take], name: Callable[[Take], Hashable], fact: Callable[[Sweep], Sequence[str | None]]
) -> set[Hashable]:
    """The names whose sweeps state different facts."""
    facts: dict[Hashable, set[Sequence[str | None]]] = defaultdict(set)
    for take in takes:
        if take.sweep and any(stated := fact(take.sweep)):
            facts[name(take)].add(stated)
    return {key for key, stated in facts.items() if len(stated) > 1}
