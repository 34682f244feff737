"""The family as a small Gaussian model of each device's own estimate, and what leaving a part of it out gives."""

from dataclasses import replace

import numpy as np

from ...family.levels import CHIP, DEVICE, FAMILY, TAKE
from ...family.posterior import FamilyPosterior
from ...family.relocation import Posterior
from ...family.variation import ReducedErrors
from ...mixed.hierarchy import Hierarchy, Spread
from ...mixed.leave_out import LeftOut, leave_each_out
from ...mixed.reduction import LeafEstimates
from ...mixed.sampler.effort import Effort
from ...mixed.sampler.nuts import Nuts
from ...mixed.tree import Tree
from ...support.arrays import Array, Index
from ...support.errors import InputError
from ...support.workers import silent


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


def with_spreads_without(
    fit: Posterior, errors: ReducedErrors, chip: int, effort: Effort, seed: int
) -> Posterior:
    """The fit with its spreads sampled again, as if that chip had not been measured. All else stays."""
    law, last, factors = fit.reported.law, fit.tree.depths[DEVICE], spread_factors(fit)
    tree = Tree(
        depths={level: depth for level, depth in fit.tree.depths.items() if depth <= last},
        parents=fit.tree.parents[: last + 1],
    )
    unseen = (tree.owners(CHIP) == chip)[:, None, None] * np.diag(law.each("damping_sd") ** 2)
    # What the transistors' own terms add to θ is not sampled.
    known = {level: np.median(fit.variation[level].covariance_of_terms, axis=0) for level in factors}
    model = Hierarchy(
        tree=tree,
        estimates=LeafEstimates(
            values=fit.details.estimate - fit.placed,
            errors=[*errors.nodes[:-1], errors.nodes[-1] + errors.excess + unseen],
            crossed=np.empty((*fit.placed.shape, 0)),
        ),
        prior_mean=fit.priors.mean(law),
        known={FAMILY: np.diag(fit.priors.sds(law, "centre") ** 2), **known},
        spreads=[
            Spread(level=level, prior=fit.spread_prior(level), factors=factors[level]) for level in factors
        ],
    )
    roots = model.roots(Nuts(law.size, silent).sample_spreads(model.inputs, effort, seed))
    roots = roots[np.arange(fit.draw_count) * len(roots) // fit.draw_count]
    sampled = {level: replace(fit.variation[level], roots=roots[:, k]) for k, level in enumerate(factors)}
    return replace(fit, details=replace(fit.details, variation=fit.details.variation | sampled))
