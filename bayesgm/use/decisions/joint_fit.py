"""Two groups of sweeps in one pooled model, with one window, one misfit and one set of meters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.conditions import CONDITIONS, COVARIATES, Conditions
from ...data.family import Family
from ...family.design import Design
from ...family.drain.fitting import DrainFit, fit_drain
from ...family.drain.operating import OperatingCurves
from ...family.estimates.pooling import PooledFamily
from ...family.estimates.selection import MOST_NAMED, Candidates, Selection, fit_each, window_of
from ...family.options import FitOptions
from ...family.pipeline import pool_candidates
from ...family.records import SweepRecord, polarity_name, usual_polarity, usual_v_ds
from ...observe.curves import DeviceCurves
from ...support.arrays import Array, Index, covers
from ...support.errors import InputError
from ...support.linalg import diagonals, inverse, times
from ...support.remarks import Kind, Remark
from ...support.units import format_quantity, format_range
from ...support.workers import Workers

SIDES = ("before", "after")
QUANTITIES = ("gm", "v_gs", "gain")

# The SD of a sweep's misfit about its pooled one. It is so wide that a real change is not smoothed away.
_FREE_MISFIT = 0.02
# Ratios of currents: the least overlap of two windows, and how far a gain is taken beyond the output curves.
_LEAST_OVERLAP, _BEYOND_CURVES = 3.0, 3.0
_GAIN_DRAWS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepValues:
    """ln g_m, V_GS and ln gain, by sweep, current and quantity. NaN where a sweep does not show one.

    The errors with the `variances` are each sweep's own. All share the meters' error ``shared @ w``, for a
    standard normal w.
    """

    values: Array
    variances: Array
    shared: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFit:
    """`side` says for each sweep in use whether it is of the first group or of the second.

    `records` are theirs, with the user's names. `notes` say what was left out, and how the groups' conditions
    differ.
    """

    selection: Selection
    pooled: PooledFamily
    side: Index
    records: list[SweepRecord]
    drains: list[DrainFit]
    notes: list[Remark]

    def sweep_values(self, currents: Array, rng: np.random.Generator) -> SweepValues:
        """Those of each sweep alone, with only the meters taken from the pooled model."""
        pooled, summaries, size = self.pooled, self.pooled.summaries, self.pooled.grid.size
        curve, meter = slice(size), slice(size, None)
        information, points = (
            summaries.information_given_parameters(),
            np.array([s.vector for s in pooled.states]),
        )
        gradient = summaries.score_given(0 * summaries.estimate[..., None])[..., 0] - times(
            information, points
        )
        free = np.diag((np.arange(size) >= pooled.law.size) / _FREE_MISFIT**2)
        errors = inverse(information[:, curve, curve] + free)
        steps, by_meter = times(errors, gradient[:, curve]), -errors @ information[:, curve, meter]
        effects = pooled.problem.solved(pooled.scales)
        errors += by_meter @ effects.leaf_covariances(known=0)[:, meter, meter] @ by_meter.mT
        root = effects.messages[0].loading[0, meter] @ effects.messages[0].root[0]

        values, variances = np.full((2, len(points), len(currents), len(QUANTITIES)), np.nan)
        shared = np.zeros((*values.shape, root.shape[1]))
        for n, state in enumerate(pooled.states):
            own = DeviceCurves.of(points[n, curve], pooled.basis, self.selection.i_ref)
            slopes = np.array([own.slopes(current) for current in currents])
            values[n, :, :2] = np.vstack([np.log(own.gm(currents)), own.v_gs(currents)]).T + slopes @ steps[n]
            variances[n, :, :2], shared[n, :, :2] = (
                diagonals(slopes @ errors[n] @ slopes.mT),
                slopes @ by_meter[n] @ root,
            )
            values[n, :, 2], variances[n, :, 2] = self._gain(n, own, currents, rng)
            values[
                n, [not covers(state.sweep.points.window, at) for at in currents * state.sweep.current_ratio]
            ] = np.nan
        return SweepValues(values=values, variances=variances, shared=shared)

    def _gain(self, n: int, curve: DeviceCurves, currents: Array, rng: np.random.Generator) -> Array:
        """The mean and the variance of ln gain for a sweep's device, where it has output curves of its own."""
        record, drain = self.pooled.records[n], self.drains[self.side[n]].posterior
        name, size = (record.chip, record.device), self.selection.design.reference
        own = [each for each in drain.curves if (each.chip, each.device) == name] if drain else []
        if not (drain and own):
            return np.full((2, len(currents)), np.nan)
        found = OperatingCurves.of(
            replace(
                curve, core=curve.core.repeat(_GAIN_DRAWS, 0), misfit=curve.misfit.repeat(_GAIN_DRAWS, 0)
            ),
            drain.terms.law,
            drain.draws(size, _GAIN_DRAWS, rng, *name),
            size,
            v_reference=usual_v_ds([record]),
            v_ds=usual_v_ds(self.records),
            currents=(currents.min(), currents.max()),
        )
        draws = np.log(found.gm(currents) / found.gds(currents))
        seen = np.concatenate([each.reference for each in own]) / self.pooled.states[n].sweep.current_ratio
        inside = (currents > seen.min() / _BEYOND_CURVES) & (currents < seen.max() * _BEYOND_CURVES)
        return np.where(inside, [draws.mean(axis=0), draws.var(axis=0)], np.nan)


def fit_jointly(
    families: Sequence[Family],
    asked: Mapping[str, float],
    options: FitOptions,
    workers: Workers,
    *,
    paired: bool,
) -> JointFit:
    """In a paired model, a device's two sweeps are its takes. Otherwise each group has chips of its own."""
    families, notes = _at_one_condition(families, asked)
    groups = [fit_each(family, options, workers) for family in families]
    window = _common_window(groups, options)
    entries = [(side, n) for side, group in enumerate(groups) for n in range(len(group.records))]
    # The pooled model needs two devices.
    as_takes = paired and len({(record.chip, record.device) for record in groups[0].records}) > 1
    prefixes = ["" if as_takes else f"{side}: " for side in SIDES]
    entries = _by_device(entries, groups) if as_takes else entries
    named = [groups[side].records[n] for side, n in entries]
    merged = Candidates(
        name=" and ".join(dict.fromkeys(family.name for family in families)),
        design=groups[0].design,
        records=[
            replace(record, chip=prefixes[side] + record.chip, lot=None, wafer=None)
            for record, (side, _) in zip(named, entries, strict=True)
        ],
        fits={k: groups[side].fits[n] for k, (side, n) in enumerate(entries) if n in groups[side].fits},
    )
    selection, pooled = pool_candidates(merged, options, workers, window)
    used = sorted(selection.fits)
    sides, drains = np.array([entries[k][0] for k in used]), []
    for side, (group, prefix) in enumerate(zip(groups, prefixes, strict=True)):
        own, others = np.flatnonzero(sides == side), [replace(t, chip=prefix + t.chip) for t in group.others]
        part = replace(
            pooled, records=[pooled.records[n] for n in own], states=[pooled.states[n] for n in own]
        )
        drains.append(fit_drain(replace(selection, others=others), part, options.average, workers))
        records = [
            record for record, entry in zip(selection.records, entries, strict=True) if entry[0] == side
        ]
        notes += [
            flag.prefixed(f"{SIDES[side].capitalize()}, {record.chip.removeprefix(prefix)}/{record.device}: ")
            for record in (*records, *drains[-1].left_out)
            for flag in _flags(record)
        ]
    records = [replace(named[k], points=selection.records[k].points) for k in used]
    return JointFit(
        selection=selection, pooled=pooled, side=sides, records=records, drains=drains, notes=notes
    )


def _by_device(entries: list[tuple[int, int]], groups: Sequence[Candidates]) -> list[tuple[int, int]]:
    """Each device's sweeps follow each other, and so do each chip's devices."""
    first: dict[object, int] = {}
    records = (groups[side].records[n] for side, n in entries)
    ranks = [
        [first.setdefault(key, k) for key in (r.chip, (r.chip, r.device))] for k, r in enumerate(records)
    ]
    return [entry for _, entry in sorted(zip(ranks, entries, strict=True))]


def _flags(record: SweepRecord) -> list[Remark]:
    """A comparison uses no parameters, so it does not matter whether a sweep identifies them."""
    flags = [flag for flag in record.flags if flag.kind is not Kind.NOT_IDENTIFIED]
    return flags or [Remark(f"left out: {record.left_out}", Kind.LEFT_OUT)] * bool(record.left_out)


def _at_one_condition(
    families: Sequence[Family], asked: Mapping[str, float]
) -> tuple[list[Family], list[Remark]]:
    """Each group's takes at the condition that they are compared at. Both are then labelled with the first's."""
    designs = [Design.of([take.sweep.conditions for take in each.takes if take.sweep]) for each in families]
    chosen, notes = [design.reference for design in designs], []
    for name in COVARIATES:
        # A group that has only one value decides for the other.
        values = [
            getattr(each.reference, name) for each in sorted(designs, key=lambda each: name in each.levels)
        ]
        wanted = asked.get(name, next((value for value in values if value is not None), None))
        for side, design in enumerate(designs):
            if name in design.levels and wanted is not None:
                nearest = min(design.levels[name], key=lambda level: abs(level - wanted))
                chosen[side] = replace(chosen[side], **{name: nearest})
            own = getattr(chosen[side], name)
            if name in asked and (own is None or CONDITIONS[name].varies([own, asked[name]])):
                raise InputError(
                    f"{families[side].name}: has no sweep whose {CONDITIONS[name].label} is "
                    f"{format_quantity(asked[name], CONDITIONS[name].unit)}. Give a --{name} that both groups have."
                )
    label, kept = {name: getattr(chosen[0], name) for name in COVARIATES}, []
    for family, design, own, when in zip(families, designs, chosen, SIDES, strict=True):
        takes = [
            replace(take, sweep=replace(take.sweep, **label)) if take.sweep else take
            for take in family.takes
            if not take.sweep or _is_at(design, take.sweep.conditions, own)
        ]
        if not any(take.sweep for take in takes):
            raise InputError(
                f"{family.name}: has no sweep at {design.describe(own)}. Choose a measured condition with "
                "--temperature, --width and --length."
            )
        if others := len(family.takes) - len(takes):
            text = (
                f"{when.capitalize()}: only the sweeps at {design.describe(own)} are compared, which leaves out "
                f"{others}. Choose other ones with --temperature, --width and --length."
            )
            notes.append(Remark(text, Kind.LEFT_OUT))
        kept.append(replace(family, takes=tuple(takes)))
    return kept, notes + other_conditions(chosen)


def _is_at(design: Design, given: Conditions, wanted: Conditions) -> bool:
    level = design.level_of(given)
    return all(getattr(level, name) == getattr(wanted, name) for name in design.levels)


def other_conditions(both: Sequence[Conditions]) -> list[Remark]:
    notes = []
    for condition in CONDITIONS.values():
        if condition.varies(values := condition.stated(both)):
            shown = " and ".join(format_quantity(value, condition.unit) for value in values)
            text = f"The groups differ in {condition.label}: {shown}. Its effect is a part of the difference."
            notes.append(Remark(text, Kind.MIXED_CONDITIONS))
    return notes


def _common_window(groups: Sequence[Candidates], options: FitOptions) -> tuple[float, float]:
    """The currents that both groups reach. Refuses groups that cannot be compared at all."""
    for group, side in zip(groups, SIDES, strict=True):
        if not group.fits:
            lines = (f"\n  {r.chip}/{r.device}: {r.left_out}" for r in group.records[:MOST_NAMED])
            raise InputError(f"{group.name} ({side}): has no usable sweep. Left out:{''.join(lines)}")
    first, second = (f"{group.name} ({side})" for group, side in zip(groups, SIDES, strict=True))
    types = [polarity_name(usual_polarity(fit.points for fit in group.fits.values())) for group in groups]
    if types[0] != types[1]:
        raise InputError(
            f"{first} has the signs of {types[0]}, and {second} those of {types[1]}. Compare parts of one "
            "polarity. If they are of one, write all voltages with the same sign."
        )
    windows = [window_of(group, options) for group in groups]
    low, high = max(own[0] for own in windows), min(own[1] for own in windows)
    if high < _LEAST_OVERLAP * low:
        raise InputError(
            f"{first} covers {format_range(*windows[0], 'A')}, and {second} covers "
            f"{format_range(*windows[1], 'A')}. "
            "They have too few currents in common. Check the units, or measure both over the same currents."
        )
    return low, high
