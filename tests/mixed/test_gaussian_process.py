"""The surface's algebra against dense Gaussians, and its errors against simulation."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from bayesgm.data.conditions import Conditions
from bayesgm.family.design import Design
from bayesgm.family.surface.curve_values import CurveValues
from bayesgm.family.surface.kernels import AXES, LABELS, TERMS, sites_of
from bayesgm.family.surface.moving import without_own_mean
from bayesgm.family.surface.surface import Surface
from bayesgm.laws.modified_acm import LAW
from bayesgm.mixed import gaussian_process as regression
from bayesgm.mixed.gaussian_process import Kernels, Precision
from bayesgm.observe.misfit_basis import LOCAL, MisfitBasis

VECTOR = np.array([np.log(0.035), np.log(1e-6), 0.55, 0.5])
CURVE_VALUES = CurveValues(MisfitBasis.build(LAW, (1e-7, 1e-5), VECTOR, LOCAL))
TYPICAL = np.pad(VECTOR, (0, CURVE_VALUES.basis.weights.shape[1]))
ALL = [term for name, term in TERMS.items() if "body" not in name]


def design_and_sites():
    """Four chips on two wafers, unevenly filled."""
    plan = list(product(range(4), (1e-6, 3e-6, 9e-6), range(2), (250.0, 300.0, 380.0)))[:-8]
    conditions = [Conditions(width=w, length=1e-6, temperature=t) for _, w, _, t in plan]
    design = Design.of(conditions)
    sites = sites_of(design, conditions)
    sites["chip"], sites["device"] = [chip for chip, *_ in plan], np.arange(len(plan)) // 3
    sites["lot"], sites["wafer"] = 0, sites["chip"] // 2
    sites["setting"] = sites["take"] = np.arange(len(plan))
    return design, sites


def surface_of(seed=0):
    (design, sites), rng, count = design_and_sites(), np.random.default_rng(seed), CURVE_VALUES.count
    return Surface(
        design=design,
        values=CURVE_VALUES,
        typical=TYPICAL,
        sites=sites,
        terms=ALL,
        residuals=0.05 * rng.standard_normal((len(sites), count)),
        errors=rng.uniform(1e-5, 1e-4, (len(sites), 1, 1)) * np.eye(count),
        shrinkage=np.zeros((9, count, count)),
        scales=rng.uniform(0.005, 0.05, (len(ALL), count)),
    )


def dense(surface, sites, k, chosen=lambda term: True):
    pairs = zip(surface.terms, surface.scales[:, k], strict=True)
    return sum(scale**2 * term(sites[:, None], sites) for term, scale in pairs if chosen(term))


@pytest.mark.parametrize("blocks", [1, 4, 22])
def test_every_split_gives_the_dense_precision(blocks, monkeypatch):
    monkeypatch.setattr(regression, "_cost", lambda rows, _: abs(len(rows) - blocks))
    surface = surface_of()
    sites, values, kernels = (
        surface.sites,
        surface.residuals[:, :1],
        Kernels(surface.sites, ALL, AXES, LABELS),
    )
    covariance = dense(surface, sites, 0) + np.diag(surface.noise[:, 0])
    found, exact = (
        Precision(kernels, surface.scales[:, 0] ** 2, surface.noise[:, 0]),
        np.linalg.inv(covariance),
    )
    assert len(kernels.filled) == blocks and found.times(values) == pytest.approx(exact @ values, rel=1e-6)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
    traces = [np.sum(exact * term(sites[:, None], sites)) for term in ALL]
    assert found.traces() == pytest.approx(traces, rel=1e-6)


def test_the_error_at_a_new_condition_is_that_of_kriging():
    surface = surface_of()
    new = sites_of(surface.design, [Conditions(width=5e-6, length=2e-6, temperature=420.0)])
    sites, count = np.append(surface.sites, new), len(surface.sites)
    contrast = np.append(np.full(count, -1 / count), 1)
    for k in (0, -1):
        shared = dense(surface, sites, k, lambda term: term.of_conditions and term.level is None) @ contrast
        covariance = dense(surface, surface.sites, k) + np.diag(surface.noise[:, k])
        exact = contrast @ shared - shared[:-1] @ np.linalg.solve(covariance, shared[:-1])
        assert surface.error_covariance(new)[k, k] == pytest.approx(exact, rel=1e-6)


def test_a_group_is_moved_as_if_its_mean_had_not_been_seen():
    surface = surface_of()
    group, values = surface.sites["device"].astype(int) // 2, surface.residuals[:, 0]
    member = (group == 3) * 1.0
    contrast = member / member.sum() - 1 / len(group)
    with_data = dense(surface, surface.sites, 0, lambda term: term.of_conditions) @ contrast
    seen = dense(surface, surface.sites, 0) + np.diag(surface.noise[:, 0])
    unseen = seen + 1e4 * np.outer(member, member)
    means = [with_data @ np.linalg.solve(covariance, values) for covariance in (seen, unseen)]
    corrections, covariances = without_own_mean(surface, group)
    assert corrections[3, 0] == pytest.approx(means[0] - means[1], rel=1e-3)
    assert covariances[3, 0, 0] == pytest.approx(
        with_data @ (contrast - np.linalg.solve(unseen, with_data)), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_comes_back_from_its_values(seed):
    change = stats.norm(0, [0.2, 0.7, 0.08, 0.1]).rvs(random_state=seed)
    curve = TYPICAL + np.pad(change, (0, len(TYPICAL) - 4))
    assert CURVE_VALUES.own_fit(CURVE_VALUES.of(curve), TYPICAL)[1] == pytest.approx(curve, abs=1e-5)
