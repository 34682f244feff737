"""A fit as it would read with another reference condition."""

from dataclasses import replace
from numbers import Real

import numpy as np

from ..data.conditions import CONDITIONS, Conditions
from ..data.parsing.condition_cells import condition_value
from ..laws.parameters import I_NORM, SIZE
from ..mixed.tree import CHIP, DEVICE, GROUP
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.remarks import Kind, Remark
from ..support.units import format_quantity, parse_quantity
from ..use.result import FamilyFit
from .checks.conditions import reference_notes
from .design import SIZES
from .posterior import Quantity, Variation, model_values, new_vectors, posterior_dataset
from .records import SweepRecord
from .surface.surface import Surface

_SCATTER = "response to the conditions"
# What any MOSFET that can be measured lies within, in SI units.
_POSSIBLE = {"temperature": (0.01, 1e3), "v_sb": (0.0, 1e3), "multiplier": (1.0, 1e6)}
_POSSIBLE |= dict.fromkeys(SIZES, (1e-9, 0.01))


def wanted_conditions(fit: FamilyFit, asked: dict[str, float | str | None]) -> Conditions:
    """The fit's reference condition with the values asked for, where the fit can speak of them."""
    design, changes = fit.design, {}
    for name, given in asked.items():
        if given is None:
            continue
        value, own = _in_si(name, given), getattr(design.reference, name)
        own = own or 0.0 if name == "v_sb" else own
        if name in (*design.levels, "multiplier") or (name in SIZES and design.sizes_vary and own):
            changes[name] = value
        elif own is None or CONDITIONS[name].varies([own, value]):
            label, unit = CONDITIONS[name].label, CONDITIONS[name].unit
            known = (
                f"states no {label}" if own is None else f"has only one {label}, {format_quantity(own, unit)}"
            )
            how = "fit with --v-sb all" if name == "v_sb" else "state them in the files or in a manifest"
            raise InputError(
                f"The fit of {fit.name} {known}, so it cannot say what {format_quantity(value, unit)} gives. "
                f"Leave out --{name.replace('_', '-')}; or measure at several, and {how}."
            )
    return replace(design.reference, **changes)


def _in_si(name: str, given: float | str) -> float:
    if isinstance(given, str):
        given = parse_quantity(given, "V") if name == "v_sb" else condition_value(name, given)
    least, most = _POSSIBLE[name]
    if (
        not isinstance(given, Real)
        or not least <= (value := abs(given) if name == "v_sb" else float(given)) <= most
    ):
        unit = {"K": "kelvins", "V": "volts", "m": "metres", "": "unit devices"}[CONDITIONS[name].unit]
        raise InputError(f"{name} is {given!r}. Give it in {unit}, from {least:g} to {most:g}.")
    return float(value)


def relocated(fit: FamilyFit, conditions: Conditions) -> FamilyFit:
    """Move every draw of every curve to these conditions, and scale the currents and the mismatch with the size."""
    details, surface, rng = fit.details, fit.details.surface, np.random.default_rng(0)
    design, scale = replace(fit.design, reference=conditions), fit.design.scale(conditions)
    variation = details.variation | {
        DEVICE: details.variation[DEVICE].scaled(fit.design.mismatch(conditions))
    }
    by_size = np.eye(SIZE + details.misfit.shape[1])[I_NORM] * np.log(scale)
    anchor, shift, of_sweeps = None, np.tile(by_size, (details.draws, 1)), by_size
    basis = details.basis.scaled(scale)
    if surface:
        # The anchor holds the errors of the last move, which this one takes out again.
        earlier = np.zeros_like(shift) if details.anchor is None else details.anchor
        curves = _curve_draws(surface, conditions, details.draws, rng)
        anchor = curves - curves.mean(axis=0)
        shift = curves - _average_chip(fit) - earlier
        basis = surface.own_fit(conditions)[0].basis.scaled(surface.design.scale(conditions))
        ends = surface.values.curves(surface.mean_values([fit.design.reference, conditions]), surface.typical)
        of_sweeps = by_size + ends[1] - ends[0]
        variation[DEVICE] = variation[DEVICE].with_shape(
            _SCATTER, *surface.scatter(conditions, DEVICE, details.draws, rng)
        )
        variation[GROUP] = Variation.of_term(_SCATTER, *surface.scatter(conditions, CHIP, details.draws, rng))

    vectors: dict[Quantity, Array] = {"centre": model_values(fit.posterior, "centre") + shift[:, :SIZE]}
    vectors["new"] = new_vectors(vectors["centre"], variation, rng)
    vectors["chip"] = model_values(fit.posterior, "chip") + shift[:, None, :SIZE].astype(np.float32)
    vectors["device"] = model_values(fit.posterior, "device") + shift[:, None, :SIZE].astype(np.float32)
    moved = posterior_dataset(
        vectors,
        {level: variation[level].covariance for level in fit.tree.spread_levels if level in variation},
        chains=fit.posterior.sizes["chain"],
        chips=list(fit.chips),
        devices=fit.posterior["device"].values.tolist(),
    )
    others = (note for note in fit.notes if note.kind not in (Kind.CONDITIONS, Kind.OUTSIDE_CONDITIONS))
    return replace(
        fit,
        design=design,
        priors=fit.priors.for_mismatch(fit.design.mismatch(conditions)),
        window=(fit.window[0] * scale, fit.window[1] * scale),
        i_ref=fit.i_ref * scale,
        notes=(*reference_notes(design, fit.sweeps), *(_scaled(note, scale) for note in others)),
        sweeps=tuple(_moved(sweep, of_sweeps) for sweep in fit.sweeps),
        posterior=fit.posterior.assign(moved.data_vars),
        details=replace(
            details,
            basis=basis,
            variation=variation,
            misfit=details.misfit + shift[:, SIZE:],
            chip_misfit=details.chip_misfit + shift[:: details.chip_stride, None, SIZE:].astype(np.float32),
            estimate=details.estimate + shift[:, :SIZE].mean(axis=0),
            anchor=anchor,
        ),
    )


def _curve_draws(surface: Surface, conditions: Conditions, count: int, rng: np.random.Generator) -> Array:
    """The surface's curve at these conditions, in the amperes of that device."""
    draws = surface.draws([conditions], count, rng)[:, 0]
    draws[:, I_NORM] += np.log(surface.design.scale(conditions))
    return draws


def _average_chip(fit: FamilyFit) -> Array:
    """The posterior mean of the chips' curves, averaged over the sweeps as the surface averages them."""
    means = [
        draws.mean(axis=0, dtype=float)
        for draws in (model_values(fit.posterior, "chip"), fit.details.chip_misfit)
    ]
    return np.asarray(np.hstack(means)[fit.tree.owners(CHIP)].mean(axis=0))


def _moved(sweep: SweepRecord, by: Array) -> SweepRecord:
    if sweep.moved is None or sweep.estimate is None:
        return sweep
    return replace(sweep, moved=sweep.moved + by, estimate=sweep.estimate + by[:SIZE])


def _scaled(note: Remark, scale: float) -> Remark:
    return Remark(note, note.kind, note.currents and (note.currents[0] * scale, note.currents[1] * scale))
