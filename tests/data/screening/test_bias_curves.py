"""`extract` and `fit_ekv` screen their curves as `fit_mle` does."""

from pathlib import Path

import numpy as np
import pytest

import bayesgm
from bayesgm.laws import ekv

CASES = Path(__file__).parents[2] / "cases"


def kinds(result):
    return {flag.kind for flag in result.flags}


def test_output_curves_that_are_clipped():
    fit = bayesgm.fit_ekv(CASES / "clipped_at_limit.csv", terms=["lambda"])
    assert [fit.values[name] for name in ("i_s", "kappa", "v_th", "lambda")] == pytest.approx(
        [2e-6, 0.7, 0.6, 0.05], rel=0.01
    )
    found = bayesgm.extract(CASES / "clipped_at_limit.csv")
    assert 0.0414 in found["lambda"] and "compliance" in kinds(fit) & kinds(found)


def test_a_transfer_curve_that_is_clipped():
    fit = bayesgm.fit_ekv(CASES / "clipped_transfer.csv")
    assert (fit.values["i_s"], fit.values["v_th"]) == pytest.approx((3.5e-3, 2.1), rel=0.01)


def test_flat_saturation_is_not_clipping():
    v_gs, v_ds = np.meshgrid(np.linspace(0.5, 2, 7), np.linspace(0.1, 5, 50))
    fit = bayesgm.fit_ekv({"v_gs": v_gs, "v_ds": v_ds, "i_d": ekv.current([1e-6, 0.7, 0.6], v_gs, v_ds)})
    assert fit.rows == v_gs.size and not fit.flags


def test_hysteresis_is_flagged():
    assert "hysteresis" in kinds(bayesgm.extract(CASES / "dual_sweep.csv")) & kinds(
        bayesgm.fit_ekv(CASES / "dual_sweep.csv")
    )


@pytest.mark.parametrize("fit", [bayesgm.extract, bayesgm.fit_ekv])
def test_files_from_before_and_after_a_shift_are_flagged(fit):
    (flag,) = [flag for flag in fit(CASES / "before_after").flags if flag.kind == "hysteresis"]
    assert "600 mV" in flag and "before.csv" in flag and "after.csv" in flag
    assert "hysteresis" not in kinds(fit([CASES / "before_after" / "before.csv"] * 2))


def test_a_pmos_against_ground_needs_its_source_potential():
    path = CASES / "pmos_ground_no_vd.csv"
    for read in (bayesgm.read_sweep, lambda path: bayesgm.extract(path, v_ds=-3.3)):
        with pytest.raises(bayesgm.InputError, match="source_voltage"):
            read(path)
    assert bayesgm.extract(path, v_ds=-3.3, source_voltage=3.3)["v_th"].median == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(
    ("name", "stray"), [("folder_with_cfg", "setup.cfg"), ("folder_with_off_curve", "vg0")]
)
def test_one_stray_file_stops_nothing(name, stray):
    found = bayesgm.extract(CASES / name)
    assert found["v_th"].median == pytest.approx(0.63, abs=0.01) and stray in " ".join(found.rows.notes)


def test_a_stated_temperature_gives_the_thermal_voltage():
    fit = bayesgm.fit_ekv(CASES / "clipped_transfer.csv", temperature=350)
    assert fit.thermal_voltage == pytest.approx(0.030161, rel=1e-4)


def test_an_overflow_and_a_dropout_are_left_out_and_named():
    v_gs = np.linspace(0.2, 2, 91)
    i_d = ekv.current([1e-6, 0.7, 0.6], v_gs, 2.0)
    i_d[40], i_d[60] = 9.9e37, 1e-12
    fit = bayesgm.fit_ekv(bayesgm.Sweep(v_gs, i_d, v_ds=2.0))
    assert fit.rows == 89 and fit.values["kappa"] == pytest.approx(0.7) and kinds(fit) == {"spike"}
    assert "left out 1 row without a bias or a current" in fit.notes[0]


def test_what_a_folder_passes_over_is_named(tmp_path):
    (tmp_path / "a.csv").write_bytes((CASES / "clipped_transfer.csv").read_bytes())
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    assert any("photo.png" in note for note in bayesgm.fit_ekv(tmp_path).notes)


def test_a_small_spike_is_left_out():
    v_gs = np.linspace(0.2, 2, 91)
    current = ekv.current([1e-6, 0.7, 0.6], v_gs, 2.0) * np.where(np.arange(91) == 60, 1.15, 1)
    fit = bayesgm.fit_ekv({"v_gs": v_gs, "v_ds": 2.0, "i_d": current})
    assert fit.rows == 90 and "spike" in kinds(fit) and fit.values["v_th"] == pytest.approx(0.6, abs=1e-6)
