import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from bayesgm import InputError, Sweep, fit_grid
from bayesgm.data.screening.screen import screen
from bayesgm.data.simulate import PARTS, Device, measure
from bayesgm.fit.grid.cost import COSTS, costs_of
from bayesgm.fit.grid.fit import grid_optimum
from bayesgm.laws import modified_acm as acm

SAMPLES = Path(__file__).parents[1] / "samples"
DEVICE = PARTS["ald1106"].centre
TRUTH = (DEVICE.v_norm, DEVICE.i_norm, DEVICE.m)


def reference(stem):
    i, v = np.loadtxt(stem.with_suffix(".csv"), delimiter=",", skiprows=1).T
    return Sweep(v, i), json.loads(stem.with_suffix(".json").read_text())


def simulated(device=DEVICE, currents=None, noise=0.002):
    i = PARTS["ald1106"].currents() if currents is None else currents
    return Sweep(measure(device, i, np.random.default_rng(0), noise), i, forced="current")


def parameters(optimum):
    return optimum.v_norm, optimum.i_norm, optimum.m


def cost_of(fit, cost, values):
    return costs_of(*fit.points.errors(*values))[COSTS.index(cost)]


def assert_reproduces(sweep, expected):
    fit = fit_grid(sweep, as_published=True, weak_below=expected["weak_below"])
    found = fit.to_dict()
    assert found["points"] == expected["points"]
    for group in ("axes", "fits"):
        for name, values in expected[group].items():
            assert found[group][name] == pytest.approx(values, rel=1e-8, abs=0)
    return fit


def test_the_thesis_program_on_the_simulated_reference():
    fit = assert_reproduces(*reference(SAMPLES / "simulated-nmos"))
    assert fit.flags == ()
    assert fit.trusted


def test_the_thesis_program_on_the_measured_reference(shared):
    fit = assert_reproduces(*reference(shared / "reference" / "measured-ald1106"))
    assert [cost for cost in COSTS if fit.fits[cost].on_edge] == ["gm_linf", "v_linf", "both_linf"]
    assert "edge of the V_norm axis: gm_linf, v_linf, both_linf" in fit.flags[0]


def test_as_published_takes_a_falling_pmos_sweep_with_repeats():
    sweep, expected = reference(SAMPLES / "simulated-nmos")
    repeats = np.where(sweep.i_d < 1e-6, 10, 1)
    pmos = Sweep(-np.repeat(sweep.v_gs, repeats)[::-1], -np.repeat(sweep.i_d, repeats)[::-1])
    assert "repeated samples" in assert_reproduces(pmos, expected).flags[0]


def test_as_published_refuses_a_gm_that_is_not_positive():
    sweep = simulated()
    with pytest.raises(InputError, match="g_m is zero, negative or infinite"):
        fit_grid(Sweep(sweep.v_gs.round(2), sweep.i_d), as_published=True, weak_below=0.5)


@pytest.mark.parametrize(
    "device",
    [DEVICE, Device(0.031, 5e-8, 0.5, 1.0), Device(0.07, 5e-4, 0.75, 0.6), Device(0.2, 1e-5, 0.4, 3.0)],
)
def test_axes_from_the_data_suit_any_process(device):
    fit = fit_grid(simulated(device, device.i_norm * np.geomspace(1e-3, 1e3, 120)))
    assert fit.trusted
    truth = (device.v_norm, device.i_norm, device.m)
    assert all(axis[0] < true < axis[-1] for true, axis in zip(truth, fit.axes, strict=True))
    assert not any(optimum.on_edge for optimum in fit.fits.values())
    # The l∞ optima follow the noisiest point, so only l1 is expected near the truth.
    assert parameters(fit.fits["gm_l1"]) == pytest.approx(truth, rel=0.05)


def test_each_axis_can_be_set_and_an_edge_is_named():
    fit = fit_grid(simulated(), v_norm=(0.03, 0.05, 21), i_norm=(1e-6, 1e-6), m=(0.4, 0.5), size=11)
    assert fit.to_dict()["sizes"] == {"v_norm": 21, "i_norm": 1, "m": 11}
    assert fit.fits["gm_l1"].on_edge == ("m",)
    assert any("edge of the m axis" in flag for flag in fit.flags)
    assert fit_grid(simulated(), m=(0.4, 0.5), refine=True).fits["gm_l1"].m == pytest.approx(0.5)


def test_refining_is_never_worse_and_ends_on_a_minimum():
    sweep, expected = reference(SAMPLES / "simulated-nmos")
    options = {"as_published": True, "weak_below": expected["weak_below"]}
    grid, fine = fit_grid(sweep, **options), fit_grid(sweep, refine=True, **options)
    for cost in COSTS:
        reached = cost_of(fine, cost, parameters(fine.fits[cost]))
        assert reached < cost_of(grid, cost, parameters(grid.fits[cost]))
        for start in (grid, fine):
            simplex = minimize(
                lambda logs, cost=cost: cost_of(fine, cost, np.exp(logs)),
                np.log(parameters(start.fits[cost])),
                method="Nelder-Mead",
                options={"xatol": 1e-8, "fatol": 1e-12},
            )
            assert reached <= simplex.fun * (1 + 1e-6)


def test_refining_finds_the_truth_between_coarse_steps():
    i = np.geomspace(1e-9, 1e-3, 300)
    fit = fit_grid(Sweep(DEVICE.voltage(i), i), size=5, refine=True)
    assert parameters(fit.fits["gm_l1"]) == pytest.approx(TRUTH, rel=1e-3)


def test_the_original_acm_is_shown_both_ways():
    fit = fit_grid(simulated())
    best, crude, fair = fit.fits["gm_l1"], fit.acm_substituted["gm_l1"], fit.acm_refitted["gm_l1"]
    assert parameters(crude) == (best.v_norm, best.i_norm, 0.5)
    assert fair.m == 0.5
    assert best.gm_error_mean < fair.gm_error_mean < crude.gm_error_mean
    v_norm, i_norm = np.meshgrid(np.linspace(0.02, 0.08, 60), np.geomspace(1e-7, 1e-5, 60))
    assert fair.gm_error_mean < 1.01 * cost_of(fit, "gm_l1", (v_norm, i_norm, 0.5)).min()


def test_gm_is_not_taken_across_a_range_step():
    i = np.geomspace(1e-9, 1e-3, 400)
    read = i * np.where(i > 2e-5, 1.03, 1) * (1 + 1e-4 * np.random.default_rng(1).standard_normal(400))
    fit = fit_grid(Sweep(DEVICE.voltage(i), read, forced="voltage"))
    assert any("range step" in flag for flag in fit.flags)
    assert len(fit.points.steps) == len(fit.points.i) - 2
    assert fit.points.gm == pytest.approx(acm.gm(fit.points.i, *TRUTH), rel=0.04)


@pytest.mark.parametrize(("count", "quantum"), [(3000, 1e-6), (600, 0.005), (5000, 0.005)])
def test_dense_and_quantised_sweeps_are_merged(count, quantum):
    sweep = simulated(currents=np.geomspace(1e-9, 1e-3, count), noise=0.005)
    fit = fit_grid(Sweep(np.round(sweep.v_gs / quantum) * quantum, sweep.i_d, forced="current"))
    assert any(flag.startswith("merged neighbours") for flag in fit.flags)
    assert fit.fits["gm_l1"].gm_error_mean < 0.04
    assert parameters(fit.fits["gm_l1"]) == pytest.approx(TRUTH, rel=0.1)


def test_three_points_a_decade_give_gm_in_every_region():
    i = np.geomspace(1e-10, 1e-2, 25)
    points = fit_grid(Sweep(DEVICE.voltage(i), i)).points
    assert points.gm == pytest.approx(acm.gm(points.i, *TRUTH), rel=0.02)


def test_a_coarse_sweep_through_zero_volts():
    i = np.geomspace(1e-10, 1e-3, 4000)
    curve = DEVICE.voltage(i) - 0.5
    v = np.arange(-0.25, 2, 0.05)
    fit = fit_grid(Sweep(v, np.exp(np.interp(v, curve, np.log(i)))), refine=True)
    assert parameters(fit.fits["gm_l1"]) == pytest.approx(TRUTH, rel=0.05)
    assert all(any(word in flag for flag in fit.flags) for word in ("near 0", "coarse sweep"))


@pytest.mark.parametrize(("ends", "region"), [((1e-11, 1e-7), "weak"), ((1e-4, 1e-2), "strong")])
def test_a_sweep_in_one_region_is_not_trusted(ends, region):
    fit = fit_grid(simulated(currents=np.geomspace(*ends, 60)))
    assert not fit.trusted
    assert any(f"never leaves {region} inversion" in flag for flag in fit.flags)


def test_a_screened_sweep_gives_the_same_optimum_and_surface():
    fit = fit_grid(simulated())
    assert grid_optimum(screen(simulated()), "v_l1") == fit.fits["v_l1"]
    assert fit.surface("v_l1").min() == pytest.approx(fit.fits["v_l1"].v_error_mean)
    assert list(fit.summary().index) == list(COSTS)
    with pytest.raises(InputError, match="no cost"):
        grid_optimum(screen(simulated()), "l2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"as_published": True}, "need `weak_below`"),
        ({"weak_below": 0.5}, "Add `as_published`"),
        ({"as_published": True, "weak_below": 50}, "does not divide"),
        ({"as_published": True, "weak_below": 0.34}, "no weak inversion"),
        ({"as_published": True, "weak_below": 0.5, "i_max": 5e-9}, "too few points"),
        ({"m": (0.7, 0.5)}, "low end"),
        ({"m": 0.5}, "Give"),
        ({"v_norm": (0, 1)}, "low end"),
        ({"i_norm": (1e-7, 1e-5, 2.5)}, "whole number"),
        ({"size": 1}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_grid(simulated(), **options)


@pytest.mark.parametrize("offset", [-3e-10, 3e-10])
def test_the_default_search_allows_for_the_meters_offset(offset):
    sweep = simulated(noise=0.0005)
    fit = fit_grid(Sweep(sweep.v_gs, sweep.i_d + offset))
    assert fit.fits["gm_linf"].v_norm == pytest.approx(DEVICE.v_norm, rel=0.025)
    assert any("meter offset" in flag for flag in fit.flags)
    assert not any("meter offset" in flag for flag in fit_grid(sweep).flags)
