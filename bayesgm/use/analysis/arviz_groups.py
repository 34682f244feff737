"""The further groups that ArviZ needs to check a model and to compare models."""

from typing import Any

import numpy as np

from ...family.draws import axes_of, named_draws
from ...family.levels import CHIP, DEVICE
from ...family.population import SUMMARY_DRAWS
from ...family.posterior import FamilyPosterior
from ...family.variation import ReducedErrors
from ...mixed.sampler.pymc_stack import inference_data
from ...mixed.tree import Tree
from ...support.arrays import Array, blocks
from ...support.labelled import Group, Variable, coordinates
from ...support.linalg import outer, root, times
from .reduced import leave_out, reduced_errors, spread_factors


def with_checks(fit: FamilyPosterior, seed: int) -> Any:
    """The groups that `FamilyFit.with_checks` describes."""
    errors, rng, details = reduced_errors(fit, "with_checks"), np.random.default_rng(seed), fit.details
    tree, factors, chains = fit.tree, spread_factors(fit), len(fit.named_draws["chain"].values)
    law = fit.reported.law
    axes: dict[str, Any] = {
        "device": fit.named_draws["device"].values,
        "parameter": axes_of(law.parameters)["parameter"],
    }

    def group(values: Array, chains: int) -> Group:
        shaped = values.reshape(chains, -1, *values.shape[1:])
        own = {"chain": np.arange(chains), "draw": np.arange(shaped.shape[1]), **axes}
        dims = tuple(own)[: shaped.ndim]
        return {"estimate": Variable(dims, shaped)} | coordinates(**{name: own[name] for name in dims})

    def effects(level: str, roots: Array) -> Array:
        """New effects of a level's members, a row for each draw of the `roots` of their spread."""
        standard = rng.standard_normal((len(roots), len(factors[level]), law.size))
        return factors[level][:, None] * standard @ roots.mT

    # Each device is made and measured anew on its chip; or with one device per chip, on a new chip.
    predicted = fit.placed + fit.vectors("centre")[:, None]
    if fit.has_siblings:
        predicted = fit.placed + fit.vectors("chip")[:, tree.owners(CHIP, DEVICE)]
    for level in [DEVICE] if fit.has_siblings else factors:
        predicted = (
            predicted
            + effects(level, root(details.variation[level].covariance))[:, tree.owners(level, DEVICE)]
        )

    priors, roots = fit.priors, {level: fit.spread_prior(level).draw(SUMMARY_DRAWS, rng) for level in factors}
    centre = rng.normal(priors.mean(law), priors.sds(law, "centre"), (SUMMARY_DRAWS, law.size))
    drawn = {level: effects(level, own) for level, own in roots.items()}

    def total(of: str) -> Array:
        above = [level for level in drawn if tree.depths[level] <= tree.depths[of]]
        return centre[:, None] + sum(drawn[level][:, tree.owners(level, of)] for level in above)

    new = centre + sum(times(own, rng.standard_normal(centre.shape)) for own in roots.values())
    prior = named_draws(
        fit.reported,
        {"centre": centre, "new": new, "chip": total(CHIP), "device": total(DEVICE)},
        {level: outer(own) for level, own in roots.items()},
        chains=1,
        chips=list(fit.chips),
        devices=list(axes["device"]),
    )

    batches = [np.arange(details.draws)[rows] for rows in blocks(details.draws, errors.excess.size)]
    return inference_data(
        posterior=fit.named_draws,
        sample_stats=fit.sampler_statistics,
        prior=prior,
        prior_predictive=group(_measured(total(DEVICE), errors, tree, rng), 1),
        observed_data={"estimate": Variable(tuple(axes), details.estimate)} | coordinates(**axes),
        posterior_predictive=group(_measured(predicted, errors, tree, rng), chains),
        log_likelihood=group(
            np.concatenate([leave_out(fit, errors, rows, DEVICE).log_density.T for rows in batches]), chains
        ),
    )


def _measured(devices: Array, errors: ReducedErrors, tree: Tree, rng: np.random.Generator) -> Array:
    """The estimates that measuring these devices could give."""
    for depth, own in enumerate(errors.nodes):
        drawn = times(root(own), rng.standard_normal((len(devices), *own.shape[:2])))
        devices = devices + drawn[:, tree.ancestors(depth, tree.depths[DEVICE])]
    return devices
