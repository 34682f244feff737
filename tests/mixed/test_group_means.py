import numpy as np
import pytest
from scipy import stats

from bayesgm.mixed.group_means import NestedValues, SdPrior, group_draws


def test_the_nested_likelihood_is_that_of_dense_algebra():
    rng, chip = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2, 3, 3])
    values, variances, sds = rng.normal(size=8), rng.uniform(0.1, 1, 8), rng.uniform(0.2, 2, (2, 5))
    group = NestedValues(values=values, variances=variances, nodes={"device": np.arange(8), "chip": chip})
    dense = []
    for of_device, of_chip in sds.T:
        weights = np.linalg.inv(np.diag(variances + of_device**2) + of_chip**2 * (chip[:, None] == chip))
        mean = weights.sum(axis=0) @ values / weights.sum()
        squares = (values - mean) @ weights @ (values - mean)
        likelihood = (np.linalg.slogdet(weights)[1] - np.log(weights.sum()) - squares) / 2
        dense.append([likelihood, mean, 1 / weights.sum()])
    assert np.transpose(group.given(sds)) == pytest.approx(np.array(dense))


def test_with_a_vague_prior_the_mean_has_students_interval():
    rng = np.random.default_rng(1)
    values = rng.normal(5, 2, 12)
    group = NestedValues(values=values, variances=np.full(12, 1e-8), nodes={"device": np.arange(12)})
    (draws,) = group_draws([group], {"device": SdPrior(0.5, 10)}, rng)
    wanted = stats.ttest_1samp(values, 0).confidence_interval()
    assert np.quantile(draws.mean, [0.025, 0.975]) == pytest.approx(wanted, abs=0.04 * np.ptp(wanted))
