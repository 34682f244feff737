"""Choosing among a file's curves, and saying what was chosen."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...support.units import counted, format_quantity
from ..conditions import LOW_DRAIN
from ..measurement import KINDS, STEADY, SYMBOLS, Curve, Swept, shared_conditions
from ..parsing.table import Unreadable, listed
from ..read_options import ReadOptions
from ..sweep import DrainSweep, Sweep
from .file_contents import FileContents
from .source_potential import require_source_at_ground
from .split_curves import SHORTEST_CURVE, agree, pass_starts

# Volts. A bias this close to the one asked for is that bias.
_SAME = 0.005


class NoTransferCurve(Unreadable):
    """The file is sound, but no curve in it sweeps the gate."""


def narrowed(curves: Sequence[Curve], options: ReadOptions) -> list[Curve]:
    """The curves that the options ask for. A bias that the file lacks is filled in from them."""
    kept = list(curves)
    if options.curve is not None:
        if options.curve > len(kept):
            raise Unreadable(
                f"there is no curve {options.curve}: it holds {counted(len(kept), 'curve')}. "
                "`bayesgm inspect` lists them."
            )
        kept = [kept[options.curve - 1]]
    if options.run is not None:
        runs = runs_of(kept)
        wanted = [run for run in runs if run == options.run]
        wanted = wanted or [run for run in runs if run.casefold() == options.run.strip().casefold()]
        if not wanted:
            remedy = f"Give --run one of {listed(runs, 12)}" if any(runs) else "Leave out --run"
            raise Unreadable(f"there is no sheet, run or device {options.run!r}. {remedy}.")
        kept = [curve for curve in kept if curve.run in wanted]
    if options.v_ds is not None:
        kept = _at_bias(kept, "v_ds", options.v_ds)
    if isinstance(options.v_sb, str):
        raise Unreadable("only a family is fitted at all body biases. Give --v-sb in volts.")
    if options.v_sb is not None:
        kept = _at_bias(kept, "v_sb", options.v_sb)
    return kept


def runs_of(curves: Sequence[Curve]) -> list[str]:
    return list(dict.fromkeys(curve.run for curve in curves))


def by_run(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    runs: dict[str, list[Curve]] = {}
    for curve in curves:
        runs.setdefault(curve.run, []).append(curve)
    return runs


def _at_bias(curves: list[Curve], name: Swept, wanted: float) -> list[Curve]:
    def filled(curve: Curve) -> Curve:
        level = np.full(len(curve), wanted)
        if name == "v_ds":
            return curve if np.isfinite(curve.v_ds).any() else replace(curve, v_ds=level)
        return curve if curve.body_known else replace(curve, v_sb=level, body_known=True)

    curves = list(map(filled, curves))
    levels = [curve.bias(name) for curve in curves]
    # A pMOS bias may be given as a magnitude.
    for target in (wanted, -wanted):
        hits = [c for c, v in zip(curves, levels, strict=True) if v is not None and abs(v - target) < _SAME]
        if hits:
            return hits
    held = sorted({round(level, 3) for level in levels if level is not None})
    flag = f"--{name.replace('_', '-')}"
    remedy = f"Give {flag} one of {', '.join(f'{v:g}' for v in held[:20])}" if held else f"Leave out {flag}"
    raise Unreadable(f"no curve is at {SYMBOLS[name]} = {format_quantity(wanted, 'V')}. {remedy}.")


def _conditions(curve: Curve) -> tuple[object, ...]:
    levels = (curve.bias(name) for name in SYMBOLS)
    kelvin = None if curve.temperature is None else round(curve.temperature)
    return (curve.swept, kelvin, *(None if level is None else round(level, 2) for level in levels))


def one_device(curves: list[Curve]) -> tuple[list[Curve], list[str]]:
    """Pass over each run that repeats a bias of an earlier one: it is another device, or another take."""
    runs = by_run(curves)
    if len(runs) == 1:
        return curves, []
    seen: set[tuple[object, ...]] = set()
    kept: list[Curve] = []
    passed = []
    for run, members in runs.items():
        conditions = {_conditions(curve) for curve in members}
        if conditions & seen or (kept and members[0].size != kept[0].size):
            passed.append(run)
        else:
            seen |= conditions
            kept += members
    note = f"Took {listed(runs_of(kept))}{' as one device' if len(runs_of(kept)) > 1 else ''}"
    note += f" and skipped {listed(passed)}, at the same biases" if passed else ""
    return kept, [f"{note}. --run chooses one."]


def transfer_curves(curves: Sequence[Curve]) -> list[Curve]:
    transfers = [curve for curve in curves if curve.swept == "v_gs"]
    if not transfers:
        held = counted(len(curves), f"{KINDS[curves[0].swept]} curve")
        remedy = "Give a sweep of V_GS, or use `bayesgm ekv` or `bayesgm extract` on this file."
        if not np.isfinite(curves[0].v_gs).any():
            remedy = (
                "Add a column of V_GS. If the gate was tied to the drain, name that voltage with --v-column."
            )
        raise NoTransferCurve(
            f"found {held} ({SYMBOLS[curves[0].swept]} swept) and no transfer curve. {remedy}"
        )
    return transfers


def _drain_reach(curve: Curve) -> float:
    """|V_DS|. A drain that follows the gate is always saturated."""
    known = np.isfinite(curve.v_ds)
    if not known.any():
        return -1.0
    if not (np.abs(curve.v_ds - curve.v_gs) > STEADY).any():
        return np.inf
    return float(np.median(np.abs(curve.v_ds[known])))


def saturated(curves: Sequence[Curve]) -> Curve:
    """The first of the transfer curves nearest zero body bias that has the largest |V_DS|."""
    best = transfer_curves(curves)
    if len(best) == 1:
        return best[0]
    best = [curve for curve in best if len(curve) >= SHORTEST_CURVE] or best
    body = [abs(curve.bias("v_sb") or 0.0) for curve in best]
    lowest = min(body)
    best = [curve for curve, level in zip(best, body, strict=True) if level < lowest + _SAME]
    reach = [_drain_reach(curve) for curve in best]
    highest = max(reach)
    best = [curve for curve, level in zip(best, reach, strict=True) if level >= highest - _SAME]
    best = [curve for curve in best if re.search(r"(?<![a-z])sat", curve.run.lower())] or best
    twins = [one for one in best if one.run == best[0].run and _conditions(one) == _conditions(best[0])]
    if len(twins) > 1 and not agree([twin.i_d for twin in twins]):
        raise Unreadable(
            f"it holds {len(twins)} sweeps that differ, but no bias or temperature that distinguishes them. "
            "Choose one with --curve; `bayesgm inspect` lists them."
        )
    return best[0]


def beside(curves: Sequence[Curve], chosen: Curve | None) -> list[Curve]:
    """The curves that show the drain of the `chosen` one's device, at its body bias; or else at the least one."""
    kept = one_device(list(curves))[0]
    if chosen is not None and chosen not in kept:
        kept = by_run(curves)[chosen.run]
    kept = [
        curve
        for curve in kept
        if len(curve) >= SHORTEST_CURVE
        and curve.swept != "v_sb"
        and curve.bias("v_gs" if curve.swept == "v_ds" else "v_ds") is not None
        and (chosen is None or _conditions(curve) != _conditions(chosen))
    ]
    body = min((abs(curve.bias("v_sb") or 0.0) for curve in ([chosen] if chosen else kept)), default=0.0)
    return [curve for curve in kept if abs(abs(curve.bias("v_sb") or 0.0) - body) < _SAME]


def as_sweep(contents: FileContents, curve: Curve, options: ReadOptions, choice: str = "") -> Sweep:
    """The sweep of one curve, with a note on the choice wherever there was one. `choice` replaces that note."""
    measurement = contents.measurement
    notes = list(measurement.notes)
    v_ds, v_sb = curve.bias("v_ds"), curve.bias("v_sb") if curve.body_known else None
    if choice:
        notes.append(choice)
    elif len(measurement.curves) > 1:
        runs = runs_of(measurement.curves)
        kelvins = {other.temperature for other in measurement.curves}
        heat = f", {curve.temperature:g} K" if len(kelvins) > 1 and curve.temperature else ""
        others = f"--run (one of {listed(runs, 4)})" if len(runs) > 1 else "--v-ds, --v-sb"
        notes.append(
            f"Took the {curve.describe()}{heat}, of {len(measurement.curves)} curves. "
            f"{others} or --curve chooses another."
        )
    if curve.swept == "v_gs" and (starts := pass_starts(curve.v_gs, curve.i_d)):
        notes.append(f"{len(starts) + 1} similar sweeps follow each other, and are taken as repeats of one.")
    if v_ds is not None and abs(v_ds) < LOW_DRAIN and not choice:
        notes.append(f"V_DS is only {format_quantity(v_ds, 'V')}: the g_m-I model holds in saturation alone.")
    if v_sb and abs(v_sb) > _SAME and len(measurement.curves) == 1:
        notes.append(f"The body is biased: V_SB = {format_quantity(v_sb, 'V')}.")
    if contents.grounded:
        require_source_at_ground(curve)
    moves = curve.swept == "v_ds" or _drain_reach(curve) == np.inf
    kind = partial(DrainSweep, drain=curve.v_ds, is_output=curve.swept == "v_ds") if moves else Sweep
    return kind(
        curve.v_gs,
        curve.i_d,
        source=measurement.source,
        forced=options.forced or measurement.forced,
        clipped=curve.clipped,
        **vars(replace(shared_conditions([curve], measurement.conditions), v_ds=v_ds, v_sb=v_sb)),
        leakage=options.leakage or measurement.leakage,
        simulated=measurement.simulated,
        notes=tuple(notes),
        sha256=measurement.sha256,
        bench=measurement.bench,
        started=measurement.started,
    )
