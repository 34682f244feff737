"""The engine on a problem that is no transistor: NIST's reference data set SiRstv.

Ehrstein and Croarkin measured the resistivity of silicon five times with each of five instruments. SciPy ships the
data with its tests. In a balanced design, the restricted likelihood is greatest at the variance components that
follow from the certified mean squares.
"""

from pathlib import Path

import numpy as np
import pytest
import scipy
from scipy import optimize, stats

from bayesgm.mixed.hierarchy import Hierarchy, Spread
from bayesgm.mixed.reduction import LeafEstimates
from bayesgm.mixed.sampler.effort import Effort
from bayesgm.mixed.sampler.nuts import Nuts
from bayesgm.mixed.scale_problem import ScaleProblem
from bayesgm.mixed.spread_prior import SpreadPrior
from bayesgm.mixed.terms import Term
from bayesgm.mixed.tree import Tree
from bayesgm.support.workers import silent

BETWEEN, WITHIN = 1.27865654e-2, 1.08318280e-2  # the certified mean squares, with 4 and 20 degrees of freedom
WIDE = 100.0


@pytest.fixture(scope="module")
def data():
    path = Path(scipy.__file__).parent / "stats" / "tests" / "data" / "nist_anova" / "SiRstv.dat"
    if not path.exists():
        pytest.skip("this SciPy was installed without its test data")
    instrument, ohms = np.loadtxt(path, skiprows=60).T
    return Tree.from_labels("wafer", {"instrument": instrument, "reading": range(25)}), ohms - 196


def test_the_evidence_is_greatest_at_the_certified_variance_components(data):
    (tree, ohms), precision = data, 1e5
    terms = [Term(name=level, level=level, root=np.ones((1, 1)), typical_scale=WIDE) for level in tree.levels]
    information, score = np.full((25, 1, 1), precision), precision * ohms[:, None, None]
    problem = ScaleProblem(tree=tree, terms=terms, information=information, score=score)

    def slopes(logs):
        found = problem.statistics(dict(zip(tree.levels[1:], np.exp(logs), strict=True)))[1]
        return [np.log(np.divide(*found[level])) for level in tree.levels[1:]]

    between, within = np.exp(2 * optimize.fsolve(slopes, np.log([0.02, 0.1])))
    # A reading's stated error is a part of the variance within an instrument.
    assert within + 1 / precision == pytest.approx(WITHIN, rel=1e-5)
    assert between == pytest.approx((BETWEEN - WITHIN) / 5, rel=1e-4)


def test_the_posterior_is_that_of_the_certified_mean_squares(data):
    (tree, ohms), shape, mean_sd = data, 2.0, 0.1
    errors = [np.zeros((len(nodes), 1, 1)) for nodes in tree.parents]
    prior = SpreadPrior(axes=np.array([[mean_sd]]), gamma_shape=shape, correlation=1.0)
    model = Hierarchy(
        tree=tree,
        estimates=LeafEstimates(values=ohms[:, None], errors=errors, crossed=np.empty((25, 1, 0))),
        prior_mean=np.zeros(1),
        known={"wafer": np.array([[WIDE**2]])},
        spreads=[Spread(level=level, prior=prior) for level in tree.levels[1:]],
    )
    nuts = Nuts(1, silent)
    drawn = nuts.sample_spreads(model.inputs, Effort(draws=4000), seed=1)

    # Each mean square is its expectation times a chi-square, over its degrees of freedom.
    between, within = np.meshgrid(*[np.linspace(0.0005, 0.6, 1200)] * 2, indexing="ij")
    of_means = within**2 + 5 * between**2
    density = stats.gamma(2, scale=of_means / 2).pdf(BETWEEN) * stats.gamma(10, scale=within**2 / 10).pdf(
        WITHIN
    )
    density *= stats.gamma(shape, scale=mean_sd / shape).pdf([between, within]).prod(axis=0)
    for sd, exact in zip(mean_sd * drawn.sd.reshape(-1, 2).T, (between, within), strict=True):
        moments = [np.average(exact**power, weights=density) for power in (1, 2)]
        assert [sd.mean(), np.mean(sd**2)] == pytest.approx(moments, rel=0.04)

    roots = model.roots(drawn)
    centre = model.draw(roots, np.random.default_rng(0), nuts.pulls)[0][0].ravel()
    assert nuts.name == "nutpie" and centre.mean() == pytest.approx(ohms.mean(), abs=0.001)
    assert centre.var() == pytest.approx(np.average(of_means, weights=density) / 25, rel=0.06)
