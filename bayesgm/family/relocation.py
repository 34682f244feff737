"""A fit as it would read with another reference condition."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeVar

import numpy as np

from ..data.conditions import CONDITIONS, COVARIATES, GEOMETRY, Conditions
from ..data.parsing.condition_cells import condition_value
from ..laws.law import I_NORM
from ..laws.reported import Reported
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.remarks import Kind, Remark
from ..support.units import format_quantity, parse_quantity
from .design import Design
from .draws import Quantity, named_draws
from .levels import CHIP, DEVICE, GROUP
from .posterior import FamilyPosterior
from .records import SweepRecord
from .surface.surface import Surface
from .variation import Variation, new_vectors

_SCATTER = "response to the conditions"
Posterior = TypeVar("Posterior", bound=FamilyPosterior)


def wanted_conditions(fit: FamilyPosterior, asked: dict[str, float | str | None]) -> Conditions:
    """The fit's reference condition with the values asked for, where the fit can speak of them."""
    design, changes = fit.design, {}
    for name, given in asked.items():
        if given is None:
            continue
        value, own = in_si(name, given), getattr(design.reference, name)
        bias = name in COVARIATES and COVARIATES[name].bias
        own = own or 0.0 if bias else own
        # The current scales with the width, but another length is another transistor.
        if name in (*design.levels, "multiplier") or (name == "width" and design.geometry_varies and own):
            changes[name] = value
        elif own is None or CONDITIONS[name].varies([own, value]):
            label, unit = CONDITIONS[name].label, CONDITIONS[name].unit
            known = (
                f"states no {label}" if own is None else f"has only one {label}, {format_quantity(own, unit)}"
            )
            how = (
                f"fit with --{name.replace('_', '-')} all"
                if bias
                else "state them in the files or in a manifest"
            )
            raise InputError(
                f"The fit of {fit.name} {known}, so it cannot say what {format_quantity(value, unit)} gives. "
                f"Leave out --{name.replace('_', '-')}; or measure at several, and {how}."
            )
    return replace(design.reference, **changes)


def in_si(name: str, given: float | str) -> float:
    """A user's value of a condition."""
    covariate = COVARIATES.get(name)
    bias, (least, most) = (covariate.bias, covariate.possible) if covariate else (False, (1.0, 1e6))
    if isinstance(given, str):
        given = parse_quantity(given, "V") if bias else condition_value(name, given)
    if not isinstance(given, Real) or not least <= (value := abs(given) if bias else float(given)) <= most:
        unit = {"K": "kelvins", "V": "volts", "m": "metres", "": "unit devices"}[CONDITIONS[name].unit]
        raise InputError(f"{name} is {given!r}. Give it in {unit}, from {least:g} to {most:g}.")
    return float(value)


def relocated(fit: Posterior, conditions: Conditions) -> Posterior:
    """Move every draw of every curve to these conditions, and scale the currents and the mismatch with the size."""
    details, surface, rng = fit.details, fit.details.surface, np.random.default_rng(0)
    design, ratio = replace(fit.design, reference=conditions), fit.design.current_ratio(conditions)
    variation = details.variation | {
        DEVICE: details.variation[DEVICE].scaled(fit.design.mismatch(conditions))
    }
    law, size = details.basis.law, details.basis.law.size
    by_geometry = np.eye(size + details.misfit.shape[1])[I_NORM] * np.log(ratio)
    anchor, shift, of_sweeps = None, np.tile(by_geometry, (details.draws, 1)), by_geometry
    basis = details.basis.scaled(ratio)
    if surface:
        # The anchor holds the errors of the last move, which this one takes out again.
        earlier = np.zeros_like(shift) if details.anchor is None else details.anchor
        curves = _curve_draws(surface, conditions, details.draws, rng)
        anchor = curves - curves.mean(axis=0)
        shift = curves - _average_chip(fit) - earlier
        basis = surface.own_fit(conditions)[0].basis.scaled(surface.design.current_ratio(conditions))
        ends = surface.values.curves(surface.mean_values([fit.design.reference, conditions]), surface.typical)
        of_sweeps = by_geometry + ends[1] - ends[0]
        variation[DEVICE] = variation[DEVICE].with_pattern(
            _SCATTER, *surface.scatter(conditions, DEVICE, details.draws, rng)
        )
        variation[GROUP] = Variation.of_term(
            size, _SCATTER, *surface.scatter(conditions, CHIP, details.draws, rng)
        )

    vectors: dict[Quantity, Array] = {"centre": fit.vectors("centre") + shift[:, :size]}
    vectors["new"] = new_vectors(vectors["centre"], variation, rng)
    vectors["chip"] = fit.vectors("chip") + shift[:, None, :size].astype(np.float32)
    vectors["device"] = fit.vectors("device") + shift[:, None, :size].astype(np.float32)
    moved = named_draws(
        Reported(law, fit.i_ref * ratio, conditions.temperature),
        vectors,
        {level: variation[level].covariance for level in fit.tree.spread_levels if level in variation},
        chains=len(fit.named_draws["chain"].values),
        chips=list(fit.chips),
        devices=fit.named_draws["device"].values.tolist(),
    )
    others = (note for note in fit.notes if note.kind not in (Kind.CONDITIONS, Kind.OUTSIDE_CONDITIONS))
    return replace(
        fit,
        design=design,
        priors=fit.priors.for_mismatch(fit.design.mismatch(conditions)),
        window=(fit.window[0] * ratio, fit.window[1] * ratio),
        i_ref=fit.i_ref * ratio,
        notes=(*_reference_notes(design, fit.sweeps), *(_scaled(note, ratio) for note in others)),
        sweeps=tuple(_moved(sweep, of_sweeps) for sweep in fit.sweeps),
        named_draws=fit.named_draws | moved,
        details=replace(
            details,
            basis=basis,
            variation=variation,
            misfit=details.misfit + shift[:, size:],
            chip_misfit=details.chip_misfit + shift[:: details.chip_stride, None, size:].astype(np.float32),
            estimate=details.estimate + shift[:, :size].mean(axis=0),
            anchor=anchor,
        ),
    )


def _curve_draws(surface: Surface, conditions: Conditions, count: int, rng: np.random.Generator) -> Array:
    """The surface's curve at these conditions, in the amperes of that device."""
    draws = surface.draws([conditions], count, rng)[:, 0]
    draws[:, I_NORM] += np.log(surface.design.current_ratio(conditions))
    return draws


def _average_chip(fit: FamilyPosterior) -> Array:
    """The posterior mean of the chips' curves, averaged over the sweeps as the surface averages them."""
    means = [draws.mean(axis=0, dtype=float) for draws in (fit.vectors("chip"), fit.details.chip_misfit)]
    return np.asarray(np.hstack(means)[fit.tree.owners(CHIP)].mean(axis=0))


def _moved(sweep: SweepRecord, by: Array) -> SweepRecord:
    if sweep.moved is None or sweep.estimate is None:
        return sweep
    return replace(sweep, moved=sweep.moved + by, estimate=sweep.estimate + by[: len(sweep.estimate)])


def _scaled(note: Remark, ratio: float) -> Remark:
    return Remark(note, note.kind, note.currents and (note.currents[0] * ratio, note.currents[1] * ratio))


def _reference_notes(design: Design, sweeps: Sequence[SweepRecord]) -> list[Remark]:
    """Which conditions are modelled, what the results are for, and where that is outside what was measured."""
    parts = [
        f"{CONDITIONS[name].label} from {CONDITIONS[name].describe(list(values))}"
        for name, values in design.levels.items()
    ]
    if not parts:
        several = any((sweep.conditions.multiplier or 1) > 1 for sweep in sweeps)
        text = "The currents are divided by the multiplier, so the results are for one unit device."
        return [Remark(text, Kind.CONDITIONS)] if several and not design.reference.multiplier else []
    text = (
        f"The fit models {', '.join(parts)}. The parameters and the currents are for "
        f"{design.describe(design.reference)}."
    )
    notes = [Remark(text, Kind.CONDITIONS)]
    for name in dict.fromkeys([*design.levels, *(GEOMETRY if design.geometry_varies else ())]):
        condition, value = CONDITIONS[name], getattr(design.reference, name)
        measured = [getattr(sweep.conditions, name) for sweep in sweeps if sweep.points]
        if value is not None and condition.varies(
            [value, float(np.clip(value, min(measured), max(measured)))]
        ):
            span = (
                condition.describe(measured)
                if name in design.levels
                else format_quantity(measured[0], condition.unit)
            )
            text = (
                f"{design.reference.describe([name])} is outside the measured range of {condition.label}, {span}. "
                "The intervals widen there, but they cannot allow for an effect that was never seen."
            )
            notes.append(Remark(text, Kind.OUTSIDE_CONDITIONS))
    return notes
