"""The charge law against the closed forms of a long channel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import wrightomega

from bayesgm.laws.charge import ChargeChannel, Gate, drain_charge, mean_charge, noise_conductance, omega

THERMAL, N = 0.026, 1.3
CHANNEL = ChargeChannel(np.array(0.5), np.array(N * THERMAL), np.array(0.0))
GATE = Gate(np.array(1.0), np.array(0.0), np.array(1 - 1 / N))


def test_omega_is_within_two_percent():
    u = np.linspace(-30, 300, 1000)
    assert omega(u) == pytest.approx(wrightomega(u).real, rel=0.02)


@given(st.floats(0.01, 100), st.floats(0, 0.99))
def test_the_charges_are_the_integrals_along_the_channel(q_s, share):
    q_d = share * q_s
    total = quad(lambda q: q + 1, q_d, q_s)[0]

    def place(q):
        return quad(lambda p: p + 1, q, q_s)[0] / total

    assert mean_charge(q_s, q_d) == pytest.approx(quad(lambda q: q * (q + 1), q_d, q_s)[0] / total)
    assert drain_charge(q_s, q_d) == pytest.approx(
        quad(lambda q: place(q) * q * (q + 1), q_d, q_s)[0] / total
    )


def test_saturation_has_two_thirds_and_divides_them_sixty_to_forty():
    found = GATE.capacitances(CHANNEL, np.array(30.0), 40.0)
    assert (found["c_gs"], found["c_gd"]) == pytest.approx((2 / 3, 0), abs=0.003)
    assert found["c_gg"] == pytest.approx(2 / 3 + (N - 1) / (3 * N), abs=0.003)
    assert found["c_dg"] / found["c_sg"] == pytest.approx(40 / 60, abs=0.003)


@given(st.floats(-0.5, 3))
def test_without_a_drain_voltage_the_halves_are_equal(v_gs):
    found = GATE._replace(overlap=0.1).capacitances(CHANNEL, np.array(v_gs), 0.0)
    assert found["c_gs"] == pytest.approx(found["c_gd"], abs=1e-6)
    assert found["c_ss"] == pytest.approx(found["c_dd"], abs=1e-6) and 0.2 < found["c_gg"] < 1.21


def test_the_noise_goes_from_shot_noise_to_two_thirds_and_to_that_of_a_resistor():
    def siemens(v_gs, v_ds, gm_over_i):
        return noise_conductance(CHANNEL, np.array(v_gs), v_ds, 1.0, np.array(gm_over_i), THERMAL)

    # 4 k T G is 2 q I where G is I / (2 U_T).
    assert siemens(0.0, 1.0, 1 / (N * THERMAL)) == pytest.approx(1 / (2 * THERMAL), rel=1e-3)
    assert siemens(20.0, 30.0, 0.1) == pytest.approx(2 / 3 * N * 0.1, rel=0.01)
    for v_gs in (0.0, 0.5, 2.0):
        assert siemens(v_gs, 1e-5, 1.0) == pytest.approx(1 / 1e-5, rel=0.04)
