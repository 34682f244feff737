"""Predictions at any drain voltage, against the simulated transistor."""

import json
from dataclasses import replace

import numpy as np
import pytest
from calibration import assert_covered
from simulated import PART, QUICK

import bayesgm
from bayesgm.data.simulate import draw_devices
from bayesgm.data.simulate_conditions import unit_device
from bayesgm.support.remarks import Kind

# (I_D, V_DS) from weak to strong inversion.
SATURATED = [(2e-7, 0.5), (2e-6, 1.0), (1e-5, None), (1e-5, 2.5), (4e-5, 4.5), (3e-4, 3.0)]
LINEAR = [(5e-6, 0.05), (2e-5, 0.1), (2e-4, 0.3)]
WEAK_KNEE = pytest.param(
    [(1e-7, 0.05), (1e-6, 0.05)], marks=pytest.mark.xfail(strict=True, reason="g_ds is up to 5 % high there")
)
DEVICES = draw_devices(PART, [2] * 5, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit():
    """Diode-connected sweeps and output curves."""
    return bayesgm.fit_family(bayesgm.simulate_family(chips=5, devices=2, output_curves=True), **QUICK)


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    fit.save(folder := tmp_path_factory.mktemp("drain"))
    return folder


def span(estimate):
    return estimate.upper / estimate.lower


def test_every_curve_is_used(fit):
    assert fit.trusted and len(fit.drain_curves) == 40 and not any(sweep.left_out for sweep in fit.sweeps)
    assert Kind.BODY_CURRENT not in {note.kind for note in fit.notes}


@pytest.mark.parametrize(("current", "v_ds"), SATURATED + LINEAR)
def test_a_new_device_may_be_the_typical_one(fit, current, v_ds):
    found = bayesgm.predict(fit, current, v_ds=v_ds)
    for name, truth in PART.centre.operating_point(current, v_ds).items():
        # 95 % of the true devices lie within a factor of 1.8 in g_ds.
        assert truth in getattr(found, name) and span(getattr(found, name)) < 3, name
    assert found.conditions["v_ds"] == (v_ds or found.v_gs.median)


@pytest.mark.parametrize("points", [SATURATED, LINEAR, WEAK_KNEE], ids=["saturated", "linear", "weak knee"])
def test_a_measured_device_is_known_far_better(fit, points):
    held = {name: [] for name in ("v_gs", "gm", "gds", "gain")}
    for key in DEVICES:
        for current, v_ds in points:
            found = bayesgm.predict(fit, current, v_ds=v_ds, device="/".join(key))
            for name, truth in DEVICES[key].operating_point(current, v_ds).items():
                estimate = getattr(found, name)
                held[name].append(truth in estimate)
                assert span(estimate) < 1.3, name
    assert_covered(list(held.values()))
    assert min(map(np.mean, held.values())) >= 0.85, held


def test_a_diode_connected_sweep_gives_gm_and_gds_apart(fit):
    current, device = 5e-4, DEVICES["chip1", "Q1"]
    found, truth = bayesgm.predict(fit, current, device="chip1/Q1"), device.operating_point(current)
    slope = bayesgm.acm.gm(current, device.v_norm, device.i_norm, device.m)
    assert truth["gm"] + truth["gds"] == pytest.approx(slope, rel=1e-4)
    assert truth["gm"] in found.gm and slope not in found.gm and truth["gds"] in found.gds


def test_v_dsat_is_four_thermal_voltages_in_weak_inversion_and_then_rises(fit):
    weak, strong = (bayesgm.predict(fit, current).v_dsat.median for current in (1e-7, 5e-4))
    assert weak == pytest.approx(4 * 0.0259, rel=0.15) and strong > 5 * weak


def test_the_current_for_a_gm_and_monte_carlo_follow_the_drain_voltage(fit):
    linear = bayesgm.predict(fit, gm=5e-5, gm_yield=0.5, v_ds=0.1)
    assert PART.centre.operating_point(linear.current, 0.1)["gm"] == pytest.approx(5e-5, rel=0.1)
    devices = bayesgm.monte_carlo(fit, 2000, current=linear.current, v_ds=0.1)
    assert devices[["gm", "gds"]].median().tolist() == pytest.approx([5e-5, linear.gds.median], rel=0.02)


def test_a_high_yield_rests_on_as_many_draws_as_without_output_curves(fit):
    """At its own drain voltage, a device's g_m is its transfer curve's less g_ds, whichever devices are drawn."""
    plain = replace(fit, details=replace(fit.details, drain=None))
    apart, summed = (bayesgm.predict(each, 1e-5, gm=1e-4, seed=3) for each in (fit, plain))
    assert apart.gm.lower + apart.gds.median == pytest.approx(summed.gm.lower, rel=5e-4)


def test_a_drain_voltage_beyond_the_data_is_flagged(fit):
    assert Kind.OUTSIDE_CONDITIONS in {flag.kind for flag in bayesgm.predict(fit, 1e-5, v_ds=15).flags}


@pytest.mark.parametrize("device", [None, "chip2/Q1"])
def test_a_saved_fit_predicts_the_same(device, fit, saved, run):
    words = ["--current", "10u", "--v-ds", "-1500mV", "--json", *(["--device", device] if device else [])]
    printed = json.loads(run("predict", saved, *words).stdout)
    wanted = bayesgm.predict(fit, 1e-5, v_ds=1.5, device=device).to_dict()
    assert printed.keys() == wanted.keys() and printed["flags"] == wanted["flags"]
    for name in ("gm", "v_gs", "gds", "gain", "v_dsat"):
        assert printed[name] == pytest.approx(wanted[name], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--v-ds 0", "--v-ds"),
        ("--v-ds nan", "--v-ds"),
        ("--v-ds 5k", "--v-ds"),
        ("--v-ds 3mA", "--v-ds"),
        ("--device chip9/Q1", "chip1/Q1"),
        ("--device Q1", "chip1/Q1"),
        ("--device chip1/Q1 --chip chip1", "either --chip or --device"),
        ("--device chip1/Q1 --multiplier 2", "its own size"),
    ],
)
def test_bad_input_gives_one_message(words, cause, saved, run):
    result = run("predict", saved, "--current", "10u", *words.split())
    assert result.exit_code == 2 and cause in result.stderr and not result.stdout
    assert result.stderr.count("Error") == 1


@pytest.mark.parametrize("asked", [{"gm": 2e-4}, {"current": 0.01}])
def test_what_the_linear_region_cannot_give_is_refused(fit, asked):
    with pytest.raises(bayesgm.InputError, match=r"out of reach.*raise `v_ds`"):
        bayesgm.predict(fit, v_ds=0.01, **asked)


def test_the_gain_follows_the_length():
    table = bayesgm.simulate_conditions(chips=2, devices=1, output_curves=True)
    fit = bayesgm.fit_family(table[table["temperature"].between(290, 310)], **QUICK)
    gains = []
    for width, length in [(8, 0.18), (10, 0.5), (10, 2)]:
        found = bayesgm.predict(fit, 1e-6 * width / length, v_ds=0.9, width=f"{width}u", length=f"{length}u")
        truth = unit_device(width, length, 300.15, 0, np.zeros(4)).operating_point(1e-6, 0.9)
        assert truth["gain"] in found.gain
        gains.append(found.gain)
    assert gains[0].upper < gains[1].lower and gains[1].upper < gains[2].lower
