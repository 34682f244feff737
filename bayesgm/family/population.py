"""Devices drawn from a fit."""

import numpy as np

from ..mixed.tree import CHIP, LOT, WAFER
from ..observe.curves import DeviceCurves
from ..observe.misfit_basis import MisfitBasis
from ..support.errors import InputError
from ..support.text import choices
from ..use.result import FamilyFit
from .posterior import model_values
from .records import SweepRecord


def centre_curves(fit: FamilyFit, count: int) -> DeviceCurves:
    """Posterior draws of the family's typical device."""
    rows = _rows(fit, count)
    return DeviceCurves(
        core=model_values(fit.posterior, "centre")[rows],
        misfit=fit.details.misfit[rows],
        basis=fit.details.basis,
        i_ref=fit.i_ref,
    )


def own_curve(fit: FamilyFit, sweep: SweepRecord) -> DeviceCurves:
    """A sweep's fitted curve, in its own amperes."""
    scale = fit.design.scale(sweep.conditions)
    return DeviceCurves.of(sweep.coefficients, _sweep_basis(fit).scaled(scale), fit.i_ref * scale)


def moved_curve(fit: FamilyFit, sweep: SweepRecord) -> DeviceCurves:
    """The same, at the reference condition."""
    return DeviceCurves.of(sweep.moved, _sweep_basis(fit), fit.i_ref)


def _sweep_basis(fit: FamilyFit) -> MisfitBasis:
    """The sweeps keep the basis in which they were pooled."""
    surface = fit.details.surface
    return (
        surface.values.basis.scaled(surface.design.scale(fit.design.reference))
        if surface
        else fit.details.basis
    )


def chip_curves(fit: FamilyFit, count: int, chip: str) -> DeviceCurves:
    """Posterior draws of a measured chip's typical device."""
    stride, index = fit.details.chip_stride, _chip_index(fit, chip)
    rows = _rows(fit, count) // stride
    core, misfit = (
        model_values(fit.posterior, "chip", index)[rows * stride],
        fit.details.chip_misfit[rows, index],
    )
    return DeviceCurves(core=core, misfit=misfit, basis=fit.details.basis, i_ref=fit.i_ref)


def new_devices(
    fit: FamilyFit, count: int, rng: np.random.Generator, chip: str | None = None
) -> DeviceCurves:
    """Devices not yet measured, each on an unmeasured chip of its own, or all on `chip`."""
    curves = centre_curves(fit, count) if chip is None else chip_curves(fit, count, chip)
    if chip is not None and not fit.has_siblings:
        raise InputError(
            f"Family {fit.name} has one device per chip, so a second device on a known chip is not identified. "
            "Leave the chip out, or measure two devices on a chip."
        )
    for level in levels_below(fit, chip):
        curves = curves.shifted(fit.details.variation[level].draw(_rows(fit, count), rng))
    return curves


def levels_below(fit: FamilyFit, chip: str | None) -> list[str]:
    """The levels at which a new device is new."""
    return [level for level in fit.details.variation if chip is None or level not in (LOT, WAFER, CHIP)]


def _rows(fit: FamilyFit, count: int) -> np.ndarray:
    """`count` posterior draws, spread evenly over all of them."""
    return np.arange(count) * fit.details.draws // count


def _chip_index(fit: FamilyFit, chip: str) -> int:
    if chip not in fit.chips:
        raise InputError(f"Family {fit.name} has no chip {chip!r} in use. Choose from {choices(fit.chips)}.")
    return fit.chips.index(chip)
