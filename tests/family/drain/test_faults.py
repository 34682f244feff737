"""A pMOS family with faulty output curves, and a family with a current to the body."""

import numpy as np
import pytest
from simulated import QUICK, drain_family, stacked

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.support.remarks import Kind
from bayesgm.support.units import format_quantity

V_GS, V_DS, I_D = "V_GS (V)", "V_DS (V)", "I_D (A)"
# For each faulty device: which of its curves, and what happens to it.
FAULTS = {
    "chip1/Q1": (2, lambda curve: {V_GS: curve[V_GS] + 0.06}),
    "chip2/Q2": (1, lambda curve: {I_D: curve[I_D] + curve[V_DS] / 50e6}),
    "chip3/Q1": (4, lambda curve: {I_D: curve[I_D].clip(upper=0.6 * curve[I_D].max())}),
}


@pytest.fixture(scope="module")
def pmos():
    """The true devices, their fit, and the gate voltage that each faulty curve states."""
    devices, curves = drain_family([2] * 4, (3.0,), part=PARTS["ald1107"])
    gates = {}
    for name, (n, fault) in FAULTS.items():
        own = curves[tuple(name.split("/"))]
        own[n] = own[n].assign(**fault(own[n]))
        gates[name] = -own[n][V_GS][0]
    table = stacked(curves)
    table[[V_GS, V_DS, I_D]] *= -1
    return devices, bayesgm.fit_family(table, **QUICK), gates


@pytest.mark.parametrize("name", FAULTS)
def test_a_curve_that_contradicts_the_others_is_left_out_by_name(pmos, name):
    _, fit, gates = pmos
    (left,) = [each for each in fit.sweeps if each.left_out and f"{each.chip}/{each.device}" == name]
    assert f"V_GS = {format_quantity(gates[name], 'V')}" in left.left_out


def test_no_sound_curve_is_lost_with_them(pmos):
    assert len(pmos[1].drain_curves) == 32 - len(FAULTS) and pmos[1].trusted


@pytest.mark.parametrize("name", [*FAULTS, "chip4/Q1"])
def test_a_pmos_is_predicted_in_magnitudes_and_without_its_faults(pmos, name):
    devices, fit, _ = pmos
    assert fit.v_ds == 3
    for current in (5e-8, 1e-6, 1e-4):
        found = bayesgm.predict(fit, current, v_ds=-2.0, device=name)
        truth = devices[tuple(name.split("/"))].operating_point(current, 2.0)
        assert {key: getattr(found, key).median for key in truth} == pytest.approx(truth, rel=0.1)


def test_a_current_to_the_body_is_flagged_and_counts_in_gds():
    def multiplied(v_ds):
        """By impact ionisation, which adds 10 % at 5 V."""
        return 1 + 3 * v_ds * np.exp(-25 / np.maximum(v_ds, 0.1))

    devices, curves = drain_family([2, 2], (2.0,))
    table = stacked(curves)
    table[I_D] *= multiplied(table[V_DS])
    fit = bayesgm.fit_family(table, **QUICK)
    found = bayesgm.predict(fit, 3e-6, v_ds=4.5, device="chip1/Q1")
    assert len(fit.drain_curves) == 16 and Kind.BODY_CURRENT in {flag.kind for flag in found.flags}
    channel = devices["chip1", "Q1"].operating_point(3e-6 / multiplied(4.5), 4.5)["gds"] * multiplied(4.5)
    body = 3e-6 * np.log(multiplied(4.501) / multiplied(4.5)) / 0.001
    assert found.gds.median == pytest.approx(channel + body, rel=0.1)
