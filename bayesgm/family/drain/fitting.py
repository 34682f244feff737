"""The drain's part of a family's fit, step by step."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.family import Take
from ...data.screening.repeats import Average
from ...data.sweep import Sweep
from ...laws.drain import DrainLaw
from ...laws.law import I_NORM
from ...observe.curves import DeviceCurves
from ...observe.drain_curve import LEVEL
from ...support.arrays import single_precision
from ...support.linalg import ROUNDING, symmetric
from ...support.workers import Workers
from ..design import Design
from ..estimates.pooling import PooledFamily
from ..estimates.selection import NO_TRANSFER_CURVE, Selection, record_of
from ..records import SweepRecord
from .curves import Anchor, DrainCurve, Prepared, describe, prepare
from .pooling import POOLING_DRAIN, DeviceState, PooledDrain, pool_drain
from .posterior import DrainPosterior, Node
from .terms import DrainTerms

# A curve contradicts its device's transfer curve if no drift of this gain and these volts explains its level.
_MOST_DRIFT = (0.1, 0.01)
# It contradicts the others if its shape departs so many times as far as is usual, or most readings miss so far.
_WILDEST, _MOST_MISFIT = 8.0, 0.03


@dataclass(frozen=True, kw_only=True)
class DrainFit:
    """The posterior, where any curve could be used; and a record of each curve that was left out."""

    posterior: DrainPosterior | None = None
    left_out: tuple[SweepRecord, ...] = ()


def fit_drain(selection: Selection, pooled: PooledFamily, average: Average, workers: Workers) -> DrainFit:
    """`pooled` must hold each sweep's own curve, before any is moved to the reference condition."""
    if not selection.others:
        return DrainFit()
    workers.progress(POOLING_DRAIN, 0, 0)
    design, squares = selection.design, selection.design.reference.squares
    unit = float(np.exp(np.median(pooled.curves[:, I_NORM]))) / squares
    devices, reasons = _prepared(selection, pooled, unit, average)
    fitted = None
    if devices:
        top = max(
            float(max(c.readings.v_ds.max(), c.readings.v_reference.max())) for own in devices for c in own
        )
        law = DrainLaw.spanning(unit, (selection.window[0] / squares, selection.window[1] / squares), top)
        terms = DrainTerms(law=law, design=design)
        states = [DeviceState.of(own, terms) for own in devices]
        fitted = pool_drain(states, terms, None, workers.progress)
        contradicting = {curve: why for state in states for curve, why in _contradictions(state, law)}
        reasons += [(curve.take, why) for curve, why in contradicting.items()]
        if contradicting:
            states = [kept for state in states if (kept := _without(state, contradicting, terms))]
            fitted = pool_drain(states, terms, fitted, workers.progress) if states else None
    # Without a transfer curve, a curve's conditions are no level of the design.
    left_out = [
        record_of(
            take,
            design if why else Design.of([take.sweep.conditions]),
            f"{describe(take.sweep)}: {why or _lacking(take.sweep)}",
        )
        for take, why in reasons
        if take.sweep is not None
    ]
    return DrainFit(posterior=_posterior(fitted, terms) if fitted else None, left_out=tuple(left_out))


def _lacking(sweep: Sweep) -> str:
    return NO_TRANSFER_CURVE + (". --v-sb all takes every body bias" if sweep.v_sb else "")


def _prepared(
    selection: Selection, pooled: PooledFamily, unit: float, average: Average
) -> tuple[list[list[Prepared]], list[tuple[Take, str | None]]]:
    """The usable curves by device, in the order of the tree; and the other takes, with their reasons."""
    takes: dict[tuple[str, str], list[Take]] = defaultdict(list)
    for take in selection.others:
        takes[take.chip, take.device].append(take)
    anchors: dict[tuple[str, str], list[Anchor]] = defaultdict(list)
    for record, state in zip(pooled.records, pooled.states, strict=True):
        ratio = state.sweep.current_ratio
        curve = DeviceCurves.of(record.coefficients, pooled.basis.scaled(ratio), selection.i_ref * ratio)
        anchors[record.chip, record.device].append(
            Anchor(record=record, curve=curve, meter=state.sweep.meter, vector=state.vector)
        )
    outcomes = [list(prepare(own, anchors[name], unit, average)) for name, own in takes.items()]
    devices = [used for own in outcomes if (used := [each for each in own if isinstance(each, Prepared)])]
    devices.sort(
        key=lambda own: ([each or 0 for each in own[0].curve.conditions.geometry], own[0].curve.chip)
    )
    return devices, [each for own in outcomes for each in own if isinstance(each, tuple)]


def _levels(state: DeviceState, law: DrainLaw) -> list[float]:
    """For each output curve, ln of its current at the reference V_DS over that of the transfer curve."""
    return [
        float(each.readings.inversion[0] + own[law.shape[0] + LEVEL] * each.curve.is_output)
        - float(np.log(each.curve.reference[0] / (law.unit * each.curve.conditions.squares)))
        for each, own in zip(state.curves, state.own, strict=True)
    ]


def _contradictions(state: DeviceState, law: DrainLaw) -> list[tuple[Prepared, str]]:
    found = []
    misfits = [
        np.median(np.abs(row[count > 0]))
        for row, count in zip(state.misfit, state.readings.count, strict=True)
    ]
    for each, level, wildness, misfit in zip(
        state.curves, _levels(state, law), state.wildness, misfits, strict=True
    ):
        if each.measured and abs(level) > _MOST_DRIFT[0] + _MOST_DRIFT[1] * each.slope:
            side = "above" if level > 0 else "below"
            why = f"it lies {abs(np.expm1(level)):.0%} {side} the device's transfer curve. Check its gate voltage"
            found.append((each, why))
        elif wildness > _WILDEST or misfit > _MOST_MISFIT:
            why = (
                "its shape contradicts the other curves. Check for a leak, a current limit or a loose contact"
            )
            found.append((each, why))
    return found


def _without(state: DeviceState, dropped: dict[Prepared, str], terms: DrainTerms) -> DeviceState | None:
    kept = np.array([each not in dropped for each in state.curves])
    if not kept.any():
        return None
    fresh = DeviceState.of([each for each in state.curves if each not in dropped], terms)
    known = {name: getattr(state, name)[kept] for name in ("own", "wildness", "noise")}
    return replace(fresh, vector=state.vector, doubt=state.doubt, **known)


def _posterior(fitted: PooledDrain, terms: DrainTerms) -> DrainPosterior:
    def node(depth: int, n: int, **labels: object) -> Node:
        covariance = symmetric(fitted.solution.covariances[depth][n]) + np.sqrt(ROUNDING) * np.eye(terms.size)
        mean, root = fitted.solution.means[depth][n], np.linalg.cholesky(covariance)
        return Node(mean=single_precision(mean), root=root.astype(np.float32), **labels)  # type: ignore[arg-type]

    nodes = [node(0, n, size=size) for n, size in enumerate(fitted.sizes)]
    for n, state in enumerate(fitted.states):
        first = state.curves[0].curve
        nodes.append(node(-1, n, size=first.conditions, chip=first.chip, device=first.device))
    return DrainPosterior(
        terms=terms,
        curves=[curve for state in fitted.states for curve in _modelled(state, terms)],
        nodes=nodes,
        scales=fitted.scales,
        effective_dof=fitted.effective_dof,
    )


def _modelled(state: DeviceState, terms: DrainTerms) -> Sequence[DrainCurve]:
    """The curves, with the current that the device's table gives at each curve's own level."""
    law, found = terms.law, []
    tables = terms.tables(state.vector, state.offsets)
    for each, table, level in zip(state.curves, tables, _levels(state, law), strict=True):
        readings, reference = each.readings, each.curve.reference * np.exp(level)
        inversion = np.log(reference / (law.unit * each.curve.conditions.squares))
        ends = np.array([readings.v_ds, readings.v_reference])
        rise = law.rise(law.weights(inversion) @ table.T, inversion, ends, readings.thermal)
        found.append(replace(each.curve, reference=reference, modelled=reference * np.exp(rise[0] - rise[1])))
    return found
