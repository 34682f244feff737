"""Moving every sweep to the reference condition, after which the family is fitted like any other."""

from dataclasses import replace

import numpy as np
import scipy

from ...mixed.reduction import LeafSummary, leaf_estimates
from ...mixed.scale_problem import ScaleProblem
from ...mixed.scales import working_scales
from ...mixed.terms import Term
from ...support.arrays import Array, Index, blocks
from ...support.linalg import times
from ..estimates.pooling import PooledFamily
from ..levels import FAMILY, GROUP, SETTING
from .kernels import sites_of
from .surface import UNKNOWN, Surface


def moved_to_reference(pooled: PooledFamily, surface: Surface) -> PooledFamily:
    """Take the effects of the conditions out of each sweep, and add the errors of doing so."""
    tree, values, group = pooled.tree, surface.values, pooled.tree.owners(GROUP)
    own = surface.expected(surface.sites) + surface.fitted([True] * len(surface.terms))
    effects = surface.expected(surface.sites) + surface.fitted([term.of_conditions for term in surface.terms])
    change = surface.shared_effects(sites_of(surface.design, [surface.design.reference])) - effects
    # Where a sweep has no readings, the surface fills its curve in.
    own = np.where(surface.noise < UNKNOWN**2, values.of(pooled.curves), own)
    moved = values.curves(own + change, surface.typical)

    typical = np.median(moved, axis=0)
    to_parameters = np.asarray(np.linalg.pinv(values.jacobian(typical)[:, : pooled.law.size]), float)
    corrections, covariances = without_own_mean(surface, group)
    # The surface holds the misfit at the reference, so only what the sweeps add to it is pooled again.
    targets = moved - np.pad(typical[pooled.law.size :], (pooled.law.size, 0))
    targets[:, : pooled.law.size] += times(to_parameters, corrections)[group]
    # A change of ln g_m at some current stays the same change when the sweep is moved.
    summaries = _changed(pooled, targets, values.inverse_jacobian(pooled.curves) @ values.jacobian(moved))
    problem = _shape_problem(
        pooled, summaries, np.median(np.diagonal(covariances, axis1=1, axis2=2)[:, :-1], axis=1)
    )
    modes = problem.most_probable({})
    quantiles = pooled.scale_quantiles | problem.posterior(modes)

    added = [np.zeros_like(errors) for errors in pooled.estimates.errors]
    added[tree.depths[GROUP]] += to_parameters @ covariances @ to_parameters.T
    for term, covariance in zip(surface.terms, surface.covariances, strict=True):
        if term.level == SETTING:
            added[tree.depths[SETTING]] += to_parameters @ covariance @ to_parameters.T
    return replace(
        pooled,
        summaries=summaries,
        problem=problem,
        modes=modes,
        scale_quantiles=quantiles,
        estimates=leaf_estimates(
            summaries, problem.solved(working_scales(quantiles)), crossed=True
        ).with_errors(added),
        curves=moved,
        moving_errors=added,
    )


def _changed(pooled: PooledFamily, curves: Array, jacobians: Array) -> LeafSummary:
    """The sweeps' likelihoods, with these curves in place of their own. The meters stay as they are."""
    meters, damping = np.eye(pooled.meters.size - pooled.grid.size), pooled.law.each("damping_sd")
    old, new = (np.pad(each, ((0, 0), (0, len(meters)))) for each in (pooled.curves, curves))
    return LeafSummary.stack(
        [
            pooled.summaries.of_leaf(n).changed(
                old[n], new[n], scipy.linalg.block_diag(jacobian, meters), damping
            )
            for n, jacobian in enumerate(jacobians)
        ]
    )


def _shape_problem(pooled: PooledFamily, summaries: LeafSummary, variances: Array) -> ScaleProblem:
    """The moved sweeps' shapes. `variances` holds the error of moving each group, in ln g_m.

    The family's own terms keep their scales.
    """
    terms = [
        replace(term, typical_scale=pooled.scales[term.name], fixed=True)
        if term.level == FAMILY and not term.fixed
        else term
        for term in pooled.problem.terms
    ]
    misfit = np.eye(pooled.meters.size)[:, pooled.law.size : pooled.grid.size]
    error = Term(name="error of moving", level=GROUP, root=misfit, typical_scale=1.0, fixed=True)
    terms.append(replace(error, weights=np.sqrt(variances)))
    return ScaleProblem(
        tree=pooled.tree, terms=terms, information=summaries.information, score=summaries.score[..., None]
    )


def without_own_mean(surface: Surface, group: Index) -> tuple[Array, Array]:
    """For each group, a correction to its moved values, and the covariance of their error.

    The surface has followed each group's mean a little, which would hide some of the scatter of chips and devices.
    So a group is moved by what the surface says without that mean, as in leave-one-out cross-validation.
    """
    count, chosen = group[-1] + 1, np.array([term.of_conditions for term in surface.terms])
    corrections, variances, surprises = np.empty((3, count, surface.values.count))
    for rows in blocks(count, len(group)):
        member = (group[:, None] == np.arange(count)[rows]).astype(float)
        contrast = member / member.sum(axis=0) - 1 / len(group)
        for k, precision in enumerate(surface.precisions):
            with_data = surface.kernels.times(surface.scales[:, k] ** 2 * chosen, contrast)
            weights, information = (
                precision.times(with_data),
                np.sum(member * precision.times(member), axis=0),
            )
            own_weight, pull = np.sum(weights * member, axis=0), surface.pulls[:, k] @ member
            corrections[rows, k] = own_weight * pull / information
            variances[rows, k] = (
                np.sum(with_data * (contrast - weights), axis=0) + own_weight**2 / information
            )
            surprises[rows, k] = pull / np.sqrt(information)
    sd = np.sqrt(np.maximum(variances, 0))
    return corrections, sd[:, :, None] * surface.correlation(surprises.T @ surprises) * sd[:, None]
