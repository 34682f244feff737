import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm.laws import modified_acm as acm

CURRENT = np.geomspace(1e-10, 2e-2, 40)
MODELS = st.tuples(
    st.floats(0.003, 0.1), st.floats(-9, -3).map(lambda power: 10**power), st.floats(0.4, 0.95)
)


def test_gm_at_known_points():
    assert acm.gm(3e-6, 0.04, 1e-6) == pytest.approx(2 * 3e-6 / (0.04 * 3))
    assert acm.gm(1e-15, 0.04, 1e-6, 0.6) == pytest.approx(1e-15 / 0.04, rel=1e-8, abs=0)


def test_voltage_equals_the_closed_forms():
    root = np.sqrt(1 + CURRENT / 1e-6)
    original = 0.04 * (root + np.log((CURRENT / 1e-6) / (root + 1)))
    assert acm.gate_voltage(CURRENT, 0.04, 1e-6, 0.5, CURRENT[7], original[7]) == pytest.approx(
        original, abs=1e-9
    )
    diode = 0.04 * (np.log(CURRENT) + CURRENT / 2e-6)
    assert acm.gate_voltage(CURRENT, 0.04, 1e-6, 1, CURRENT[7], diode[7]) == pytest.approx(diode, rel=1e-9)


@given(MODELS)
def test_current_for_gm_inverts_gm(model):
    assert acm.current_for_gm(acm.gm(CURRENT, *model), *model) == pytest.approx(CURRENT, rel=1e-8, abs=0)


def test_a_gm_beyond_the_limit_has_no_current():
    # With m = 1, g_m never exceeds 2 I_norm / V_norm.
    reached, beyond = acm.current_for_gm([4.9e-5, 5.1e-5], 0.04, 1e-6, 1.0)
    assert acm.gm(reached, 0.04, 1e-6, 1.0) == pytest.approx(4.9e-5) and np.isnan(beyond)


@given(MODELS)
def test_sensitivities_are_the_derivatives(model):
    def log_gm(p):
        return np.log(acm.gm(CURRENT, np.exp(p[0]), np.exp(p[1]), p[2]))

    at = np.array([np.log(model[0]), np.log(model[1]), model[2]])
    numeric = np.column_stack([(log_gm(at + step) - log_gm(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    assert acm.LAW.sensitivities(np.array([*np.log(model[:2]), model[2]]), CURRENT)[:, :3] == pytest.approx(
        numeric, abs=1e-6
    )


def test_three_points_are_exact_for_a_parabola_on_any_grid():
    x = np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 20))
    assert acm.three_point_derivative(3 * x**2 - x, x) == pytest.approx(6 * x[1:-1] - 1)


def test_the_recursion_is_exact_for_a_square_law_and_never_accumulates():
    v = np.linspace(1, 3, 9)
    assert acm.voltage_recursion(v**2, v, 2 * v) == pytest.approx(v[1:])
    bumped = v + (np.arange(9) == 3)
    assert acm.voltage_recursion(v**2, bumped, 2 * v) - v[1:] == pytest.approx(np.eye(8)[3])
