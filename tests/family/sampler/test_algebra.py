"""The integrated model against dense Gaussians and against PyMC's own evaluation."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from bayesgm import Priors
from bayesgm.family.estimates.misfit import pool_misfit
from bayesgm.family.estimates.outliers import find_unusual
from bayesgm.family.estimates.reduction import SweepSummary, merge_takes
from bayesgm.family.sampler import likelihood as marginal
from bayesgm.family.sampler.effects import MixedModel, draw_effects, spread_roots
from bayesgm.family.sampler.inputs import ModelInputs
from bayesgm.family.sampler.nuts import Nuts
from bayesgm.family.sampler.run import prior_table
from bayesgm.linalg import outer

CHIP = np.array([0, 0, 0, 1, 2, 2])
SAME_CHIP = (CHIP[:, None] == CHIP).astype(float)
PRIORS = Priors(v_norm=1.0, i_norm=1.0, m=0.1, v_ref=0.0, centre_sd=(1, 2, 0.5, 1))
SIZES = np.array([0.3, 0.2, 0.1])
SHAPE = np.tril(np.ones((5, 5)))


def summary(rng, size=5):
    noise, shape = 0.2 * rng.standard_normal((4, 6)), rng.standard_normal((size, 3))
    return SweepSummary(
        estimate=rng.standard_normal(4),
        covariance=outer(noise),
        loading=rng.standard_normal((4, size)),
        information=outer(shape),
        score=shape.sum(axis=1),
    )


def problem(seed):
    rng = np.random.default_rng(seed)
    departure = np.zeros((6, 4))
    departure[1] = 1, 0, 0, -2
    hierarchy = MixedModel(
        pooled=pool_misfit([summary(rng) for _ in CHIP], CHIP, SHAPE, SIZES),
        chip=CHIP,
        departure=departure,
        priors=PRIORS,
    )
    return hierarchy, rng.uniform(0.2, 1, (2, 4)), rng.uniform(-0.8, 0.8, (2, 6))


def dense_parts(hierarchy, sd, partial):
    """The covariances of all devices' true parameters, and of their errors."""
    pooled, spreads = hierarchy.pooled, outer(spread_roots(sd, partial))
    truth = np.kron(np.ones((6, 6)), np.diag(PRIORS.centre_sd) ** 2) + np.kron(SAME_CHIP, spreads[0])
    truth += block_diag(*(spreads[1] + hierarchy.excess))
    spread_out = np.kron(np.eye(3)[CHIP], np.eye(4))
    error = block_diag(*pooled.device_error) + np.kron(np.ones((6, 6)), outer(pooled.family_loading))
    error += spread_out @ block_diag(*(pooled.chip_error + outer(pooled.chip_loading))) @ spread_out.T
    return truth, error


@pytest.mark.parametrize("seed", range(5))
def test_the_marginal_likelihood_and_its_gradient_are_the_dense_ones(seed):
    hierarchy, sd, partial = problem(seed)

    def dense(values):
        covariance = sum(dense_parts(hierarchy, values[:8].reshape(2, 4), values[8:].reshape(2, 6)))
        return stats.multivariate_normal(np.tile(PRIORS.centre, 6), covariance).logpdf(
            hierarchy.pooled.estimate.ravel()
        )

    at = np.append(sd, partial)
    ours = marginal.log_likelihood(sd, partial, *hierarchy.tables())
    assert ours[0] - 12 * np.log(2 * np.pi) == pytest.approx(dense(at), rel=1e-9)
    assert ours[1:] == pytest.approx(
        [(dense(at + d) - dense(at - d)) / 2e-6 for d in 1e-6 * np.eye(20)], abs=1e-5
    )


def test_effects_are_drawn_from_the_dense_posterior():
    hierarchy, sd, partial = problem(0)
    truth, error = dense_parts(hierarchy, sd, partial)
    gain, prior = truth @ np.linalg.inv(truth + error), np.tile(PRIORS.centre, 6)
    roots = np.broadcast_to(spread_roots(sd, partial), (40_000, 2, 4, 4))
    draws = draw_effects(hierarchy, roots, np.random.default_rng(0), marginal.pulls).device.reshape(-1, 24)
    assert draws.mean(axis=0) == pytest.approx(
        prior + gain @ (hierarchy.pooled.estimate.ravel() - prior), abs=0.02
    )
    assert np.cov(draws.T) == pytest.approx(truth - gain @ truth, abs=0.02)


def test_the_pooled_misfit_is_the_dense_posterior_mean():
    rng = np.random.default_rng(1)
    devices = [summary(rng) for _ in CHIP]
    prior = np.kron(SIZES[1] ** 2 * SAME_CHIP + SIZES[2] ** 2 * np.eye(6), np.eye(5))
    prior += np.kron(np.ones((6, 6)), outer(SIZES[0] * SHAPE))
    covariance = np.linalg.inv(np.linalg.inv(prior) + block_diag(*(d.information for d in devices)))
    mean = covariance @ np.concatenate([d.score for d in devices])
    assert pool_misfit(devices, CHIP, SHAPE, SIZES).device_mean.ravel() == pytest.approx(mean)


def test_merging_takes_multiplies_their_likelihoods():
    rng = np.random.default_rng(2)
    takes = [summary(rng) for _ in range(3)]
    merged = merge_takes(takes, np.zeros(4))

    def log_likelihood(s, theta, beta):
        gap = s.estimate - s.loading @ beta - theta
        return (
            -gap @ np.linalg.solve(s.covariance, gap) / 2 - beta @ s.information @ beta / 2 + s.score @ beta
        )

    points = [(rng.standard_normal(4), rng.standard_normal(5)) for _ in range(5)]
    gaps = [sum(log_likelihood(s, *at) for s in takes) - log_likelihood(merged, *at) for at in points]
    assert np.ptp(gaps) < 1e-8


def test_without_data_the_sampler_returns_the_documented_priors():
    devices, chips = problem(0)[0].tables()
    devices[:, :4] = 1e8 * np.eye(4)
    priors = Priors(sd_shape=1.5)
    settings = prior_table(priors, has_device_level=True)
    spreads = Nuts(lambda *_: None).sample_spreads(
        ModelInputs(devices=devices, chips=chips, priors=settings),
        chains=4,
        draws=3000,
        thin=1,
        tune=300,
        seed=1,
    )
    quantiles = [0.1, 0.5, 0.9]
    expected = stats.gamma(1.5, scale=priors.chip_sd[1] / 1.5).ppf(quantiles)
    assert np.quantile(spreads.sd[:, :, 0, 1], quantiles) == pytest.approx(expected, rel=0.08)
    correlations = outer(spread_roots(np.ones(4), spreads.partial))[..., *np.tril_indices(4, -1)]
    # Under LKJ(2) in four dimensions each correlation has the variance 1/7.
    assert correlations.var(axis=(0, 1)) == pytest.approx(np.full((2, 6), 1 / 7), rel=0.07)


def test_one_chip_shows_a_stray_that_is_off_in_shape_and_threshold():
    rng, chip, errors = (
        np.random.default_rng(0),
        np.zeros(4, int),
        np.broadcast_to(0.01 * np.eye(4), (4, 4, 4)),
    )
    lots = rng.multivariate_normal(np.zeros(4), 0.8 + 0.2 * np.eye(4), (400, 4))
    assert np.mean([find_unusual(lot, errors, chip).any() for lot in lots]) < 0.02
    lots[:, 1] += 30, 0, 0, -60
    assert np.mean([find_unusual(lot, errors, chip)[1, [0, 3]].all() for lot in lots]) > 0.9


def test_ordinary_families_are_rarely_flagged_and_strays_are():
    rng, chip = np.random.default_rng(0), np.repeat(np.arange(3), 4)
    errors = np.broadcast_to(0.01 * np.eye(4), (12, 4, 4))
    lots = 10 * rng.standard_normal((400, 3, 4))[:, chip] + rng.standard_normal((400, 12, 4))
    assert np.mean([find_unusual(lot, errors, chip).any() for lot in lots]) < 0.03
    lots[:, 5, 3] += 30
    assert all(find_unusual(lot, errors, chip)[5, 3] > 20 for lot in lots[:50])
