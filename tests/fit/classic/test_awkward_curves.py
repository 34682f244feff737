"""Curves that are a transistor's only in part. All are simulated, except where `shared` is used."""

from pathlib import Path

import numpy as np
import pytest

import bayesgm

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.parametrize(
    ("name", "v_ds", "v_th", "tolerance"),
    [
        ("jfet_forward_gate.csv", 9, -0.9, 0.05),
        ("linear_rolloff.csv", 0.05, 0.36, 0.04),
        ("soft_ceiling.csv", 2.5, 0.4, 0.03),
        ("pmos_unsigned_vds.csv", 0.05, 0.72, 0.03),
        ("easyexpert_default_names.csv", None, 0.72, 0.03),
    ],
)
def test_the_window_lies_where_the_channel_conducts(name, v_ds, v_th, tolerance):
    found = bayesgm.extract(CASES / name, v_ds=v_ds)
    assert found["v_th"].median == pytest.approx(v_th, abs=tolerance)
    assert found["v_th"].upper - found["v_th"].lower < 0.2
    assert any("clipped" in flag for flag in found.flags) == (name == "soft_ceiling.csv")
    assert (found.rows.polarity < 0) == name.startswith("pmos")


def test_a_conducting_gate_is_named():
    found = bayesgm.extract(CASES / "jfet_forward_gate.csv", v_ds=9)
    assert found["beta"].median == pytest.approx(2e-3, rel=0.15)
    assert any("gate conducts" in flag for flag in found.flags)


@pytest.mark.parametrize("seed", range(10))
def test_a_gradual_ceiling_leaves_a_useful_interval(seed):
    rng, v = np.random.default_rng(seed), np.linspace(0, 3, 61)
    square = 1e-4 * (0.05 * np.logaddexp(0, (v - 0.5) / 0.05)) ** 2
    current = (square**-8 + rng.uniform(1e-4, 3e-4) ** -8) ** (-1 / 8) * (1 + 0.002 * rng.normal(size=len(v)))
    v_th = bayesgm.extract({"v_gs": v, "v_ds": 3 + 0 * v, "i_d": current})["v_th"]
    assert 0.5 in v_th and v_th.upper - v_th.lower < 0.2


def test_a_soft_ceiling_is_set_aside_from_a_fit():
    fit = bayesgm.fit_mle(CASES / "soft_ceiling.csv")
    assert fit.trusted and 10e-6 < fit.window[1] < 17e-6


@pytest.mark.parametrize("method", ["mle", "grid"])
def test_a_curve_in_the_linear_region_is_not_trusted(run, method):
    refused = run("fit", CASES / "triode_at_1V.csv", "--method", method)
    assert refused.exit_code == 1 and "not in saturation: V_DS is 1 V" in refused.stderr


def test_a_poor_fit_is_not_trusted(shared):
    fit = bayesgm.fit_mle(shared / "data" / "formats" / "clarius-transfer.xls")
    assert fit.misfit > 0.2 and not fit.trusted


def test_a_family_and_its_sweeps_are_distrusted_alike():
    fit = bayesgm.fit_family(CASES / "series_resistance", seed=1, draws=200)
    assert not fit.trusted and not bayesgm.fit_mle(CASES / "series_resistance" / "Q1.csv").trusted
    (droop,) = (note for note in fit.notes if "below the model" in note)
    assert 10 < int(droop.partition("g_m is ")[2].partition("%")[0]) < 100


def test_steep_curves_near_the_threshold_are_saturated(shared):
    found = bayesgm.extract(shared / "data" / "drain" / "ihp-nmos" / "W0p15_L0p12_300K_idvd_vth.mdm")
    assert len(found.modulations) == 3 and not any("saturation" in flag for flag in found.flags)
