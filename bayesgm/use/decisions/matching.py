"""Which of the measured transistors make the best pairs or quads?"""

import heapq
from collections import defaultdict
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...family.levels import DEVICE, FAMILY, GROUP
from ...family.population import centre_curves, levels_below
from ...support.arrays import Array, Index
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, of_kind, ranked
from ...support.results import Estimate, Result, flat, plain
from ...support.text import choices
from ...support.units import counted, format_quantity
from ..predicted import distrust, require_in_window
from ..result import FamilyFit, require_fit
from .measured import LOG_GM, V_GS, MeasuredValues

_DRAWS = 4000
_ONE_TAKE = Remark(
    "With one sweep per device, a shift of the bench between two sweeps is not in these intervals. Measure the "
    "chosen devices again before you rely on so small an offset.",
    Kind.DRIFT,
)


@dataclass(frozen=True, kw_only=True)
class MatchedGroup:
    """`v_gs` is the range of the devices' V_GS at equal currents, in volts: for a pair, its offset.

    `current` is the range of their currents at equal V_GS, as a fraction: the error of a mirror.
    """

    devices: tuple[str, ...]
    v_gs: Estimate
    current: Estimate


@dataclass(frozen=True, kw_only=True)
class Matching(Result):
    """Disjoint `groups` of measured devices at `current` amperes, the best first. `unmatched` names the others."""

    current: float
    across_chips: bool
    verdict: str
    groups: tuple[MatchedGroup, ...]
    unmatched: tuple[str, ...]
    simulated: bool
    trusted: bool
    flags: tuple[Remark, ...]

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self))

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"devices": ", ".join(each.devices), **flat({"v_gs": each.v_gs, "current": each.current})}
            for each in self.groups
        )

    def remarks(self) -> tuple[str, ...]:
        return (self.verdict, *self.flags)


def match(
    fit: FamilyFit,
    current: float,
    *,
    group: int = 2,
    across_chips: bool = False,
    temperature: float | str | None = None,
    v_sb: float | str | None = None,
    seed: int = 0,
) -> Matching:
    """Choose disjoint groups of measured devices, each with the least expected scatter of V_GS among those left.

    The expected scatter includes each device's own uncertainty. Only devices of one size are grouped.

    Parameters
    ----------
    fit
        What `fit_family` or `load` returns.
    current
        The magnitude of each device's drain current in amperes.
    group
        How many devices a group has.
    across_chips
        Whether a group may take its devices from several chips, as for discrete parts.
    temperature, v_sb
        Use the sweeps nearest this condition. By default, the fit's reference.
    seed
        For the intervals.

    Returns
    -------
    Matching
        The groups, the best first, each with its offset and its error as a mirror.

    Raises
    ------
    InputError
        Where no sweep reaches the current, or too few devices can be grouped.

    Examples
    --------
    >>> import bayesgm
    >>> fit = bayesgm.fit_family(bayesgm.simulate_family(), seed=1)
    >>> len(bayesgm.match(fit, 10e-6).groups)
    6
    """
    require_fit(fit, "match")
    if not (isinstance(group, Integral) and group >= 2):
        raise InputError(f"--group is {group!r}. Give a whole number from 2, such as 4 for quads.")
    fit, rng = fit.at(temperature=temperature, v_sb=v_sb), np.random.default_rng(seed)
    require_in_window(fit, current, of_any_size=True)
    found = MeasuredValues.of(
        fit, current, within=FAMILY if across_chips else GROUP, function="match", with_drift=True
    )
    pools: dict[object, list[int]] = defaultdict(list)
    for n, sweep in enumerate(found.sweeps):
        pools[across_chips or sweep.chip, sweep.conditions].append(n)
    groups, largest = [], max(map(len, pools.values()), default=0)
    for pool in (np.array(pool) for pool in pools.values() if len(pool) >= group):
        means, variances = _shrunk(fit, found, pool, current, across_chips=across_chips)
        for cost, members in closest_groups(means, variances, group):
            ranges = np.ptp(rng.normal(means[members], variances[members] ** 0.5, (_DRAWS, group)), axis=1)
            per_volt = np.exp(found.values[pool[members], LOG_GM].mean()) / current
            labels = tuple(found.devices[n].label for n in pool[members])
            offset, error = (
                Estimate.from_draws(ranges),
                Estimate.from_draws(np.expm1(np.minimum(ranges * per_volt, 700))),
            )
            groups.append((cost, MatchedGroup(devices=labels, v_gs=offset, current=error)))
    if not groups:
        remedy = (
            "Lower --group, or measure more devices"
            if across_chips
            else "Give --across-chips, or lower --group"
        )
        raise InputError(
            f"Family {fit.name} has at most {counted(largest, 'device')} of one "
            f"size{' on a chip' * (not across_chips)} "
            f"with readings at {format_quantity(current, 'A')}, and a group needs {group}. "
            f"{remedy}."
        )
    best = tuple(each for _, each in sorted(groups, key=lambda pair: pair[0]))
    matched = {label for each in best for label in each.devices}
    return Matching(
        current=float(current),
        across_chips=across_chips,
        verdict=f"At {format_quantity(current, 'A')}, the best {'pair' if group == 2 else f'group of {group}'} is "
        f"{', '.join(best[0].devices)}. Its offset is {best[0].v_gs.format('V')}, and its error as a mirror is "
        f"{best[0].current.format('%')}.",
        groups=best,
        unmatched=tuple(device.label for device in fit.devices if device.label not in matched),
        simulated=fit.simulated,
        trusted=fit.trusted,
        flags=(*distrust(fit), *ranked(_notes(fit, found, current, across_chips=across_chips))),
    )


def closest_groups(means: Array, variances: Array, size: int) -> list[tuple[float, Index]]:
    """Take the group with the least expected sum of squares about its mean, and repeat with the rest.

    That sum is Σ (mean - centre)² + (1 - 1/size) Σ variance. So a best group holds the members that cost least
    about its own centre, and only centres need be searched. A group is sought again once it has lost a member.
    """
    doubt, order = (1 - 1 / size) * variances, np.argsort(means)

    def about(centre: float) -> tuple[float, float, list[int]]:
        members, moved = order[:size], centre
        for _ in range(2):
            members = np.argpartition((means - moved) ** 2 + doubt, size - 1)[:size]
            moved = means[members].mean()
        return float(np.sum((means[members] - moved) ** 2 + doubt[members])), centre, sorted(members.tolist())

    candidates = sorted(map(about, np.convolve(means[order], np.ones(size) / size, "valid").tolist()))
    found: list[tuple[float, Index]] = []
    while len(found) < len(means) // size:
        cost, centre, members = candidates[0]
        if np.isfinite(doubt[members]).all():
            found.append((cost, np.array(members)))
            doubt[members] = np.inf
        else:
            heapq.heapreplace(candidates, about(centre))
    return found


def _shrunk(
    fit: FamilyFit, found: MeasuredValues, pool: Index, current: float, *, across_chips: bool
) -> Array:
    """The posterior mean and variance of each V_GS. A noisy device is probably like the others of its pool."""
    values, variances, conditions = (
        found.values[pool, V_GS],
        found.variances[pool, V_GS],
        found.sweeps[pool[0]].conditions,
    )
    slopes = centre_curves(fit, 200).slopes(current / fit.design.current_ratio(conditions))[V_GS]
    spread = sum(
        np.median(fit.variation[level].variance(slopes))
        * (fit.design.mismatch(conditions) ** 2 if level == DEVICE else 1)
        for level in levels_below(fit, None if across_chips else found.sweeps[pool[0]].chip)
    )
    is_unusual = np.array([bool(of_kind(found.devices[n].flags, Kind.UNUSUAL_DEVICE)) for n in pool])
    kept = np.where(is_unusual, 1.0, spread / (spread + variances))
    return np.array([np.median(values) + kept * (values - np.median(values)), kept * variances])


def _notes(fit: FamilyFit, found: MeasuredValues, current: float, *, across_chips: bool) -> list[Remark]:
    notes, reaching = [] if fit.has_repeats else [_ONE_TAKE], set(found.devices)
    if short := [device.label for device in fit.devices if device not in reaching]:
        text = (
            f"{counted(len(short), 'device')} had no usable readings at {format_quantity(current, 'A')}: "
            f"{choices(short)}."
        )
        notes.append(Remark(text, Kind.LEFT_OUT))
    if across_chips and len(fit.chips) > 1:
        text = "A difference in temperature or in the meter between two chips' sweeps counts as their offset."
        notes.append(Remark(text, Kind.CONFOUNDED))
    return [*notes, *of_kind(fit.notes, Kind.ORDER_EFFECT, Kind.MIXED_CONDITIONS, Kind.OUTSIDE_CONDITIONS)]
