"""Transfer curves of one device at several drain voltages are no repeats."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import PART, QUICK, drain_family, stacked

import bayesgm
from bayesgm.support.remarks import Kind

DEVICES, CURVES = drain_family(
    [4] * 4, (1.0, 2.0, 3.0), (), replace(PART, centre=replace(PART.centre, dibl=0.01))
)


@pytest.fixture(scope="module")
def whole():
    return bayesgm.fit_family(stacked(CURVES), **QUICK)


@pytest.fixture(scope="module")
def alone():
    return bayesgm.fit_family(stacked(CURVES), v_ds=2, **QUICK)


def test_dibl_does_not_spoil_the_mismatch(whole, alone):
    assert whole.trusted and whole.v_ds == 3 and not whole.has_repeats and len(whole.drain_curves) == 32
    gates = np.reshape([device.operating_point(1e-6, 3.0)["v_gs"] for device in DEVICES.values()], (4, 4))
    pair = np.sqrt(2 * gates.var(axis=1, ddof=1).mean())
    found = bayesgm.predict(whole, 1e-6).mismatch.v_gs
    assert pair in found and found.upper < 3 * found.lower
    assert found.median == pytest.approx(bayesgm.predict(alone, 1e-6).mismatch.v_gs.median, rel=0.1)


@pytest.mark.parametrize("v_ds", [1.0, 1.5, 3.0])
def test_transfer_curves_alone_give_the_gate_voltage_and_a_rough_gain(whole, v_ds):
    found = bayesgm.predict(whole, 1e-6, v_ds=v_ds, device="chip2/Q3")
    truth = DEVICES["chip2", "Q3"].operating_point(1e-6, v_ds)
    # The gate voltage moves by 20 mV over these curves.
    assert found.v_gs.median == pytest.approx(truth["v_gs"], abs=1e-3) and truth["gain"] in found.gain
    assert Kind.FEW_DRAIN_CURVES in {note.kind for note in whole.notes}


def test_v_ds_takes_that_curve_alone(alone):
    assert alone.v_ds == 2 and len(alone.sweeps) == 16 and not alone.drain_curves
    found = bayesgm.predict(alone, 1e-6, device="chip2/Q3")
    assert found.v_gs.median == pytest.approx(
        DEVICES["chip2", "Q3"].operating_point(1e-6, 2.0)["v_gs"], abs=1e-3
    )


@pytest.mark.parametrize("v_ds", [None, 1.0])
def test_without_a_further_curve_the_gain_is_null_and_a_flag_says_what_to_measure(alone, v_ds):
    found = bayesgm.predict(alone, 1e-6, v_ds=v_ds)
    assert [found.to_dict()[name] for name in ("gds", "gain", "v_dsat")] == [None] * 3
    (flag,) = [flag for flag in found.flags if flag.kind is Kind.FEW_DRAIN_CURVES]
    assert "output curves" in flag and found.conditions["v_ds"] == (v_ds or 2)


def test_another_drain_voltage_is_then_less_certain(alone):
    here, there = (bayesgm.predict(alone, 1e-6, v_ds=v, device="chip2/Q3").v_gs for v in (2.0, 1.0))
    assert there.upper - there.lower > 3 * (here.upper - here.lower)
