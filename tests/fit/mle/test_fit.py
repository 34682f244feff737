import json
from dataclasses import replace

import numpy as np
import pytest
from calibration import assert_covered
from scipy.optimize import least_squares
from simulated import PART, TRUTH, forced_current, forced_voltage

import bayesgm
from bayesgm import InputError, Sweep, acm
from bayesgm.data.simulate import Device
from bayesgm.laws.modified_acm import GM_NAMES


def holds(fit, device=TRUTH):
    return [getattr(device, name) in getattr(fit, name) for name in GM_NAMES]


@pytest.mark.parametrize("weighting", ["covariance", "relative", "absolute"])
def test_noiseless_data_give_the_truth(weighting):
    fit = bayesgm.fit_mle(Sweep(TRUTH.voltage(PART.currents()), PART.currents()), weighting=weighting)
    assert [getattr(fit, name).median for name in GM_NAMES] == pytest.approx(
        [0.0396, 1.29e-6, 0.58], rel=1e-3
    )
    assert fit.converged and json.loads(json.dumps(fit.to_dict(), allow_nan=False)) == fit.to_dict()


def test_intervals_cover_under_white_noise():
    assert 0.9 < np.mean([holds(bayesgm.fit_mle(forced_current(seed=seed))) for seed in range(100)]) < 0.995


def test_only_the_covariance_weighting_covers_under_noise_in_gm():
    current = np.geomspace(1e-9, 1e-2, 150)
    held = {"covariance": [], "relative": []}
    for seed in range(60):
        rises = np.diff(TRUTH.voltage(current)) * (
            1 + 0.02 * np.random.default_rng(seed).standard_normal(149)
        )
        for weighting, hits in held.items():
            hits += holds(
                bayesgm.fit_mle(Sweep(0.3 + np.append(0, np.cumsum(rises)), current), weighting=weighting)
            )
    assert_covered(held["covariance"])
    assert np.mean(held["relative"]) < 0.6


def test_a_dense_noisy_voltage_sweep_is_not_biased():
    fits = [
        bayesgm.fit_mle(Sweep(*forced_voltage(0.35, 5, 2000, seed=seed, noise=0.02))) for seed in range(40)
    ]
    assert_covered([holds(fit) for fit in fits])
    assert np.mean([fit.m.median for fit in fits]) == pytest.approx(TRUTH.m, abs=5e-4)


@pytest.mark.parametrize("offset", [-3e-10, 3e-10])
def test_the_meters_offset_is_allowed_for(offset):
    sweep = forced_current()
    fit = bayesgm.fit_mle(Sweep(sweep.v_gs, sweep.i_d + offset))
    assert fit.current_offset == pytest.approx(offset, rel=0.05)
    assert fit.v_norm.median == pytest.approx(TRUTH.v_norm, rel=2e-3)


def test_under_misfit_the_parameters_are_the_best_fit_over_the_window():
    edges = np.geomspace(1e-9, 19e-3, 401)
    current = np.sqrt(edges[1:] * edges[:-1])
    gm = 1 / (1 / acm.gm(current, TRUTH.v_norm, TRUTH.i_norm, TRUTH.m) + 100)
    best = least_squares(lambda p: np.log(acm.gm(current, *np.exp(p[:2]), p[2]) / gm), [-3, -13, 0.6]).x
    fit = bayesgm.fit_mle(forced_current(device=replace(TRUTH, resistance=100)))
    assert fit.m.median == pytest.approx(best[2], abs=1e-3) and best[2] > TRUTH.m + 0.02
    assert fit.misfit == pytest.approx(np.std(np.log(fit.gm(current) / gm)), rel=0.1)


@pytest.mark.parametrize(
    ("device", "low", "high"),
    [(Device(0.004, 2e-9, 0.55, 0.8), 1e-12, 1e-5), (Device(0.09, 5e-3, 0.7, 2.0), 1e-6, 1.0)],
    ids=["cryogenic", "power"],
)
def test_any_process_is_served(device, low, high):
    fit = bayesgm.fit_mle(forced_current(np.geomspace(low, high, 200), device))
    assert fit.trusted and fit.i_norm.median == pytest.approx(device.i_norm, rel=0.1)


@pytest.mark.parametrize(
    ("low", "high", "open_", "region"), [(1e-10, 3e-8, "m", "weak"), (3e-4, 1e-2, "v_norm", "strong")]
)
def test_half_a_sweep_names_what_it_cannot_identify(low, high, open_, region):
    fit = bayesgm.fit_mle(forced_current(np.geomspace(low, high, 60)))
    assert {open_, "i_norm"} <= set(fit.not_identified) and not fit.trusted
    assert f"never leaves {region} inversion" in fit.flags[0]


def test_a_diode_is_not_a_confident_fit():
    fit = bayesgm.fit_mle(forced_current(np.geomspace(1e-9, 2e-2, 100), Device(0.045, 1e-3, 1.0, 1.5)))
    assert not fit.trusted and any("not be a MOSFET" in flag for flag in fit.flags)


def test_a_curve_beyond_the_model_ends_on_a_bound():
    fit = bayesgm.fit_mle(forced_current(np.geomspace(1e-9, 1e-5, 100), Device(0.04, 1e-6, 2.2, 0.6)))
    assert fit.at_bound == ("m",) and not fit.trusted


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="build a Sweep"):
        bayesgm.fit_mle([1, 2])
    with pytest.raises(InputError, match="covariance, relative, absolute"):
        bayesgm.fit_mle(forced_current(), weighting="best")


def test_a_sweep_into_triode_is_flagged():
    v = np.arange(0.4, 5, 0.02)
    forward, reverse = (np.logaddexp(0, (v - 0.7 - drain) / 0.072) ** 2 for drain in (0, 1.4))
    fit = bayesgm.fit_mle(Sweep(v, 1e-6 * (forward - reverse) / (1 + 0.05 * v)))
    assert any(flag.startswith("may leave saturation") for flag in fit.flags)


def test_the_band_holds_the_true_gm_where_the_model_misses_it():
    current = np.geomspace(1e-8, 1e-2, 25)
    true = 1 / (1 / acm.gm(current, TRUTH.v_norm, TRUTH.i_norm, TRUTH.m) + 200)
    fits = [
        bayesgm.fit_mle(forced_current(device=replace(TRUTH, resistance=200), seed=seed)) for seed in range(6)
    ]
    low, high = np.array([fit.gm_band(current) for fit in fits]).swapaxes(0, 1)
    assert np.mean((low <= true) & (true <= high)) > 0.9 and np.median(high / low) < 1.02
    assert np.abs(fits[0].gm(current) / true - 1).max() > 0.05 and np.ndim(fits[0].gm_band(1e-5)[0]) == 0
