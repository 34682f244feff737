"""Devices drawn from a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.conditions import Conditions
from ..laws.charge import ChargeChannel
from ..laws.drain import DrainLaw
from ..laws.law import I_NORM
from ..observe.curves import DeviceCurves
from ..observe.misfit_basis import MisfitBasis
from ..support.errors import InputError
from ..support.text import choices
from .charge.channel import channel_of, dibl
from .design import Design
from .drain.curves import GAIN
from .drain.operating import OperatingCurves
from .drain.posterior import DrainPosterior
from .drain.terms import DrainTerms
from .levels import CHIP, DEVICE, LOT, WAFER
from .posterior import FamilyPosterior
from .records import DeviceRecord, SweepRecord, usual_v_ds

# Enough for the median and the interval of a quantity that is costly to work out for each draw.
SUMMARY_DRAWS = 1000


def centre_curves(fit: FamilyPosterior, count: int) -> DeviceCurves:
    """Posterior draws of the family's typical device."""
    rows, details = _rows(fit, count), fit.details
    return DeviceCurves(
        core=fit.vectors("centre")[rows], misfit=details.misfit[rows], basis=details.basis, i_ref=fit.i_ref
    )


def own_curve(fit: FamilyPosterior, sweep: SweepRecord) -> DeviceCurves:
    """A sweep's fitted curve, in its own amperes."""
    scale = fit.design.current_ratio(sweep.conditions)
    return DeviceCurves.of(sweep.coefficients, _sweep_basis(fit).scaled(scale), fit.i_ref * scale)


def moved_curves(fit: FamilyPosterior, sweeps: Sequence[SweepRecord]) -> DeviceCurves:
    """The curves of sweeps, at the reference condition."""
    return DeviceCurves.of(np.array([sweep.moved for sweep in sweeps]), _sweep_basis(fit), fit.i_ref)


def curves_at(fit: FamilyPosterior, conditions: Sequence[Conditions]) -> DeviceCurves:
    """The average chip's typical device at each of these conditions, in a fit across conditions.

    All are in the amperes of the device that was the reference when the family was fitted.
    """
    surface = fit.details.surface
    assert surface is not None
    coefficients = surface.values.curves(surface.mean_values(conditions), surface.typical)
    i_ref = fit.i_ref / surface.design.current_ratio(fit.design.reference)
    return DeviceCurves.of(coefficients, surface.values.basis, i_ref)


def _sweep_basis(fit: FamilyPosterior) -> MisfitBasis:
    """The sweeps keep the basis in which they were pooled."""
    if not (surface := fit.details.surface):
        return fit.details.basis
    return surface.values.basis.scaled(surface.design.current_ratio(fit.design.reference))


def chip_curves(fit: FamilyPosterior, count: int, chip: str) -> DeviceCurves:
    """Posterior draws of a measured chip's typical device."""
    stride, index = fit.details.chip_stride, _chip_index(fit, chip)
    rows = _rows(fit, count) // stride
    core, misfit = fit.vectors("chip", index)[rows * stride], fit.details.chip_misfit[rows, index]
    return DeviceCurves(core=core, misfit=misfit, basis=fit.details.basis, i_ref=fit.i_ref)


def new_devices(
    fit: FamilyPosterior, count: int, rng: np.random.Generator, chip: str | None = None
) -> DeviceCurves:
    """Devices not yet measured, each on an unmeasured chip of its own, or all on `chip`."""
    curves = centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)
    if chip is not None and not fit.has_siblings:
        raise InputError(
            f"Family {fit.name} has one device per chip, so a second device on a known chip is not identified. "
            "Leave the chip out, or measure two devices on a chip."
        )
    for level in levels_below(fit, chip):
        curves = curves.shifted(fit.variation[level].draw(_rows(fit, count), rng))
    return curves


def device_named(fit: FamilyPosterior, label: str) -> DeviceRecord:
    record = next((device for device in fit.used_devices if device.label == label), None)
    if record is None:
        known = choices([device.label for device in fit.used_devices])
        raise InputError(f"Family {fit.name} has no device {label!r} in use. Choose from {known}.")
    return record


def nearest_sweeps(fit: FamilyPosterior, device: DeviceRecord) -> list[SweepRecord]:
    """The device's takes at the temperature and body bias nearest the reference."""
    used = [sweep for sweep in device.sweeps if sweep.points]
    nearest = min(used, key=lambda sweep: fit.design.distance(sweep.conditions)).conditions
    return [sweep for sweep in used if sweep.conditions == nearest]


def device_curves(
    fit: FamilyPosterior, device: DeviceRecord, count: int, rng: np.random.Generator
) -> DeviceCurves:
    """Posterior draws of a measured device. The fit's reference must have that device's size."""
    sweeps = nearest_sweeps(fit, device)
    first, measured = sweeps[0], sweeps[0].conditions
    if first.coefficient_root is None:
        raise InputError(
            f"The saved fit of {fit.name} does not hold its devices' errors. Run fit-family again."
        )
    # Takes share the errors of their meter, so their mean is no surer than one of them.
    takes = np.array([sweep.coefficients for sweep in sweeps])
    root = np.hstack([first.coefficient_root, (takes - takes.mean(axis=0)).T / len(takes)])
    draws = takes.mean(axis=0) + rng.standard_normal((count, root.shape[1])) @ root.T
    if (surface := fit.details.surface) and any(fit.design.distance(measured)):
        both = [measured, fit.design.reference]
        means, errors = curves_at(fit, both), surface.draws(both, count, rng)
        draws += np.diff(np.hstack([means.core, means.misfit]), axis=0)
        draws += np.diff(errors - errors.mean(axis=0), axis=1)[:, 0]
        scatter, factors = surface.scatter(fit.design.reference, DEVICE, count, rng)
        draws += factors[:, None] * rng.standard_normal((count, scatter.shape[1])) @ scatter.T
    # A bench's gain drifts between two sweeps, and the device's own cannot show by how much.
    own, gains = own_curve(fit, first), GAIN * rng.standard_normal(count)
    draws[:, I_NORM] += gains
    draws[:, own.basis.law.v_ref] -= gains * own.i_ref / own.gm(own.i_ref)[0, 0]
    return own_curve(fit, replace(first, coefficients=draws))


def drain_of(fit: FamilyPosterior) -> DrainPosterior:
    """What the fit knows of the drain's effect. Without any curve that shows it, that is the prior."""
    if fit.details.drain:
        return fit.details.drain
    squares = fit.design.reference.squares
    per_square = fit.window[0] / squares, fit.window[1] / squares
    law = DrainLaw.spanning(float(np.exp(fit.typical[I_NORM])) / squares, per_square, fit.top_v_ds)
    return DrainPosterior(terms=DrainTerms(law=law, design=Design(reference=fit.design.reference)))


def operating_curves(
    fit: FamilyPosterior,
    curves: DeviceCurves,
    currents: tuple[float, float],
    v_ds: float | None = None,
    *,
    chip: str | None = None,
    device: DeviceRecord | None = None,
    rng: np.random.Generator | None = None,
) -> OperatingCurves:
    """These devices at a drain voltage, or else at the reference. With `rng`, each draws its own drain."""
    drain, conditions = drain_of(fit), fit.design.reference
    whose = (device.chip, device.device) if device else (chip, None)
    count, v_reference = len(curves.core), usual_v_ds(nearest_sweeps(fit, device)) if device else fit.v_ds
    tables = drain.draws(conditions, count, rng, *whose) if rng else drain.table(conditions, *whose)[None]
    return OperatingCurves.of(
        curves,
        drain.terms.law,
        tables,
        conditions,
        v_reference=v_reference,
        v_ds=v_ds or fit.v_ds,
        currents=currents,
    )


def device_channels(
    fit: FamilyPosterior, curves: DeviceCurves, *, chip: str | None = None, device: DeviceRecord | None = None
) -> ChargeChannel:
    """Where these devices turn on. They have the typical DIBL, or none where no curve shows it."""
    drain, conditions = fit.details.drain, fit.design.reference
    whose = (device.chip, device.device) if device else (chip, None)
    v_reference = usual_v_ds(nearest_sweeps(fit, device)) if device else fit.v_ds
    e_folds = (
        dibl(drain.terms.law, drain.table(conditions, *whose), conditions, v_reference) if drain else 0.0
    )
    return channel_of(curves, e_folds, v_reference)


def levels_below(fit: FamilyPosterior, chip: str | None) -> list[str]:
    """The levels at which a new device is new."""
    return [level for level in fit.variation if chip is None or level not in (LOT, WAFER, CHIP)]


def _rows(fit: FamilyPosterior, count: int) -> np.ndarray:
    """`count` posterior draws, spread evenly over all of them."""
    return np.arange(count) * fit.draw_count // count


def _chip_index(fit: FamilyPosterior, chip: str) -> int:
    if chip not in fit.chips:
        raise InputError(f"Family {fit.name} has no chip {chip!r} in use. Choose from {choices(fit.chips)}.")
    return fit.chips.index(chip)
