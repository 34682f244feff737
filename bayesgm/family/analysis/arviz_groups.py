"""The further groups that ArviZ needs to check a model and to compare models."""

from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Array, Index
from ...linalg import outer, root, times
from ...models.parameters import CORRELATIONS, SIZE
from ..posterior import PARAMETER_AXIS, ReducedErrors, model_values, posterior_dataset
from ..pymc_stack import inference_data
from ..result import FamilyFit
from ..sampler.inputs import partial_shapes
from ..sampler.mixed_model import spread_roots
from ..tree import CHIP, DEVICE
from .reduced import chip_numbers, leave_out, reduced_errors

_PRIOR_DRAWS = 1000
_BATCH_BLOCKS = 50_000


def with_checks(fit: FamilyFit, seed: int) -> Any:
    """The groups that `FamilyFit.with_checks` describes."""
    errors, rng, details = reduced_errors(fit, "with_checks"), np.random.default_rng(seed), fit.details
    chip, chains = chip_numbers(fit), fit.posterior.sizes["chain"]
    axes: dict[str, Any] = {"device": fit.posterior["device"].values, "parameter": PARAMETER_AXIS}

    def group(values: Array, chains: int) -> xr.Dataset:
        shaped = values.reshape(chains, -1, *values.shape[1:])
        own = {"chain": np.arange(chains), "draw": np.arange(shaped.shape[1]), **axes}
        dims = list(own)[: shaped.ndim]
        return xr.Dataset({"estimate": (dims, shaped)}, {name: own[name] for name in dims})

    def replicas(parents: Array, roots: Array) -> Array:
        """New members of these parents, a row for each draw of the `roots` of their spread."""
        return parents + rng.standard_normal(parents.shape) @ roots.mT

    # Each device is made and measured anew on its chip; or with one device a chip, on a new chip.
    level = DEVICE if fit.has_siblings else CHIP
    parents = (
        model_values(fit.posterior, "chip")[:, chip]
        if fit.has_siblings
        else model_values(fit.posterior, "centre")[:, None]
    )
    parents = np.broadcast_to(parents, (details.draws, len(chip), SIZE))
    predicted = replicas(parents, root(details.variation[level].covariance))

    priors, levels = fit.priors, (CHIP, DEVICE) if fit.has_siblings else (CHIP,)
    shapes, roots = partial_shapes(priors.correlation), {DEVICE: np.zeros((_PRIOR_DRAWS, SIZE, SIZE))}
    for name in levels:
        sd = rng.gamma(
            priors.sd_shape, np.array(priors.spreads(name)) / priors.sd_shape, (_PRIOR_DRAWS, SIZE)
        )
        roots[name] = spread_roots(sd, 2 * rng.beta(shapes, shapes, (_PRIOR_DRAWS, CORRELATIONS)) - 1)
    centre = rng.normal(priors.centre, priors.centre_sd, (_PRIOR_DRAWS, SIZE))
    # The last chip is an unmeasured one.
    chips = replicas(np.repeat(centre[:, None], len(fit.chips) + 1, axis=1), roots[CHIP])
    devices = replicas(chips[:, np.append(chip, -1)], roots[DEVICE])
    prior = posterior_dataset(
        {"centre": centre, "new": devices[:, -1], "chip": chips[:, :-1], "device": devices[:, :-1]},
        {name: outer(roots[name]) for name in levels},
        chains=1,
        chips=list(fit.chips),
        devices=list(axes["device"]),
    )

    batches = np.array_split(
        np.arange(details.draws), min(details.draws * len(chip) // _BATCH_BLOCKS + 1, details.draws)
    )
    return inference_data(
        posterior=fit.posterior,
        sample_stats=fit.sample_stats,
        prior=prior,
        prior_predictive=group(_measured(devices[:, :-1], errors, chip, rng), 1),
        observed_data=xr.Dataset({"estimate": (list(axes), details.estimate)}, axes),
        posterior_predictive=group(_measured(predicted, errors, chip, rng), chains),
        log_likelihood=group(
            np.concatenate([leave_out(fit, errors, rows).of_devices for rows in batches]), chains
        ),
    )


def _measured(devices: Array, errors: ReducedErrors, chip: Index, rng: np.random.Generator) -> Array:
    """The estimates that measuring these devices could give."""
    count = len(devices)
    of_chips = times(root(errors.chip), rng.standard_normal((count, len(errors.chip), SIZE)))
    of_family = times(root(errors.family), rng.standard_normal((count, 1, SIZE)))
    return (
        devices
        + times(root(errors.device), rng.standard_normal(devices.shape))
        + of_chips[:, chip]
        + of_family
    )
