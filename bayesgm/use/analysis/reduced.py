"""The family as a small Gaussian model of each device's own estimate, and what leaving a part of it out gives."""

import numpy as np

from ...family.levels import DEVICE, TAKE
from ...family.posterior import FamilyPosterior
from ...family.variation import ReducedErrors
from ...mixed.leave_out import LeftOut, leave_each_out
from ...support.arrays import Array, Index
from ...support.errors import InputError


def reduced_errors(fit: FamilyPosterior, function: str) -> ReducedErrors:
    if fit.details.errors is None:
        raise InputError(
            f"{function} needs more than the fit of {fit.name} holds, because an earlier release saved it in "
            "format 1. Fit the family again."
        )
    return fit.details.errors


def spread_factors(fit: FamilyPosterior) -> dict[str, Array]:
    """For each level with a spread, down to the devices, the factor on each member's SDs."""
    levels = [level for level in fit.tree.spread_levels if level != TAKE]
    return {level: fit.mismatch if level == DEVICE else np.ones(fit.tree.count(level)) for level in levels}


def leave_out(fit: FamilyPosterior, errors: ReducedErrors, rows: Index, level: str) -> LeftOut:
    """What the rest predicts for each member of a level, in the posterior draws of the spreads in `rows`."""
    tree, law = fit.tree, fit.reported.law
    own = [np.repeat(error[:, None], len(rows), axis=1) for error in errors.nodes]
    own[0] += np.diag(fit.priors.sds(law, "centre") ** 2)
    own[-1] += errors.excess[:, None]
    for name, factor in spread_factors(fit).items():
        own[tree.depths[name]] += factor[:, None, None, None] ** 2 * fit.variation[name].covariance[rows]
    return leave_each_out(tree, fit.details.estimate - fit.placed, own, fit.priors.mean(law))[
        tree.depths[level]
    ]
