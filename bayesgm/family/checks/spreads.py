"""What limits a family's spreads: the design, the priors, and what one take cannot tell."""

from itertools import compress

import numpy as np

from ...laws.law import Parameter
from ...mixed.scales import spread_within
from ...mixed.terms import Owner
from ...support.arrays import Array, Index, Mask
from ...support.remarks import Kind, Remark
from ...support.units import format_quantity
from ..estimates.outliers import STANDS_OUT
from ..estimates.pooling import PooledFamily
from ..levels import CHIP, DEVICE, GROUP
from ..population import centre_curves
from ..posterior import FamilyPosterior

# With fewer chips, wafers or lots, the prior decides the upper limit of their spread.
ENOUGH_MEMBERS = 5
# The scatter that is seen, over the prior's mean: where the prior pulls a spread down, and where it is implausible.
_PULLED, _PULLED_UP_TO_FREEDOM, _IMPLAUSIBLE = 1.2, 8, 3.0
# Above this the prior has under 2 % of its weight, and the spread is a problem.
_BEYOND_BELIEF = 6.0
# The share of a mismatch's variance that may be drift, above which a reader is warned.
_DRIFT_SHARE = 0.3


def design_notes(fit: FamilyPosterior, pooled: PooledFamily) -> list[Remark]:
    chips, notes = len(fit.chips), []
    if chips == 1:
        text = (
            "With one chip, the spread between chips and a device on a new chip are not identified, and the "
            "centre's interval comes from the prior on that spread. The data do give this chip's mean"
            f"{' and the spread of its devices' if fit.has_pairs else ''}."
        )
        notes.append(Remark(text, Kind.FEW_CHIPS))
    elif not fit.has_siblings:
        text = (
            "With one device per chip, the spreads between chips and between devices are not identified "
            "separately. The data do give their total."
        )
        notes.append(Remark(text, Kind.NO_SIBLINGS))
    if 1 < chips < ENOUGH_MEMBERS:
        text = (
            f"With {chips} chips, the upper limit of their spread depends on the prior, and so do the widths of "
            "the centre's and a new device's intervals."
        )
        notes.append(Remark(text, Kind.FEW_CHIPS))
    return notes + (_one_take(fit, pooled) if fit.has_pairs and not fit.has_repeats else [])


def _one_take(fit: FamilyPosterior, pooled: PooledFamily) -> list[Remark]:
    """Always a note. Where the sweeps differ in ways that drift could explain, a warning for those currents."""
    variation, centre = fit.details.variation[DEVICE], centre_curves(fit, 200)
    currents = np.geomspace(*fit.window, 2 * centre.basis.count)
    doubtful = np.isin(
        list(variation.patterns), [t.name for t in pooled.problem.terms if t.owner is Owner.EITHER]
    )
    # The lower quartile asks for evidence: where the data say nothing, the prior alone allows some drift.
    roots = [
        np.quantile(pooled.scale_quantiles[name], 0.25) * root
        for name, root in compress(variation.patterns.items(), doubtful)
    ]

    def share(slopes: Array) -> float:
        drift = sum(np.sum((slopes @ root) ** 2) for root in roots)
        return float(drift / (drift + np.median(variation.variance(slopes, ~doubtful))))

    remedy = "Measure three or more devices a second time to separate the two."
    affected = currents[[max(map(share, centre.slopes(at))) > _DRIFT_SHARE for at in currents]]
    if not len(affected):
        text = f"With one sweep per device, a drift of the bench counts as mismatch too. {remedy}"
        return [Remark(text, Kind.ONE_TAKE)]
    margin = (fit.window[1] / fit.window[0]) ** (1 / (len(currents) - 1))
    text = (
        f"From {format_quantity(affected[0], 'A', 1)} to {format_quantity(affected[-1], 'A', 1)}, the sweeps of "
        "one chip differ in shape. With one sweep per device, that may be the devices or a drift during the "
        f"sweeps. The interval of the mismatch allows for both. {remedy}"
    )
    return [Remark(text, Kind.DRIFT, (float(affected[0] / margin), float(affected[-1] * margin)))]


def prior_conflicts(fit: FamilyPosterior, ordinary: Mask) -> tuple[list[Remark], list[Remark]]:
    """Problems and notes, where the centre lies far from its prior or the devices scatter more than expected."""
    priors, law = fit.priors, fit.reported.law
    strain = np.abs(fit.vectors("centre").mean(axis=0) - priors.mean(law)) / priors.sds(law, "centre")
    notes = [
        Remark(
            f"The data put {law.parameters[k].label} {strain[k]:.0f} prior SDs from the prior's centre. "
            "Check the units, or --priors.",
            Kind.PRIOR_CONFLICT,
        )
        for k in np.flatnonzero(strain > STANDS_OUT)
    ]
    tree, factor = fit.tree, fit.mismatch[ordinary, None]
    chip, group = (tree.owners(level, DEVICE)[ordinary] for level in (CHIP, GROUP))
    values, variances = fit.details.estimate[ordinary], fit.details.variance[ordinary]
    means, of_means = (
        np.array([rows[chip == c].mean(axis=0) for c in np.unique(chip)]) for rows in (values, variances)
    )
    parent = tree.parents[tree.depths[CHIP]][np.unique(chip)]
    levels = {
        CHIP: ("between chips", Kind.WIDE_CHIP_SPREAD, _scatter(means, of_means, parent)),
        DEVICE: (
            "within chips",
            Kind.WIDE_DEVICE_SPREAD,
            _scatter(values / factor, variances / factor**2, group),
        ),
    }
    problems: list[Remark] = []
    for level, (where, kind, (sd, freedom)) in levels.items():
        ratio = sd / priors.plausible_sds(law, level, fit.design.reference)
        pulled = freedom < _PULLED_UP_TO_FREEDOM
        if len(wide := np.flatnonzero(ratio > (_PULLED if pulled else _IMPLAUSIBLE))):
            parts = [
                f"{law.parameters[k].label} by {_sd(law.parameters[k], sd[k])} ({ratio[k]:.1f} times)"
                for k in wide
            ]
            effect = (
                "With so few of them, the prior pulls that spread down, and the intervals may be too narrow. "
                * pulled
            )
            argument = f"{level}_spread" if priors.on_landmarks(level) else f"{level}_sd"
            text = (
                f"The devices vary more {where} than the prior expects: {', '.join(parts)}. {effect}"
                f"Check that they are of one part and size; if they are, raise {argument} in --priors."
            )
            if ratio.max() > _BEYOND_BELIEF:
                problems.append(Remark(text, kind))
            elif not (priors.earlier and level in priors.earlier.spreads):
                notes.append(Remark(text, kind))
    return problems, notes


def _scatter(values: Array, variances: Array, group: Index) -> tuple[Array, int]:
    """The SD within groups beyond the errors, with little weight for vague members; and its degrees of freedom."""
    group = np.unique(group, return_inverse=True)[1]
    freedom = len(values) - group.max() - 1
    if not freedom:
        return np.zeros(values.shape[1]), 0
    return np.sqrt(spread_within(values, variances, group, freedom)), int(freedom)


def _sd(parameter: Parameter, value: float) -> str:
    return f"{value:.0%}" if parameter.logarithmic else format_quantity(value, parameter.unit, 2)
