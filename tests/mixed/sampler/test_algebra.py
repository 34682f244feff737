"""The integrated model against dense Gaussians, at several depths, and the sampler against its priors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from bayesgm import Priors
from bayesgm.mixed.hierarchy import MixedModel, spread_roots
from bayesgm.mixed.reduction import SweepEstimates
from bayesgm.mixed.sampler import likelihood
from bayesgm.mixed.sampler.effort import Effort
from bayesgm.mixed.sampler.nuts import Nuts
from bayesgm.mixed.tree import Tree
from bayesgm.support.linalg import outer

LABELS = {
    "lot": "aaaaaabbb",
    "chip": "aaaabbcdd",
    "group": "aaabaaaaa",
    "device": "aabcabaaa",
    "take": "abaaaaaab",
}
DESIGNS = [("chip", "device"), ("chip", "device", "take"), tuple(LABELS)]
PRIORS = Priors(v_norm=1.0, i_norm=1.0, m=0.1, v_ref=0.0, centre_sd=(1, 2, 0.5, 1))


def problem(levels, crossed, seed=0):
    rng, tree = (
        np.random.default_rng(seed),
        Tree.from_labels(
            {level: LABELS[level if level in levels else "device"] for level in (*levels, "take")}
        ),
    )
    leaves, excess = len(tree.parents[-1]), np.zeros((tree.count("device"), 4, 4))
    excess[1] = np.diag([1, 0, 0, 4])
    estimates = SweepEstimates(
        values=rng.standard_normal((leaves, 4)),
        errors=[outer(0.2 * rng.standard_normal((len(nodes), 4, 6))) for nodes in tree.parents],
        crossed=0.5 * rng.standard_normal((leaves, 4, crossed)),
    )
    model = MixedModel(
        tree=tree,
        estimates=estimates,
        excess=excess,
        priors=PRIORS,
        mismatch=rng.uniform(0.5, 1.5, len(excess)),
        positions=0.5 * rng.standard_normal((len(excess), 4, crossed // 2)),
    )
    count = len(tree.spread_levels)
    return model, rng.uniform(0.2, 1, (count, 4)), rng.uniform(-0.8, 0.8, (count, 6))


def dense_parts(model, sd, partial):
    """The covariances of all leaves' true parameters, and of their errors."""
    tree, rows = model.tree, 4 * len(model.tree.parents[-1])
    spreads = dict(zip(tree.spread_levels, outer(spread_roots(sd, partial)), strict=True))
    spreads["family"] = np.diag(PRIORS.centre_sd) ** 2
    truth = outer(model.positions[tree.owners("device")].reshape(rows, -1))
    error = outer(model.estimates.crossed.reshape(rows, -1))
    for depth, (level, nodes) in enumerate(zip(tree.levels, tree.parents, strict=True)):
        to_leaves = np.kron(np.eye(len(nodes))[tree.ancestors(depth)], np.eye(4))
        own = spreads.get(level, 0) + np.zeros((len(nodes), 4, 4))
        if level == "device":
            own = own * model.mismatch[:, None, None] ** 2 + model.excess
        truth = truth + to_leaves @ block_diag(*own) @ to_leaves.T
        error = error + to_leaves @ block_diag(*model.estimates.errors[depth]) @ to_leaves.T
    return truth, error


@pytest.mark.parametrize("crossed", [0, 3])
@pytest.mark.parametrize("levels", DESIGNS)
def test_the_marginal_likelihood_and_its_gradient_are_the_dense_ones(levels, crossed):
    model, sd, partial = problem(levels, crossed)
    gap = (model.estimates.values - PRIORS.centre).ravel()

    def dense(values):
        parts = dense_parts(model, values[: sd.size].reshape(-1, 4), values[sd.size :].reshape(-1, 6))
        return stats.multivariate_normal(cov=sum(parts)).logpdf(gap)

    at = np.append(sd, partial)
    value, *gradients = likelihood.log_likelihood(sd, partial, model.inputs.blocks, model.inputs.links)
    assert value - len(gap) / 2 * np.log(2 * np.pi) == pytest.approx(dense(at), rel=1e-9)
    slopes = [(dense(at + step) - dense(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))]
    assert np.append(*gradients) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("levels", DESIGNS)
def test_effects_are_drawn_from_the_dense_posterior(levels):
    model, sd, partial = problem(levels, crossed=2)
    truth, error = dense_parts(model, sd, partial)
    gain, prior = truth @ np.linalg.inv(truth + error), np.tile(PRIORS.centre, len(truth) // 4)
    roots = np.broadcast_to(spread_roots(sd, partial), (60_000, len(sd), 4, 4))
    draws = model.draw(roots, np.random.default_rng(0), likelihood.pulls)[0][-1].reshape(len(truth), -1)
    assert draws.mean(axis=1) == pytest.approx(
        prior + gain @ (model.estimates.values.ravel() - prior), abs=0.02
    )
    assert np.cov(draws) == pytest.approx(truth - gain @ truth, abs=0.03)


def test_without_data_the_sampler_returns_the_documented_priors():
    model, priors = problem(DESIGNS[0], crossed=0)[0], Priors(sd_shape=1.5)
    model.estimates.errors[-1][:] = 1e8 * np.eye(4)
    spreads = Nuts(lambda *_: None).sample_spreads(
        replace(model, priors=priors).inputs, Effort(draws=3000, tune=300), seed=1
    )
    quantiles = [0.1, 0.5, 0.9]
    expected = stats.gamma(1.5, scale=priors.chip_sd[1] / 1.5).ppf(quantiles)
    assert np.quantile(spreads.sd[:, :, 0, 1], quantiles) == pytest.approx(expected, rel=0.08)
    correlations = outer(spread_roots(np.ones(4), spreads.partial))[..., *np.tril_indices(4, -1)]
    # Beta(2, 2) on -1 to 1 has the variance 1/5.
    assert correlations.var(axis=(0, 1)) == pytest.approx(np.full((2, 6), 1 / 5), rel=0.07)
