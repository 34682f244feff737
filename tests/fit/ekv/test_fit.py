import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bias_families import EKV, PLAIN, ekv_table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import multivariate_normal

from bayesgm import InputError, fit_ekv
from bayesgm.data.measurement import Curve, Measurement
from bayesgm.fit.ekv.channels import JointGaussian
from bayesgm.fit.least_squares import solve
from bayesgm.laws import ekv

BOTH = ("lambda", "theta")


@pytest.mark.parametrize("grid", ["data", "report"])
@pytest.mark.parametrize(
    ("residuals", "minimum"),
    [
        ("absolute", (2.06846e-6, 0.598175, 0.938219, 2.53815e-6)),
        ("relative", (2.37805e-6, 0.586209, 1.114131, 115.1826)),
    ],
)
def test_published_minima(shared, residuals, minimum, grid):
    fit = fit_ekv(shared / "data/ekv/outputNMOS.txt", residuals=residuals, grid=grid)
    found = (fit.i_s.median, fit.kappa.median, fit.v_th.median, fit.sum_of_squares)
    assert found == pytest.approx(minimum, rel=1e-5, abs=0)
    assert (fit.rows, fit.trusted) == (1010, True)
    assert fit.step_norm < 1e-6
    assert any("Noise-floor" in flag for flag in fit.flags) == (residuals == "relative")


def test_the_remedy_for_floor_rows_works(shared):
    path = shared / "data/ekv/outputNMOS.txt"
    assert "--i-min 10nA" in fit_ekv(path).flags[0]
    fit = fit_ekv(path, i_min=1e-8, v_ds_range=(0.05, 5))
    assert (fit.flags, fit.rows, fit.set_aside["outside_limits"]) == ((), 900, 110)


@pytest.mark.parametrize("start", [(1, -1), (100, 1), (0.1, -3)])
def test_solver_passes_the_power_law_check(start):
    x = np.arange(1.0, 11)

    def residuals(values):
        power = x ** values[1]
        return values[0] * power - 10 * x**-0.5, np.column_stack([power, values[0] * power * np.log(x)])

    solution = solve(residuals, start)
    assert solution.converged
    assert solution.values == pytest.approx([10, -0.5], rel=1e-10)


@settings(max_examples=12)
@given(
    st.floats(-19, -8), st.floats(0.4, 0.95), st.floats(0.2, 1.4), st.sampled_from(["relative", "absolute"])
)
def test_any_device_is_recovered_without_a_start(log_i_s, kappa, v_th, residuals):
    truth = PLAIN | {"i_s": np.exp(log_i_s), "kappa": kappa, "v_th": v_th}
    assert fit_ekv(ekv_table(truth), residuals=residuals).values == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("options", [{}, {"residuals": "conti"}, {"channels": ("gm", "gds", "gmb")}])
def test_terms_are_recovered_and_a_pmos_mirrors_an_nmos(options):
    n, p = (fit_ekv(ekv_table(EKV, 0.002, sign=sign), terms=BOTH, **options) for sign in (1, -1))
    assert n.trusted
    assert n.values == pytest.approx(EKV, rel=0.02)
    assert p.to_dict() == n.to_dict() | {"polarity": -1}
    assert p.current(-1.5, -1, -0.5) == -n.current(1.5, 1, 0.5)


def test_sensitivities_have_their_closed_form_in_weak_inversion():
    v_gs = np.linspace(-0.6, -0.2, 9)
    table = {"v_gs": v_gs, "v_ds": 1.0, "i_d": ekv.current([1e-6, 0.7, 0.5], v_gs, 1.0)}
    fit = fit_ekv(table)
    # Here I_S and V_th trade off, so the slope is checked at whichever pair was found.
    assert fit.sensitivities["i_s"] == pytest.approx(1)
    assert fit.sensitivities["v_th"] == pytest.approx(0.7 * abs(fit.values["v_th"]) / 0.026, rel=1e-3)


def test_strong_saturation_alone_cannot_part_i_s_from_kappa():
    v_gs = np.linspace(2, 3, 20)
    noise = 1 + 1e-3 * np.random.default_rng(0).standard_normal(20)
    fit = fit_ekv({"v_gs": v_gs, "v_ds": 5.0, "i_d": ekv.current([1e-6, 0.7, 0.5], v_gs, 5.0) * noise})
    assert (fit.i_s, fit.kappa, fit.trusted) == (None, None, False)
    assert 0.5 in fit.v_th
    json.dumps(fit.to_dict(), allow_nan=False)


def test_intervals_cover_under_misfit_that_is_short_beside_the_sweep():
    # Slower misfit passes for a change of parameter. studies/ekv.py measures how often.
    rng, covered = np.random.default_rng(0), []
    for seed in range(30):
        table = ekv_table(noise=0.005, seed=seed)
        waves = np.outer(table["v_gs"], rng.normal(0, 10, 8)) + rng.uniform(0, 7, 8)
        table["i_d"] *= np.exp(0.015 * np.cos(waves).sum(axis=1))
        covered.append([PLAIN[name] in estimate for name, estimate in fit_ekv(table).estimates.items()])
    assert np.mean(covered) >= 0.9


def test_repeating_rows_does_not_narrow_an_interval():
    table = ekv_table(EKV)
    once, often = fit_ekv(table), fit_ekv([table] * 9)
    assert often.v_th.upper == pytest.approx(once.v_th.upper, rel=1e-6)


def test_only_a_measured_conductance_is_new_data():
    def error(read, **options):
        fits = [fit_ekv(ekv_table(noise=0.01, seed=seed, channels=read), **options) for seed in range(6)]
        return fits[0], np.array([fit.values["v_th"] - PLAIN["v_th"] for fit in fits])

    _, alone = error(["i_d"], residuals="conti")
    derived, with_derived = error(["i_d"], channels=["gm"])
    measured, with_measured = error(["i_d", "gm"], channels=["gm"])
    assert (derived.channels["gm"], measured.channels["gm"]) == ("derived", "measured")
    assert np.linalg.norm(with_derived - alone) < 0.3 * np.linalg.norm(alone)
    assert np.linalg.norm(with_measured - alone) > np.linalg.norm(with_derived - alone)


def test_every_measured_channel_has_the_models_sign():
    table = ekv_table(EKV, 0.002, sign=-1, channels=ekv.CHANNELS)
    fit = fit_ekv(pd.DataFrame(table), channels=ekv.CHANNELS[1:], terms=BOTH)
    assert set(fit.channels.values()) == {"measured"}
    assert max(fit.errors.values()) < 0.003


def test_a_column_that_the_instrument_differenced_counts_as_derived():
    table = ekv_table(noise=0.01)
    table["gm"] = np.gradient(table["i_d"].reshape(9, 22), 0.1, axis=1).ravel()
    fit = fit_ekv(table, channels=["gm"])
    assert fit.channels["gm"] == "derived"
    assert "not new data" in fit.notes[0]


def test_joint_gaussian_equals_the_dense_one():
    rng = np.random.default_rng(0)
    design = np.vstack(
        [np.diag(rng.uniform(1, 3, 7)), np.diff(np.eye(7), axis=0) * rng.uniform(1, 3, (6, 1))]
    )
    kind, error = np.repeat([0, 1], [7, 6]), rng.standard_normal(7)

    def dense(log_weight):
        precision = design.T @ (np.exp(log_weight * kind)[:, None] * design)
        covariance = np.linalg.inv(precision) * (error @ precision @ error) / 7
        return -2 * multivariate_normal(cov=covariance).logpdf(error) / 7

    gaussian = JointGaussian(sparse.csr_array(design), kind)
    low, high = (gaussian.deviance(design @ error, np.array([log])) for log in (-1.0, 2.0))
    assert high - low == pytest.approx(dense(2.0) - dense(-1.0))


def test_dice_share_parameters_even_with_rows_missing():
    shifts = (-0.01, 0.0, 0.01)
    dice = [ekv_table(PLAIN | {"v_th": 0.65 + shift}, 0.005, seed) for seed, shift in enumerate(shifts)]
    dice[1] = {name: column[5:] for name, column in dice[1].items()}
    fit = fit_ekv(dice, dice=True, channels=["gm", "gds"])
    assert fit.trusted
    assert fit.to_dict()["dice"] == 3
    assert fit.v_th.median == pytest.approx(0.65, abs=0.004)
    assert 0.64 in fit.v_th
    assert 0.66 in fit.v_th


def test_conductances_cut_the_error_in_gds_on_a_measured_device(shared):
    files = sorted((shared / "data/ihp-sg13g2").glob("*pmos*"))
    alone, joint = (
        fit_ekv(files, residuals="conti", channels=c, terms=BOTH, i_min=1e-9) for c in ([], ["gm", "gds"])
    )
    assert joint.errors["gds"] < 0.7 * alone.errors["gds"]
    assert joint.thermal_voltage == pytest.approx(300.15 * 8.617333e-5)


def test_what_is_left_out_is_counted():
    table = ekv_table()
    table["i_d"][:2] = 0, np.nan
    table["i_d"][2:] += table["v_ds"][2:] / 1e9
    clipped = np.arange(198) == 197
    measurement = Measurement("die", "test", (Curve("v_gs", **table, clipped=clipped),), leakage=1e9)
    fit = fit_ekv(measurement, v_gs_range=(0.45, 3))
    assert fit.values == pytest.approx(PLAIN, rel=1e-5)
    assert fit.notes == (
        "die: left out 1 row in compliance.",
        "die: left out 1 row without a bias or a current.",
    )
    assert "1 row of zero current" in " ".join(fit_ekv(replace(measurement, leakage=None)).flags)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ekv_table(), {"residuals": "log"}, "Choose from relative"),
        (ekv_table(), {"terms": ["dibl"]}, "Choose from lambda"),
        (ekv_table(), {"channels": ["gm"], "residuals": "absolute"}, "Use conti"),
        (ekv_table(), {"thermal_voltage": -1}, "above zero"),
        (ekv_table(), {"i_min": 1.0}, "Widen the limits"),
        (ekv_table(), {"v_gs_range": (2, 1)}, "lower first"),
        (ekv_table(), {"v_sb_range": (0, 0), "channels": ["gmb"]}, "step V_SB"),
        (ekv_table() | {"v_ds": np.nan}, {}, "V_DS is not stated"),
        (ekv_table() | {"v_ds": [1, 2]}, {}, "one length"),
        (ekv_table() | {"i_d": 0}, {}, "no row has a current"),
        ([ekv_table(), ekv_table(sign=-1)], {"dice": True}, "one is nMOS and one pMOS"),
        ({"x": [1]}, {}, "columns v_gs"),
        ([], {}, "no file"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_ekv(data, **options)
