import numpy as np

from bayesgm.family.estimates.outliers import find_unusual


def test_one_chip_shows_an_outlier_that_is_off_in_shape_and_threshold():
    rng, chip, variances = np.random.default_rng(0), np.zeros(4, int), np.full((4, 4), 0.01)
    lots = rng.multivariate_normal(np.zeros(4), 0.8 + 0.2 * np.eye(4), (400, 4))
    assert np.mean([find_unusual(lot, variances, chip).any() for lot in lots]) < 0.02
    lots[:, 1] += 30, 0, 0, -60
    assert np.mean([find_unusual(lot, variances, chip)[1, [0, 3]].all() for lot in lots]) > 0.9


def test_ordinary_families_are_rarely_flagged_and_outliers_are():
    rng, chip, variances = np.random.default_rng(0), np.repeat(np.arange(3), 4), np.full((12, 4), 0.01)
    lots = 10 * rng.standard_normal((400, 3, 4))[:, chip] + rng.standard_normal((400, 12, 4))
    assert np.mean([find_unusual(lot, variances, chip).any() for lot in lots]) < 0.03
    lots[:, 5, 3] += 30
    assert all(find_unusual(lot, variances, chip)[5, 3] > 20 for lot in lots[:50])
