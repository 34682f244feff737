"""The compiled loops and their helpers, against NumPy and SciPy."""

import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import median_filter, rank_filter

from bayesgm.data.screening.limits import despiked
from bayesgm.mixed.tree import group_sums
from bayesgm.support import compiled
from bayesgm.support.arrays import median, running_median, running_rank
from bayesgm.support.compiled import kernel
from bayesgm.support.linalg import outer, thin_root, whitening
from bayesgm.support.workers import in_threads

SEEDS = st.integers(0, 1000)


@given(SEEDS, st.integers(0, 12), st.floats(0, 2))
def test_whitening_inverts_the_cholesky_factor(seed, size, added):
    precisions = outer(np.random.default_rng(seed).standard_normal((3, size, size + 4)))
    expected = np.linalg.inv(np.linalg.cholesky(precisions + added * np.eye(size)))
    assert whitening(precisions, added) == pytest.approx(expected, abs=1e-9)
    assert whitening(precisions[1], added) == pytest.approx(expected[1], abs=1e-9)


@pytest.mark.parametrize("corner", [-1.0, np.nan])
def test_whitening_refuses_what_is_not_positive_definite(corner):
    with pytest.raises(np.linalg.LinAlgError):
        whitening(np.diag([1.0, corner]))


def test_a_kernel_takes_any_array_of_numbers():
    matrix = np.array([[4.0, 2.0], [2.0, 5.0]])
    frozen = matrix.copy()
    frozen.flags.writeable = False
    for form in (matrix.astype(int), matrix.astype(np.float32), np.asfortranarray(matrix), frozen):
        assert whitening(form) == pytest.approx(np.array([[0.5, 0], [-0.25, 0.5]]))


@given(SEEDS, st.integers(0, 6))
def test_a_thin_root_has_a_column_for_each_rank(seed, rank):
    covariance = outer(np.random.default_rng(seed).standard_normal((6, rank)))
    root = thin_root(covariance - 1e-14 * np.eye(6), 1e-10)
    assert root.shape == (6, rank) and outer(root) == pytest.approx(covariance, abs=1e-8)


@given(SEEDS, st.integers(3, 20))
def test_the_quick_medians_are_the_usual_ones(seed, count):
    values = np.random.default_rng(seed).standard_normal(count)
    assert median(values) == np.median(values)
    assert np.array_equal(despiked(values), median_filter(values, 5, mode="nearest"))


@pytest.mark.parametrize("width", [2, 200])
def test_group_sums_of_short_and_of_long_rows(width):
    values, group = np.random.default_rng(0).random((6, width, width)), np.array([0, 0, 0, 1, 2, 2])
    assert np.allclose(group_sums(values, group), [values[group == k].sum(axis=0) for k in range(3)])


def test_threads_keep_the_order_and_the_treatment_of_overflow():
    jobs = [(1.0,), (1000.0,), (0.0,)]
    with np.errstate(over="ignore"):
        assert list(in_threads(np.exp, jobs)) == [np.e, np.inf, 1]
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        list(in_threads(np.exp, jobs))


def twice(value: float) -> float:
    return 2 * value


def test_a_kernel_runs_where_its_cache_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "bayesgm").mkdir()
    (tmp_path / "bayesgm" / "compiled").touch()
    assert compiled.kernel(twice)(4) == 8


def test_ctrl_c_waits_for_the_compiler(tmp_path, monkeypatch):
    def interrupted(*_):
        signal.raise_signal(signal.SIGINT)
        return "key"

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "fingerprint", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled.kernel(twice)(4)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert list(tmp_path.rglob("*.nbc"))


@given(st.integers(4, 40), st.sampled_from([5, 7]), st.integers(0, 1000))
def test_the_running_median_is_scipys(count, width, seed):
    values = np.random.default_rng(seed).standard_normal(count)
    for ends, mode in (("edge", "nearest"), ("reflect", "mirror")):
        assert np.array_equal(running_median(values, width, ends), median_filter(values, width, mode=mode))
        assert np.array_equal(
            running_rank(values, width, -3, ends), rank_filter(values, -3, width, mode=mode)
        )


FACTOR = 2.0


@kernel
def scaled(value: float) -> float:
    return FACTOR * value


@kernel
def scaled_twice(value: float) -> float:
    return scaled(scaled(value))


def test_a_kernel_is_compiled_anew_when_a_constant_of_one_that_it_calls_changes(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert scaled_twice(1) == 4
    monkeypatch.setitem(globals(), "FACTOR", 3.0)
    monkeypatch.setitem(globals(), "scaled", kernel(scaled.__wrapped__))
    assert kernel(scaled_twice.__wrapped__)(1) == 9
