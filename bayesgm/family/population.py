"""Devices drawn from a fit."""

from collections.abc import Sequence

import numpy as np

from ..data.conditions import Conditions
from ..observe.curves import DeviceCurves
from ..observe.misfit_basis import MisfitBasis
from ..support.errors import InputError
from ..support.text import choices
from .levels import CHIP, LOT, WAFER
from .posterior import FamilyPosterior
from .records import SweepRecord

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
