"""The family's reduced data as an ordinary PyMC model, to read, sample and extend."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ...family.draws import SUFFIX, axes_of, spread_name
from ...family.levels import CHIP, DEVICE, LOT, WAFER
from ...family.posterior import FamilyPosterior
from ...mixed.sampler.inputs import LOGISTIC_SD, partial_shapes
from ...mixed.sampler.pymc_stack import library
from ...mixed.spread_prior import SpreadPrior
from ...support.linalg import root
from .reduced import reduced_errors, spread_factors


def pymc_model(fit: FamilyPosterior, shift: Callable[[], Any] | None) -> Any:
    """The model that `FamilyFit.to_pymc` describes."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    errors, priors, tree = reduced_errors(fit, "to_pymc"), fit.priors, fit.tree
    observed, labels = fit.details.estimate, [device.label for device in fit.used_devices]
    law = fit.reported.law
    axes, size = axes_of(law.parameters), law.size
    coordinates = {
        **{level: list(range(tree.count(level))) for level in (LOT, WAFER) if level in tree.depths},
        "chip": list(fit.chips),
        "device": labels,
        **axes,
        "device_parameter": [f"{label}:{name}" for label in labels for name in axes["parameter"]],
    }
    last, factors = tree.depths[DEVICE], spread_factors(fit)
    members = [
        np.eye(len(parents))[tree.ancestors(depth, last)]
        for depth, parents in enumerate(tree.parents[: last + 1])
    ]
    error = sum(
        np.kron(member, np.eye(size)) @ scipy.linalg.block_diag(*own) @ np.kron(member.T, np.eye(size))
        for member, own in zip(members, errors.nodes, strict=True)
    )
    # A row for each device, and a column for each member of the level.
    designs = {level: members[tree.depths[level]] * factor for level, factor in factors.items()}
    centre_sd = priors.sds(law, "centre")

    with pm.Model(coords=coordinates) as model:
        roots = {
            level: _spread(spread_name(level, tuple(designs)), fit.spread_prior(level)) for level in designs
        }
        spreads = {level: own @ own.T for level, own in roots.items()}
        extra = pt.as_tensor_variable(fit.placed) + (shift() if shift else 0)

        # Sampling each effect against precise data fails, so the effects are integrated out of the likelihood.
        covariance = (
            np.kron(members[0] @ members[0].T, np.diag(centre_sd**2))
            + sum(pt.linalg.kron(design @ design.T, spreads[level]) for level, design in designs.items())
            + scipy.linalg.block_diag(*errors.excess)
            + error
        )
        mean = (priors.mean(law) + extra).ravel()
        pm.MvNormal("estimate", mu=mean, cov=covariance, observed=observed.ravel(), dims="device_parameter")

        # Matheron's rule recovers them: draw each from its prior, and move it by its share of the gap to the data.
        def normal(name: str, *dims: str) -> Any:
            return pm.Normal(f"z_{name}", dims=(*dims, "parameter"))

        centre = centre_sd * normal("centre")
        effects = {level: designs[level] @ normal(level, level) @ own.T for level, own in roots.items()}
        outliers = _each(root(errors.excess), normal("outlier", "device"))
        implied = (centre + sum(effects.values()) + outliers).ravel() + root(np.asarray(error)) @ normal(
            "error", "device"
        ).ravel()
        pull = pt.linalg.solve(covariance, observed.ravel() - mean - implied, assume_a="pos").reshape(
            observed.shape
        )
        offset = priors.voltmeter_offset * pm.Normal("z_voltmeter") * np.eye(size)[law.v_ref]
        centre += priors.mean(law) + centre_sd**2 * pull.sum(axis=0) + offset
        for level, design in designs.items():
            effects[level] += design @ design.T @ pull @ spreads[level]
        on_chips = centre + sum(effect for level, effect in effects.items() if level != DEVICE)
        chips = on_chips[np.array([rows[0] for rows in tree.groups(CHIP, DEVICE)])]
        devices = centre + sum(effects.values()) + outliers + _each(errors.excess, pull) + extra
        new = centre + sum(own @ normal(f"new_{level}") for level, own in roots.items())
        for quantity, values in {"centre": centre, "new": new, "chip": chips, "device": devices}.items():
            for k, parameter in enumerate(law.parameters):
                value = pt.exp(values[..., k]) if parameter.logarithmic else values[..., k]
                pm.Deterministic(
                    parameter.name + SUFFIX[quantity], value, dims=quantity if value.ndim else None
                )
    return model


def _each(matrices: Any, vectors: Any) -> Any:
    return (vectors[:, None, :] * matrices).sum(axis=-1)


def _spread(name: str, prior: SpreadPrior) -> Any:
    """Add one level's SDs and correlations to the model, and give a root of its covariance."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    size, shape = len(prior.axes), prior.gamma_shape
    if shape:
        means = np.diag(prior.axes)
        sd = pm.Gamma(f"sd_{name}", alpha=shape, beta=shape / means, dims="parameter") / means
    else:
        common = pm.Logistic(f"common_{name}", 0, prior.common_doubt / LOGISTIC_SD)
        sd = pt.exp(pm.Logistic(f"log_sd_{name}", common, prior.own_doubt / LOGISTIC_SD, shape=size))
    of_partials = partial_shapes(prior.correlation, size)
    partial = 2 * pm.Beta(f"partial_{name}", alpha=of_partials, beta=of_partials, shape=len(of_partials)) - 1
    below = pt.set_subtensor(pt.zeros((size, size))[np.tril_indices(size, -1)], partial)
    # Each entry takes its share of what the entries to its left have left of a unit row.
    factor = (below + np.eye(size)) * pt.exp(pt.log1p(-(below**2)) @ np.triu(np.ones((size, size)), 1) / 2)
    unit = pt.linalg.inv(factor).T
    found = prior.axes @ (sd[:, None] * unit / pt.sqrt((unit**2).sum(axis=1, keepdims=True)))
    of_parameters = pt.sqrt((found**2).sum(axis=1))
    if not shape:
        pm.Deterministic(f"sd_{name}", of_parameters, dims="parameter")
    correlation = found @ found.T / pt.outer(of_parameters, of_parameters)
    pm.Deterministic(f"correlation_{name}", correlation[np.triu_indices(size, 1)], dims="pair")
    return found
