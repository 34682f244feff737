"""Measured families across conditions, against the independent fits in shared/reference/conditions."""

import numpy as np
import pandas as pd
import pytest
from simulated import QUICK

import bayesgm


def with_reference(shared, name):
    folder = shared / "data" / "conditions" / name
    table = pd.read_csv(folder / "manifest.csv").merge(
        pd.read_csv(shared / "reference" / "conditions" / f"{name}.csv")
    )
    return table.assign(file=[str(folder / file) for file in table["file"]])


@pytest.mark.slow
def test_a_temperature_that_was_left_out_is_predicted(shared):
    table = with_reference(shared, "ihp-pmos").query("v_sb == 0")
    out = table["temperature"].round() == 343
    fit = bayesgm.fit_family(
        table.loc[~out, ["file", "chip", "device", "temperature", "width", "length"]], **QUICK
    )
    assert (
        fit.trusted and fit.to_dict()["pelgrom"] is None and "no_pairs" in {note.kind for note in fit.notes}
    )
    for row in table[out].itertuples():
        conditions = {name: getattr(row, name) for name in ("temperature", "width", "length")}
        found = bayesgm.predict(fit, row.j * row.width / row.length, **conditions)
        assert found.v_gs.median == pytest.approx(row.v_gs_j, abs=0.005) and found.mismatch is None


@pytest.mark.slow
def test_chips_are_separated_from_sizes(shared):
    fit = bayesgm.fit_family(shared / "data" / "conditions" / "cmos28-sizes", **QUICK)
    threshold = fit.parameters["v_ref"]
    assert fit.trusted and 0.028 in threshold.sd_chip and 0.007 in threshold.sd_device
    assert threshold.sd_device.upper < 0.012 and "diode_like" not in {flag.kind for flag in fit.flags}


@pytest.mark.parametrize("family", ["nmos1", "nmos3"])
def test_the_slope_in_the_cold_is_the_reference_slope(shared, family):
    fit = bayesgm.fit_family(shared / "data" / "conditions" / "cryo-nmos", family=family, **QUICK)
    rows = with_reference(shared, "cryo-nmos").query("family == @family")
    kelvins = np.unique(rows["temperature"])
    ours = [bayesgm.predict(fit, rows["j"].iloc[0], temperature=each).v_gs.median for each in kelvins]
    expected = np.polyfit(rows["temperature"], rows["v_gs_j"], 1)[0]
    assert np.polyfit(kelvins, ours, 1)[0] == pytest.approx(expected, rel=0.05)


def test_the_foundrys_a_vt_lies_in_the_interval(shared):
    fit = bayesgm.fit_family(shared / "data" / "conditions" / "sky130-pairs", family="nfet_01v8", **QUICK)
    a_vt = fit.trends.pelgrom.a_vt
    assert 3.4e-9 in a_vt and a_vt.upper < 10 * a_vt.lower


def test_linear_sweeps_are_separated(shared):
    fit = bayesgm.fit_family(shared / "cases" / "lin_and_sat", **QUICK)
    assert fit.v_ds == 2 and [curve.v_ds.max() for curve in fit.drain_curves] == pytest.approx([0.1, 0.1])
    assert fit.parameters["m"].centre.median == pytest.approx(0.515, abs=0.01)
