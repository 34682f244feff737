"""What a reader must be told about a family's conditions, and about what its design cannot separate."""

import numpy as np
from scipy.special import fdtr

from ...data.conditions import CONDITIONS
from ...support.arrays import Mask
from ...support.remarks import Kind, Remark
from ...support.units import counted
from ..levels import CHIP, DEVICE, GROUP, LOT, WAFER
from ..posterior import FamilyPosterior
from ..records import confounded
from .patterns import FALSE_ALARM
from .spreads import ENOUGH_MEMBERS


def condition_notes(fit: FamilyPosterior, ordinary: Mask) -> list[Remark]:
    notes = [
        _confounded(name, level)
        for name, levels in confounded(fit.design, fit.sweeps).items()
        for level in levels
    ]
    return [*notes, *_without_pairs(fit), *_against_pelgrom(fit, ordinary), *_wider_levels(fit)]


def _confounded(name: str, level: str) -> Remark:
    label = CONDITIONS[name].label if name in CONDITIONS else name
    effect = (
        f"What differs between the chips may look like an effect of {label}, and the intervals allow for that"
        if level == CHIP
        else f"What differs between the benches looks like an effect of {label}"
    )
    text = (
        f"The {label} is confounded with the {level}: each {level} was measured at only one value. {effect}. "
        f"Measure two values on one {level} to separate them."
    )
    return Remark(text, Kind.CONFOUNDED)


def _without_pairs(fit: FamilyPosterior) -> list[Remark]:
    if fit.has_pairs or not fit.design.geometry_varies:
        return []
    effect = (
        "The SD within a chip is what remains after the effects of chips and sizes, so it is an upper "
        "limit of the mismatch"
        if fit.geometries_repeat
        else "Each size's estimate includes the mismatch of its one device, and so does a new device's interval"
    )
    text = (
        "No chip has two devices of one size, so the design cannot separate mismatch from size, and there is no "
        f"A_VT. {effect}. Measure pairs of one size to get the mismatch."
    )
    return [Remark(text, Kind.NO_PAIRS)]


def _against_pelgrom(fit: FamilyPosterior, ordinary: Mask) -> list[Remark]:
    """Compare the scatter of V_GS among small siblings with that among large ones, by an F test."""
    scaled = fit.details.estimate[:, fit.reported.law.v_ref] / fit.mismatch
    groups = [rows[ordinary[rows]] for rows in fit.tree.groups(GROUP, DEVICE)]
    groups = [rows for rows in groups if len(rows) > 1]
    if not groups or fit.details.positions:
        return []
    factor = np.array([fit.mismatch[rows[0]] for rows in groups])
    large = factor < np.sqrt(factor.min() * factor.max())
    parts = np.array([[len(rows) * scaled[rows].var(), len(rows) - 1] for rows in groups])
    if not large.any():
        return []
    (of_large, n_large), (of_small, n_small) = parts[large].sum(axis=0), parts[~large].sum(axis=0)
    ratio = of_large / n_large / (of_small / n_small)
    p_value = fdtr(n_large, n_small, ratio)
    if 2 * min(p_value, 1 - p_value) > FALSE_ALARM:
        return []
    text = (
        f"The mismatch does not follow Pelgrom's law: the larger devices give an A_VT that is {ratio**0.5:.2g} "
        "times that of the smaller ones. The cause may be a gradient, a drift or short channels. For the "
        "mismatch of one size, fit that size alone."
    )
    return [Remark(text, Kind.NOT_PELGROM)]


def _wider_levels(fit: FamilyPosterior) -> list[Remark]:
    """A wafer or a lot that the files name, but whose spread the design gives poorly or not at all."""
    notes = []
    for level in (LOT, WAFER):
        names = {(s.lot, getattr(s, level)) for s in fit.used_sweeps}
        if level in fit.tree.depths and len(names) < ENOUGH_MEMBERS:
            text = f"With {counted(len(names), level)}, the upper limit of their spread depends on the prior."
            notes.append(Remark(text, Kind.FEW_CHIPS))
        elif level not in fit.tree.depths and any(name for _, name in names):
            below = WAFER if level == LOT and WAFER in fit.tree.depths else CHIP
            text = (
                f"All chips are of one {level}, so the intervals do not allow for another {level}."
                if len(names) == 1
                else f"Each {level} has one {below}, so their spreads are counted as one."
            )
            notes.append(Remark(text, Kind.CONFOUNDED if len(names) > 1 else Kind.FEW_CHIPS))
    return notes
