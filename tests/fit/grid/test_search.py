import tracemalloc
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesgm.data.simulate import PARTS, Device, measure
from bayesgm.fit.grid import search as grid_search
from bayesgm.fit.grid.cost import COSTS, GridAxes, GridPoints, cost_surface
from bayesgm.fit.grid.search import search
from bayesgm.laws import modified_acm as acm


def brute_force(points, axes):
    """Every cost of every candidate, indexed by (cost, m, I_norm, V_norm), from the formulae alone."""
    i, v, k = points.i, points.v, points.steps
    table = np.empty((6, len(axes.m), len(axes.i_norm), len(axes.v_norm)))
    for row, column in np.ndindex(table.shape[1:3]):
        g = 2 / (1 + (1 + i / axes.i_norm[column]) ** axes.m[row]) * i / axes.v_norm[:, None]
        gm_error = np.abs(g - points.gm) / points.gm
        v_error = np.abs(2 * (i[k + 1] - i[k]) / (g[:, k + 1] + g[:, k]) + v[k] - v[k + 1]) / points.v_scale
        four = [gm_error.max(1), gm_error.mean(1), v_error.max(1), v_error.mean(1)]
        table[:, row, column] = [*four, (four[0] + four[2]) / 2, (four[1] + four[3]) / 2]
    return table


def first_minima(table, axes):
    places = [np.unravel_index(costs.argmin(), costs.shape) for costs in table]
    return {
        cost: (axes.v_norm[v], axes.i_norm[i], axes.m[m])
        for cost, (m, i, v) in zip(COSTS, places, strict=True)
    }


def random_problem(seed, noise, longest):
    """A noisy sweep, perhaps with spikes, gaps and steps back, and axes that may miss or repeat values."""
    rng = np.random.default_rng(seed)
    device = Device(rng.uniform(0.03, 0.07), 10 ** rng.uniform(-7, -4), rng.uniform(0.45, 0.8), 2.0)
    count = rng.integers(6, 90)
    i = np.sort(10 ** rng.uniform(rng.uniform(-10, -6), rng.uniform(-5, -2), count))
    v = device.voltage(i)
    v = v - v[0] + rng.choice([0.01, 0.4]) * (1 + noise * rng.uniform(-1, 1, count))
    i = i * np.exp(noise * rng.standard_normal(count))
    gm = acm.gm(i, device.v_norm, device.i_norm, device.m) * np.exp(noise * rng.standard_t(3, count))
    steps = np.flatnonzero(np.append(True, rng.random(count - 2) > rng.choice([0, 0.1])))
    sizes = rng.integers(1, longest + 1, 3)
    centre, reach = rng.choice([0, 0.3]) * rng.standard_normal(3), rng.choice([0.001, 0.3, 1])
    offsets = [np.linspace(-reach, reach, size) + shift for size, shift in zip(sizes, centre, strict=True)]
    if rng.random() < 0.3:
        offsets = [np.round(offset, 1) for offset in offsets]
    axes = GridAxes(
        device.v_norm * np.exp(offsets[0] / 2),
        device.i_norm * np.exp(3 * offsets[1])[:: rng.choice([1, -1])],
        np.maximum(device.m + offsets[2] / 2, 0),
    )
    return GridPoints(i=i, v=v, gm=gm, steps=steps, v_scale=v[steps + 1]), axes


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-6, 0.003, 0.03, 0.3]), st.sampled_from([4, 15, 40]))
def test_the_search_picks_what_brute_force_picks(seed, noise, longest):
    points, axes = random_problem(seed, noise, longest)
    assert search(points, axes) == first_minima(brute_force(points, axes), axes)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([1e-6, 0.03, 0.3]))
def test_the_paths_of_large_grids_are_exact_too(seed, noise):
    points, axes = random_problem(seed, noise, 14)
    with patch.multiple(grid_search, BLOCK=600, _BATCH=3000, _MANY=0, _FEW=0, _SCOUT_SIDE=2):
        assert search(points, axes) == first_minima(brute_force(points, axes), axes)


def test_ties_go_to_the_first_candidate():
    points, _ = random_problem(1, 0.03, 4)
    # At m = 0 the model does not depend on I_norm at all.
    axes = GridAxes(np.linspace(0.02, 0.4, 30), np.linspace(9e-6, 1e-6, 50), np.array([0.0]))
    found = search(points, axes)
    assert found == first_minima(brute_force(points, axes), axes)
    assert {i_norm for _, i_norm, _ in found.values()} == {9e-6}


def test_axes_that_overflow_single_precision():
    points, _ = random_problem(2, 0.03, 4)
    axes = GridAxes(np.geomspace(1e-6, 1e3, 30), np.geomspace(1e-20, 1e4, 30), np.linspace(0, 3, 30))
    assert search(points, axes) == first_minima(brute_force(points, axes), axes)


@pytest.mark.parametrize("seed", range(8))
def test_the_surface_is_the_least_cost_over_v_norm(seed):
    points, axes = random_problem(seed, 0.03, 20)
    for cost, table in zip(COSTS, brute_force(points, axes), strict=True):
        assert cost_surface(points, axes, cost) == pytest.approx(table.min(axis=2), rel=1e-9)


def test_a_billion_candidates_need_little_memory():
    i = PARTS["ald1106"].currents()
    v = measure(PARTS["ald1106"].centre, i, np.random.default_rng(0))
    points = GridPoints(
        i=i[1:-1],
        v=v[1:-1],
        gm=acm.three_point_derivative(i, v),
        steps=np.arange(len(i) - 3),
        v_scale=v[2:-1],
    )
    axes = GridAxes(*(np.linspace(*ends, 1000) for ends in ((0.036, 0.044), (2e-7, 1e-5), (0.5, 1))))
    tracemalloc.start()
    found = search(points, axes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    v_norm, i_norm, m = found["gm_l1"]
    near = [
        axis[np.argsort(np.abs(axis - value))[:25]] for axis, value in zip(axes, found["gm_l1"], strict=True)
    ]
    near = GridAxes(*map(np.sort, near))
    assert first_minima(brute_force(points, near), near)["gm_l1"] == (v_norm, i_norm, m)
