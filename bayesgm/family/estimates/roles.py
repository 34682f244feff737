"""Which sweeps give the transfer curve at the reference drain voltage, and which show the drain's effect."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ...data.conditions import CONDITIONS, LOW_DRAIN, OPERATING, Conditions
from ...data.family import Take
from ...data.sweep import DrainSweep, Sweep, is_output

_V_DS = CONDITIONS["v_ds"]


def is_linear(v_ds: float | None) -> bool:
    return v_ds is not None and abs(v_ds) < LOW_DRAIN


def same_setting(one: Conditions, other: Conditions) -> bool:
    """Whether two sweeps agree in temperature and body bias. A body that is not mentioned is at the source."""
    return not any(CONDITIONS[name].varies(CONDITIONS[name].stated([one, other])) for name in OPERATING) and (
        not CONDITIONS["v_sb"].varies([abs(each.v_sb or 0.0) for each in (one, other)])
    )


def drain_takes(takes: Mapping[int, Take]) -> set[int]:
    """The takes that show the drain's effect: all but those at their device's reference V_DS, or of no stated one.

    The reference is the V_DS in saturation that most devices share, and the highest of several such. A device that
    lacks it takes the next in that order.
    """
    sweeps = {n: take.sweep for n, take in takes.items() if take.sweep is not None}
    found = {n for n, sweep in sweeps.items() if is_output(sweep)}
    voltages = {
        n: v for n, sweep in sweeps.items() if n not in found and (v := _drain_voltage(sweep)) is not None
    }
    level_of = _levels(list(voltages.values()))
    by_device: dict[tuple[str, str], list[int]] = defaultdict(list)
    sharing: dict[float, set[tuple[str, str]]] = defaultdict(set)
    for n, voltage in voltages.items():
        by_device[takes[n].chip, takes[n].device].append(n)
        sharing[level_of[voltage]].add((takes[n].chip, takes[n].device))
    rank = {n: (not is_linear(v), len(sharing[level_of[v]]), level_of[v]) for n, v in voltages.items()}
    for own in by_device.values():
        for n in own:
            better = (k for k in own if rank[k] > rank[n])
            if any(same_setting(sweeps[k].conditions, sweeps[n].conditions) for k in better):
                found.add(n)
    if any(n not in found and not is_linear(sweep.v_ds) for n, sweep in sweeps.items()):
        found |= {n for n, voltage in voltages.items() if is_linear(voltage)}
    return found


def _drain_voltage(sweep: Sweep) -> float | None:
    """Its magnitude. A drain that is tied to the gate is always saturated."""
    return math.inf if isinstance(sweep, DrainSweep) else sweep.v_ds and abs(sweep.v_ds)


def _levels(voltages: Sequence[float]) -> dict[float, float]:
    """For each voltage, the least one that counts as the same."""
    found: dict[float, float] = {}
    level = -math.inf
    for voltage in sorted(set(voltages)):
        level = voltage if math.isinf(voltage) or _V_DS.varies([level, voltage]) else level
        found[voltage] = level
    return found
