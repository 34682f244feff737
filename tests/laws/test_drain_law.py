import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm.laws.drain import KNEE, DrainLaw

LAW = DrainLaw.spanning(1e-6, (1e-10, 1e-2), 5.0)
THERMAL = 0.026
V = np.geomspace(0.005, 5, 40)


def descriptors(p, a, slope=0.0):
    with np.errstate(divide="ignore"):
        return np.log([1, p - 1, a - 1, *[slope] * LAW.slopes])


def test_the_knee_is_the_square_law_in_strong_inversion():
    inversion = np.log(6399.0)
    v_dsat = 2 * THERMAL * (1 + 80) / 2
    t = np.minimum(V / v_dsat, 1)
    assert np.exp(LAW.rise(descriptors(2, 200), inversion, V, THERMAL)) == pytest.approx(
        t * (2 - t), rel=1e-3
    )


def test_the_knee_is_diffusion_in_weak_inversion():
    weak, inversion = descriptors(1e4, 3), np.array(-20.0)
    assert np.exp(LAW.rise(weak, inversion, V, THERMAL)) == pytest.approx(-np.expm1(-V / THERMAL), rel=1e-3)
    assert LAW.saturation_voltage(weak, inversion, THERMAL) == pytest.approx(np.log(50) * THERMAL, rel=1e-3)


def test_an_even_slope_is_a_power_of_the_voltage_beyond_the_knee():
    found = LAW.elasticity(descriptors(2, 200, 0.07), np.array(-20.0), V[-10:], THERMAL)
    assert found == pytest.approx(0.07 * V[-10:] / (V[-10:] - 2 * THERMAL + 0.1), rel=1e-4)


@given(st.integers(0, 999), st.floats(-15, 15))
def test_any_table_gives_a_rising_current_and_its_true_gradient(seed, inversion):
    table = LAW.usual + 0.7 * np.random.default_rng(seed).standard_normal(LAW.shape)
    inversion = np.full(len(V), inversion)
    own = LAW.weights(inversion) @ table.T
    assert LAW.weights(inversion).sum(axis=-1) == pytest.approx(1)
    assert np.all(np.diff(LAW.rise(own, inversion, V, THERMAL)) > 0)
    for k in (0, KNEE - 1, KNEE + 2):
        step = 1e-5 * np.eye(len(table))[k]
        above, below = (LAW.rise(own + each, inversion, V, THERMAL) for each in (step, -step))
        assert LAW.gradient(own, inversion, V, THERMAL)[:, k] == pytest.approx(
            (above - below) / 2e-5, abs=1e-3
        )
