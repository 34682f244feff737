import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from simulated import forced_current

import bayesgm
from bayesgm.data.screening.screen import screen
from bayesgm.fit.mle.start import rough_gm_parameters, rough_noise
from bayesgm.laws import modified_acm as acm
from bayesgm.laws.modified_acm import LAW
from bayesgm.observe.banded import difference, factorise, log_determinant, solve
from bayesgm.observe.lone_sweep import lone_sweep
from bayesgm.observe.misfit_basis import LOCAL, PHYSICAL, MisfitBasis, _even_splines, even_currents
from bayesgm.observe.noise import noise_factor, noise_move, noise_step
from bayesgm.observe.tabulated_curve import LogCurrentGrid, TabulatedCurve
from bayesgm.observe.transfer import through_points

WINDOW, ABOUT = (1e-9, 1e-2), np.array([0, np.log(1e-6), 0.58, 0])


def dense(white, walk, anchor):
    """Two points share the steps of the walk that lie between the anchor and the nearer of them."""
    index = np.arange(len(white))
    passes = ((index[:, None] >= index) & (index > anchor)) | ((index[:, None] <= index) & (index < anchor))
    return np.diag(white) + (passes * walk) @ passes.T


@given(st.integers(0, 1000), st.integers(2, 30), st.floats(0, 1))
def test_the_banded_form_is_the_dense_gaussian(seed, count, place):
    rng, anchor = np.random.default_rng(seed), round(place * (count - 1))
    white, walk = rng.lognormal(size=(2, count))
    walk[anchor] = 0
    residual = rng.standard_normal(count)
    factor, differenced = factorise(white, walk, anchor), difference(residual[:, None], anchor)
    squares = np.vdot(differenced, solve(factor, differenced))
    ours = -(squares + log_determinant(factor) + count * np.log(2 * np.pi)) / 2
    assert ours == pytest.approx(
        multivariate_normal(cov=dense(white, walk, anchor)).logpdf(residual), rel=1e-10
    )


def test_the_tabulated_curve_is_the_integral_and_its_derivatives():
    grid = LogCurrentGrid.over(LAW, WINDOW, 1e-6, MisfitBasis.build(LAW, WINDOW, ABOUT, PHYSICAL))
    plain = np.pad([np.log(0.04), np.log(1.3e-6), 0.58, 0.57], (0, grid.size - 4))
    x = np.log(np.geomspace(*WINDOW, 33))
    exact = acm.gate_voltage(np.exp(x), 0.04, 1.3e-6, 0.58, 1e-6, 0.57)
    assert TabulatedCurve(grid, plain).voltage(x) == pytest.approx(exact, rel=3e-7)
    at = plain + 0.02 * np.random.default_rng(0).standard_normal(grid.size)
    numeric = [
        (TabulatedCurve(grid, at + d).voltage(x) - TabulatedCurve(grid, at - d).voltage(x)) / 2e-6
        for d in 1e-6 * np.eye(grid.size)
    ]
    assert TabulatedCurve(grid, at).jacobian(x) == pytest.approx(np.transpose(numeric), abs=1e-6)


def test_a_root_turns_one_basis_into_another():
    local, physical = (MisfitBasis.build(LAW, WINDOW, ABOUT, length) for length in (LOCAL, PHYSICAL))
    current = np.geomspace(*WINDOW, 50)
    assert local(current) @ local.root_for(PHYSICAL) == pytest.approx(physical(current), abs=1e-8)


def test_the_misfit_cannot_imitate_the_parameters():
    edges = np.geomspace(*WINDOW, 2001)
    current = np.sqrt(edges[1:] * edges[:-1])
    curves = MisfitBasis.build(LAW, WINDOW, ABOUT, PHYSICAL)(current)
    assert np.abs(LAW.sensitivities(ABOUT, current).T @ curves / 2000).max() < 1e-3
    assert np.sum(curves**2) / 2000 == pytest.approx(1, rel=1e-2)


def test_the_noise_levels_maximise_the_dense_restricted_likelihood():
    points = screen(forced_current(np.geomspace(1e-8, 1e-3, 80), noise=0.004))
    sweep, problem = lone_sweep(points, LogCurrentGrid.over(LAW, points.window, 1e-6))
    start = problem.start(through_points(LAW, points, rough_gm_parameters(points), 1e-6), rough_noise(points))
    solution = problem.maximise(start, sweep.noise_limits())
    found = sweep.linearise(solution.vector)
    residual, jacobian, sources = found.residual, found.jacobian, found.variances
    steps = difference(np.eye(80), found.anchor)

    def deviance(log_levels):
        variances = np.exp(2 * log_levels)
        covariance = (
            steps @ dense(variances[:3] @ sources[:3], variances[3] * sources[3], found.anchor) @ steps.T
        )
        weight = np.linalg.inv(covariance)
        information, pull = (
            jacobian.T @ weight @ jacobian + np.diag([0, 0, 0, 0, 1]),
            jacobian.T @ weight @ residual,
        )
        volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return volume + residual @ weight @ residual - pull @ np.linalg.solve(information, pull)

    best = minimize(deviance, np.log([0.004, 1e-11, 1e-4, 1e-3]), method="Nelder-Mead")
    assert deviance(np.log(solution.noise)) < best.fun + 0.1


@given(st.integers(0, 1000), st.integers(4, 20), st.floats(0, 1))
def test_the_noise_step_is_that_of_the_dense_restricted_likelihood(seed, count, place):
    rng, anchor = np.random.default_rng(seed), round(place * (count - 1))
    white, walk, levels = rng.lognormal(size=(3, count)), rng.lognormal(size=count), rng.lognormal(size=4)
    walk[anchor] = 0
    design, residual = rng.standard_normal((count, 2)), rng.standard_normal(count)
    sources = [*map(np.diag, white), dense(0 * walk, walk, anchor)] * levels[:, None, None] ** 2
    projection = np.linalg.inv(sources.sum(axis=0) + design @ design.T)
    pushes = sources @ projection @ residual
    gradient = (pushes @ projection @ residual - np.trace(sources @ projection, axis1=1, axis2=2)) / 2

    variances = np.vstack([white, walk, np.zeros((2, count))])
    factor = noise_factor(variances, anchor, levels)
    design, residual = difference(design, anchor), difference(residual[:, None], anchor)
    weighted = solve(factor, design)
    explained = weighted @ np.linalg.cholesky(np.linalg.inv(design.T @ weighted + np.eye(2)))
    surprise = solve(factor, residual) - explained @ (explained.T @ residual)
    slope, curvature = noise_step(variances, anchor, levels, factor, surprise[:, 0], explained)
    assert slope == pytest.approx(gradient, abs=1e-9)
    assert curvature == pytest.approx(pushes @ projection @ pushes.T / 2, abs=1e-9)


def test_a_noise_level_that_presses_on_its_limit_stays_and_the_others_take_a_newton_step():
    curvature, slope, ones = 50 * np.eye(4) + 10, np.array([-1.0, 1.0, 0.5, -0.2]), np.ones(4)
    move = noise_move(ones, slope, curvature, np.array([1.0, 1, 0, 0]), 9 * ones)
    assert move[0] == 0 and move[1:] == pytest.approx(np.linalg.solve(curvature[1:, 1:], slope[1:]), rel=0.02)


@given(st.integers(4, 30), st.integers(0, 1000))
def test_the_even_splines_are_scipys(count, seed):
    places = np.append([0, 1], np.random.default_rng(seed).random(40))
    theirs = BSpline(np.arange(-3, count + 1) / (count - 3), np.eye(count), 3)(places)
    assert _even_splines(count, places) == pytest.approx(theirs, abs=1e-12)


def test_the_sd_of_a_misfit_is_that_of_its_values():
    basis = MisfitBasis.build(LAW, WINDOW, ABOUT, LOCAL)
    coefficients = np.random.default_rng(0).standard_normal(basis.count)
    assert basis.sd_over_window(coefficients) == pytest.approx(
        np.std(basis(even_currents(WINDOW)) @ coefficients)
    )


@pytest.mark.parametrize("noise", [2e-5, 2e-3, 5e-2])
@pytest.mark.parametrize("forced", ["current", "voltage"])
def test_steps_on_one_linearisation_end_where_fresh_ones_do(monkeypatch, noise, forced):
    rng, current = np.random.default_rng(1), np.geomspace(1e-9, 1e-3, 120)
    voltage = acm.gate_voltage(current, 0.04, 1.3e-6, 0.58, 1e-6, 0.57) + 2e-4 * np.sin(np.log(current) / 2)
    read = current * np.exp(noise * rng.standard_normal(120)) + 1e-10
    sweep = bayesgm.Sweep(voltage, read, forced=forced)
    quick = bayesgm.fit_mle(sweep)
    monkeypatch.setattr("bayesgm.observe.maximise._LINEAR_RESOLUTIONS", 0)
    fresh = bayesgm.fit_mle(sweep)
    sd = np.sqrt(np.diag(fresh.covariance))
    assert np.abs((quick.vector - fresh.vector) / sd).max() < 0.02
    assert np.sqrt(np.diag(quick.covariance)) == pytest.approx(sd, rel=0.02)
