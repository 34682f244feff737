import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm.laws import ekv, square_law

parameters = st.tuples(
    st.floats(1e-8, 1e-4), st.floats(0.4, 0.95), st.floats(0.2, 1.2), st.floats(0, 0.3), st.floats(0, 1)
).map(np.array)
biases = st.tuples(st.floats(0, 3), st.floats(0.02, 3) | st.floats(-0.3, -0.02), st.floats(0, 2)).map(
    np.array
)


def test_current_is_the_reports_formula():
    forward, reverse = (math.log(1 + math.exp((0.7 * (1.8 - 0.9) - v) / 0.052)) ** 2 for v in (0.3, 0.5))
    assert ekv.current([2e-6, 0.7, 0.9], 1.5, 0.2, 0.3) == pytest.approx(
        2e-6 * (forward - reverse), rel=1e-12
    )


def test_extreme_biases_reach_the_square_law_and_zero_without_overflow():
    with np.errstate(over="raise", invalid="raise"):
        values, slopes = ekv.channels([1e-6, 0.7, 0.5], [-500, 500], 1000)
    assert values[0] == pytest.approx([0, 1e-6 * (0.7 * 499.5 / 0.052) ** 2])
    assert np.isfinite(slopes).all()


@given(parameters, biases)
def test_conductances_are_the_slopes_of_the_current(values, bias):
    found = ekv.channels(values, *bias)[0]
    slopes = [
        (ekv.current(values, *bias + h) - ekv.current(values, *bias - h)) / 2e-6 for h in 1e-6 * np.eye(3)
    ]
    expected = [ekv.current(values, *bias), slopes[0], slopes[1], -slopes[2]]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-7 * abs(found[0]))


@given(parameters, biases)
def test_derivatives_match_differences(values, bias):
    found, slopes = ekv.channels(values, *bias)
    for k, size in enumerate([values[0], 1, 1, 1, 1]):
        step = 1e-6 * size * np.eye(5)[k]
        change = (ekv.channels(values + step, *bias)[0] - ekv.channels(values - step, *bias)[0]) / 2e-6
        assert slopes[:, k] * size == pytest.approx(change, rel=1e-5, abs=1e-7 * np.abs(found).max())


@given(parameters, biases)
def test_swapping_source_and_drain_reverses_the_current(values, bias):
    v_gs, v_ds, v_sb = bias
    swapped = ekv.current(values, v_gs - v_ds, -v_ds, v_sb + v_ds)
    assert swapped == pytest.approx(-ekv.current(values, *bias), rel=1e-9, abs=0)


def test_square_law_by_hand():
    v_ds = np.array([0.5, 1.0, 3.0])
    assert square_law.current(1.5, v_ds, 0.5, 2.0, 0.1) == pytest.approx([0.75, 1.0, 1.2])
    assert square_law.output_conductance(1.5, v_ds, 0.5, 2.0, 0.1) == pytest.approx([1.0, 0.1, 0.1])
    assert square_law.current(0.4, 1.0, 0.5, 2.0) == 0
    assert square_law.threshold_shift(3.0, 0.5, 1.0) == pytest.approx(0.5)
