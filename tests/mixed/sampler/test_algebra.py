"""The integrated model against dense Gaussians, at several depths, and the sampler against its priors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from bayesgm.mixed.hierarchy import Hierarchy, Spread
from bayesgm.mixed.reduction import LeafEstimates
from bayesgm.mixed.sampler import likelihood
from bayesgm.mixed.sampler.effort import Effort
from bayesgm.mixed.sampler.nuts import Nuts
from bayesgm.mixed.sampler.pymc_stack import leave_out_weights
from bayesgm.mixed.spread_prior import SpreadPrior, spread_roots
from bayesgm.mixed.terms import Term
from bayesgm.mixed.tree import Tree
from bayesgm.support.linalg import outer
from bayesgm.support.workers import silent

LABELS = {
    "lot": "aaaaaabbb",
    "chip": "aaaabbcdd",
    "group": "aaabaaaaa",
    "device": "aabcabaaa",
    "take": "abaaaaaab",
}
DESIGNS = [("chip", "device"), ("chip", "device", "take"), tuple(LABELS)]
CENTRE_SD, MEAN_SD = np.array([1, 2, 0.5, 1]), np.array([0.04, 0.2, 0.02, 0.06])


def problem(levels, crossed, size=4):
    rng = np.random.default_rng(0)
    labels = {level: LABELS[level if level in levels else "device"] for level in (*levels, "take")}
    tree = Tree.from_labels("family", labels)
    leaves, excess = len(tree.parents[-1]), np.zeros((tree.count("device"), size, size))
    excess[1] = np.diag([1, 0, 0, 4][:size])
    estimates = LeafEstimates(
        values=rng.standard_normal((leaves, size)),
        errors=[outer(0.2 * rng.standard_normal((len(nodes), size, 6))) for nodes in tree.parents],
        crossed=0.5 * rng.standard_normal((leaves, size, crossed)),
    )
    factors = {"device": rng.uniform(0.5, 1.5, len(excess))}
    root, covariate = rng.standard_normal((size, 1)), rng.standard_normal((len(excess), 2))
    position = Term(name="position", level="device", root=root, covariate=covariate, typical_scale=0.5)
    axes = np.eye(size) + np.tril(0.3 * rng.standard_normal((size, size)), -1)
    prior = SpreadPrior(axes=axes, correlation=2.0, common_doubt=0.5, own_doubt=0.8)
    model = Hierarchy(
        tree=tree,
        estimates=estimates,
        prior_mean=rng.standard_normal(size),
        known={"family": np.diag(CENTRE_SD[:size] ** 2), "device": excess},
        spreads=[
            Spread(level=level, prior=prior, factors=factors.get(level, 1.0))
            for level in tree.levels[1:]
            if level != "group"
        ],
        crossed=[position] if crossed else [],
    )
    count = len(model.spreads)
    return model, rng.uniform(0.2, 1, (count, size)), rng.uniform(-0.8, 0.8, (count, size * (size - 1) // 2))


def dense_parts(model, sd, partial):
    """The covariances of all leaves' true parameters, and of their errors."""
    tree, size = model.tree, model.size
    spreads = {
        spread.level: np.reshape(spread.factors, (-1, 1, 1)) ** 2 * covariance
        for spread, covariance in zip(
            model.spreads, outer(model.inputs.axes @ spread_roots(sd, partial)), strict=True
        )
    }
    truth = sum(
        outer(t.typical_scale * np.kron(t.covariate[tree.owners(t.level)], t.root)) for t in model.crossed
    )
    error = outer(model.estimates.crossed.reshape(size * len(tree.parents[-1]), -1))
    for depth, (level, nodes) in enumerate(zip(tree.levels, tree.parents, strict=True)):
        to_leaves = np.kron(np.eye(len(nodes))[tree.ancestors(depth)], np.eye(size))
        own = spreads.get(level, 0) + model.known.get(level, 0) + np.zeros((len(nodes), size, size))
        truth = truth + to_leaves @ block_diag(*own) @ to_leaves.T
        error = error + to_leaves @ block_diag(*model.estimates.errors[depth]) @ to_leaves.T
    return truth, error


@pytest.mark.parametrize("crossed", [0, 3])
@pytest.mark.parametrize(("levels", "size"), [*((levels, 4) for levels in DESIGNS), (DESIGNS[1], 3)])
def test_the_marginal_likelihood_and_its_gradient_are_the_dense_ones(levels, size, crossed):
    model, sd, partial = problem(levels, crossed, size)
    gap = (model.estimates.values - model.prior_mean).ravel()

    def dense(values):
        parts = dense_parts(
            model, values[: sd.size].reshape(sd.shape), values[sd.size :].reshape(partial.shape)
        )
        return stats.multivariate_normal(cov=sum(parts)).logpdf(gap)

    at, inputs = np.append(sd, partial), model.inputs
    value, *gradients = likelihood.log_likelihood(
        (0,) * size, sd, partial, inputs.blocks, inputs.links, inputs.axes
    )
    assert value - len(gap) / 2 * np.log(2 * np.pi) == pytest.approx(dense(at), rel=1e-9)
    slopes = [(dense(at + step) - dense(at - step)) / 2e-6 for step in 1e-6 * np.eye(len(at))]
    assert np.append(*gradients) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("levels", DESIGNS)
def test_effects_are_drawn_from_the_dense_posterior(levels):
    model, sd, partial = problem(levels, crossed=2)
    truth, error = dense_parts(model, sd, partial)
    gain, prior = truth @ np.linalg.inv(truth + error), np.tile(model.prior_mean, len(truth) // 4)
    roots = np.broadcast_to(model.inputs.axes @ spread_roots(sd, partial), (60_000, len(sd), 4, 4))
    draws = model.draw(roots, np.random.default_rng(0), Nuts(4, silent).pulls)[0][-1].reshape(len(truth), -1)
    assert draws.mean(axis=1) == pytest.approx(
        prior + gain @ (model.estimates.values.ravel() - prior), abs=0.02
    )
    assert np.cov(draws) == pytest.approx(truth - gain @ truth, abs=0.03)


def test_without_data_the_sampler_returns_the_documented_priors():
    model = problem(DESIGNS[0], crossed=0)[0]
    gamma = SpreadPrior(axes=np.diag(MEAN_SD), correlation=2.0, gamma_shape=1.5)
    model = replace(model, spreads=[replace(model.spreads[0], prior=gamma), model.spreads[1]])
    model.estimates.errors[-1][:] = 1e12 * np.eye(4)
    spreads = Nuts(4, silent).sample_spreads(model.inputs, Effort(draws=3000, tune=300), seed=1)
    quantiles = [0.1, 0.5, 0.9]
    expected = stats.gamma(1.5, scale=MEAN_SD[1] / 1.5).ppf(quantiles)
    sampled = np.linalg.norm(model.roots(spreads), axis=-1)
    assert np.quantile(sampled[:, 0, 1], quantiles) == pytest.approx(expected, rel=0.08)
    logs = np.log(spreads.sd[:, :, 1]).reshape(-1, 4)
    assert np.cov(logs.T) == pytest.approx(0.5**2 + 0.8**2 * np.eye(4), abs=0.07)
    for level, spread in enumerate(model.spreads):
        drawn = np.quantile(spread.prior.sds(np.eye(4)), quantiles, axis=0)
        assert np.quantile(sampled[:, level], quantiles, axis=0) == pytest.approx(drawn, rel=0.12)
    correlations = outer(spread_roots(np.ones(4), spreads.partial))[..., *np.tril_indices(4, -1)]
    # Beta(2, 2) on -1 to 1 has the variance 1/5.
    assert correlations.var(axis=(0, 1)) == pytest.approx(np.full((2, 6), 1 / 5), rel=0.07)


def test_a_prior_like_some_draws_is_the_one_that_gave_them():
    axes = np.array([[2.0, 0, 0], [1, 0.5, 0], [-1, 0.2, 0.3]])
    source = SpreadPrior(axes=axes, correlation=30.0, common_doubt=0.4, own_doubt=0.2)
    found = SpreadPrior.like(outer(source.draw(20_000, np.random.default_rng(0))))
    assert found.axes == pytest.approx(axes, abs=0.06)
    assert [found.common_doubt, *found.own_doubt] == pytest.approx([0.4, 0.2, 0.2, 0.2], abs=0.03)
    assert found.correlation == pytest.approx(30, rel=0.3)


@pytest.mark.parametrize(("last", "reliable"), [(0.5, True), (25.0, False)])
def test_weights_take_a_reading_out_again_or_say_that_they_cannot(last, reliable):
    readings = np.append(np.linspace(-1, 1, 9), last)
    means = np.random.default_rng(0).normal(readings.mean(), 10**-0.5, 8000)
    weights, k = leave_out_weights(stats.norm.logpdf(last, means))
    assert (k < 0.7) == reliable and (abs(weights @ means) < 0.015) == reliable
