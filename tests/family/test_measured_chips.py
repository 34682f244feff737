"""The measured ALD1106 chips. shared/data/README.md describes their flaws."""

import numpy as np
import pytest
from anova import interpolated
from simulated import QUICK

import bayesgm
from bayesgm.data.screening.screen import screen
from bayesgm.laws.modified_acm import GM_NAMES
from bayesgm.support.remarks import Kind, of_kind


@pytest.fixture(scope="module")
def fit(shared):
    return bayesgm.fit_family(shared / "data" / "ald1106", seed=1)


def test_it_converges_near_the_prototypes_centre(fit):
    check = fit.diagnostics
    assert fit.trusted and check.r_hat_max <= 1.01 and check.ess_bulk_min >= 1000 and check.divergences == 0
    centre = [fit.parameters[name].centre.median for name in GM_NAMES]
    assert np.all(np.abs(np.divide(centre, [0.042, 1.3e-6, 0.56]) - 1) < [0.05, 0.2, 0.02])
    threshold = fit.parameters["v_ref"]
    assert 0.03 < threshold.sd_chip.median < 0.07 and 0.0005 < threshold.sd_device.median < 0.003


def test_the_known_flaws_are_named(fit):
    devices = {device.label: device for device in fit.devices}
    assert {label for label, device in devices.items() if not device.used} == {"chip2/Q3", "chip9/Q4"}
    for label, word in {
        "chip2/Q3": "copy",
        "chip9/Q4": "not a transistor",
        "chip3/Q1": "unusual",
        "chip2/Q2": "leaks",
    }.items():
        assert word in devices[label].flags[0]


def test_the_other_chips_predict_each_chips_raw_readings(fit):
    found = bayesgm.cross_validate(fit, refit=False)
    # chip2's I_norm is half as large again as the others', and its g_m is the one that they miss.
    shares = {chip.chip: chip.gm_held / chip.gm_values for chip in found.chips}
    assert found.trusted and shares.pop("chip2") < min(shares.values())
    assert all(flag.kind == "unusual_chip" and "chip2" in flag for flag in found.flags)


def test_an_outlier_does_not_inflate_the_mismatch(shared):
    others = [f"chip{n}" for n in (2, 4, 7, 8, 9)]
    fit = bayesgm.fit_family(shared / "data" / "ald1106", exclude=others, **QUICK)
    # The raw siblings differ by 4.0 mV.
    mismatch = bayesgm.predict(fit, 1e-3).mismatch.v_gs
    assert 3e-3 < mismatch.median < 8e-3


def test_output_curves_in_the_folder_are_left_out_by_name(shared):
    fit = bayesgm.fit_family(shared / "cases" / "mixed_unnamed", **QUICK)
    assert sorted(device.device[:3] for device in fit.devices if not device.used) == ["out"] * 4


def some_chips(shared, *numbers):
    files = [file for n in numbers for file in sorted((shared / "data").glob(f"ald1106*/chip{n}/*.csv"))]
    return {(file.parent.name, file.stem): bayesgm.read_sweep(file) for file in files}


@pytest.mark.slow
def test_the_quick_check_agrees_with_a_refit(shared):
    fit = bayesgm.fit_family(some_chips(shared, 1, 4, 5, 9), **QUICK)
    quick, full = (bayesgm.cross_validate(fit, refit=refit).summary() for refit in (False, True))
    assert ((quick - full)["v_gs_held"].abs() <= 0.2 * full["v_gs_values"]).all()
    # A refit also changes the misfit, so in g_m the quick check is only asked not to flatter.
    assert ((quick - full)["gm_held"] <= 0.2 * full["gm_values"]).all()


def test_the_quick_check_samples_again_where_reweighting_fails(shared):
    fit = bayesgm.fit_family(some_chips(shared, 1, 4, 5, 9), **QUICK)
    chip = bayesgm.cross_validate(fit, refit=False).chips[-1]
    assert chip.chip == "chip9" and chip.pareto_k > 0.7 and chip.v_gs_held == 0


def test_a_pair_is_as_far_apart_as_the_raw_readings(shared):
    assert (
        2.1e-3
        in bayesgm.predict(bayesgm.fit_family(some_chips(shared, 1, 2, 10), **QUICK), 1e-6).mismatch.v_gs
    )


def test_one_faulty_chip_does_not_make_the_others_meters_wrong(shared):
    sweeps = some_chips(shared, 3, 4, 5, 6, 11)
    fit, raw = bayesgm.fit_family(sweeps, **QUICK), screen(sweeps["chip11", "Q1"])
    for current in (1e-6, 3e-5, 1e-3):
        found = bayesgm.predict(fit, current, device="chip11/Q1").gm.median
        assert np.log(found) == pytest.approx(interpolated(raw.v, raw.i, current)[0], abs=0.025)
    assert of_kind(bayesgm.predict(fit, 1e-8).warnings, Kind.METER_ERROR)
