from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated import PART, TRUTH, forced_current, forced_voltage

import bayesgm
from bayesgm import InputError, Sweep
from bayesgm.data.screening.copies import find_copies
from bayesgm.data.screening.screen import UnusableSweep, screen


def aside(screened):
    return {part.reason: part.count for part in screened.set_aside}


@pytest.mark.parametrize("seed", range(10))
def test_a_clean_sweep_loses_nothing(seed):
    screened = screen(forced_current(seed=seed))
    assert (len(screened.v), screened.forced, screened.set_aside) == (154, "current", ())


@given(st.sampled_from([-1, 1]), st.sampled_from([-1, 1]), st.sampled_from([-1, 1]), st.booleans())
def test_signs_and_direction_do_not_matter(v_sign, i_sign, direction, by_voltage):
    sweep = Sweep(*forced_voltage()) if by_voltage else forced_current()
    turned = screen(Sweep(v_sign * sweep.v_gs[::direction], i_sign * sweep.i_d[::direction]))
    plain = screen(sweep)
    assert np.array_equal(turned.v, plain.v) and np.array_equal(turned.i, plain.i)
    assert (turned.polarity, turned.forced) == (v_sign, "voltage" if by_voltage else "current")


@pytest.mark.parametrize("average", ["median", "mean"])
def test_every_sample_of_a_repeated_point_counts(average):
    rng, currents = np.random.default_rng(0), PART.currents()
    repeats = np.where(currents < 0.99e-6, 10, 1)
    sweep = forced_current(np.repeat(currents, repeats))
    read_back = sweep.i_d + 5e-12 * rng.standard_normal(len(sweep))
    screened = screen(Sweep(sweep.v_gs, read_back), average=average)
    assert np.array_equal(screened.count, repeats)
    assert screened.v[0] == pytest.approx(getattr(np, average)(sweep.v_gs[:10]), rel=1e-12)


def test_a_dense_sweep_is_not_taken_for_repeats():
    assert len(screen(forced_current(np.geomspace(1e-8, 1e-3, 3000))).v) == 3000


@pytest.mark.parametrize(
    "disturb",
    [
        lambda v, rng: 3e-9 + 0 * v,
        lambda v, rng: -3e-9 + 0 * v,
        lambda v, rng: 2e-9 * rng.standard_normal(len(v)),
        lambda v, rng: v / 1e8,
        lambda v, rng: 2e-9 + 1e-7 * np.exp(-v / 0.05),
    ],
    ids=["offset", "negative offset", "noise", "leak", "rising below threshold"],
)
def test_the_floor_is_found_and_the_fit_recovers(disturb):
    v, i = forced_voltage()
    sweep = Sweep(v, i + disturb(v, np.random.default_rng(1)))
    screened = screen(sweep)
    assert 5e-9 < screened.window[0] < 8e-8
    assert sum(aside(screened).values()) + len(screened.v) == len(v)
    assert bayesgm.fit_mle(sweep).v_norm.median == pytest.approx(TRUTH.v_norm, rel=0.01)


def test_clipping_is_found_for_either_source():
    v, i = forced_voltage()
    assert aside(screen(Sweep(v, np.minimum(i, 1e-3))))["compliance"] == pytest.approx(
        np.sum(i >= 1e-3), abs=1
    )
    sweep = forced_current()
    assert aside(screen(Sweep(np.minimum(sweep.v_gs, 6), sweep.i_d))) == {
        "compliance": np.sum(sweep.v_gs >= 6)
    }


def test_marked_and_missing_readings_are_counted():
    sweep = forced_current()
    v = sweep.v_gs.copy()
    v[[5, 50]] = np.nan, 9.9e37
    screened = screen(Sweep(v, sweep.i_d, clipped=np.arange(154) >= 151))
    assert aside(screened) == {"missing or overflowed": 2, "compliance": 3}


@pytest.mark.parametrize("factor", [1.1, 0.5, 100, 0, -1])
def test_spikes_are_set_aside(factor):
    v, i = forced_voltage(low=0.35)
    i[[30, 200, 201]] *= factor
    screened = screen(Sweep(v, i))
    assert aside(screened) == {"spike": 3} and not np.isin(v[[30, 200, 201]], screened.v).any()


@pytest.mark.parametrize("factor", [1000, 3, 0.2])
@pytest.mark.parametrize("place", [0, -1])
def test_a_spike_at_either_end_costs_only_that_end(place, factor):
    v, i = forced_voltage(low=0.35)
    i[place] *= factor
    screened = screen(Sweep(v, i))
    assert v[place] not in screened.v and len(screened.v) > 0.9 * len(v)
    assert bayesgm.fit_mle(Sweep(v, i)).m.median == pytest.approx(TRUTH.m, abs=2e-3)


def test_range_steps_are_located_and_keep_their_points():
    v, i = forced_voltage(low=0.35, noise=0.001)
    screened = screen(Sweep(v, i * np.where(i > 2e-6, 1.03, 1) * np.where(i > 2e-4, 0.98, 1)))
    assert list(np.flatnonzero(screened.step)) == [np.argmax(i > 2e-6), np.argmax(i > 2e-4)]
    assert len(screened.v) == len(v)


def test_a_known_leak_is_subtracted():
    v, i = forced_voltage(low=0.3)
    assert screen(Sweep(v, i + v / 2e8, leakage=2e8)).i == pytest.approx(i, rel=1e-9)


V = np.linspace(0.05, 5, 100)
NOISE = np.random.default_rng(0).standard_normal(100)


@pytest.mark.parametrize(
    "sweep",
    [
        Sweep(V, V / 1e4),
        Sweep(V, 1e-10 * NOISE),
        Sweep(V, 2 + np.sin(40 * V)),
        Sweep(V, np.tanh(V) * 1e-3),
        Sweep(1e-5 * NOISE, np.geomspace(1e-9, 1e-3, 100)),
        Sweep(10.5 + 1e-4 * NOISE, np.geomspace(1e-9, 1e-3, 100)),
        Sweep(6 + 0.003 * np.arange(100), np.geomspace(1e-9, 1e-4, 100)),
        Sweep(V, 0 * V),
        Sweep([], []),
        Sweep(V[:4], V[:4] ** 2),
    ],
    ids=[
        "resistor",
        "noise",
        "wave",
        "output curve",
        "short",
        "open",
        "zener",
        "zero",
        "empty",
        "four points",
    ],
)
def test_what_is_no_transistor_is_named(sweep):
    with pytest.raises(UnusableSweep, match=r"^sweep: (not a transistor|too few points)"):
        screen(sweep)


@given(st.lists(st.tuples(st.floats(width=32), st.floats(width=32)), max_size=40))
def test_any_numbers_give_a_fit_or_our_own_error(rows):
    try:
        fit = bayesgm.fit_mle(Sweep(*np.reshape(rows, (-1, 2)).T))
    except InputError as error:
        assert str(error).startswith("sweep: ")
    else:
        assert np.isfinite(fit.m.median)


def test_a_window_is_recorded_and_an_empty_one_refused():
    screened = screen(forced_current(), i_min=1e-7, i_max=1e-3)
    assert aside(screened) == {"below the window": 18, "above the window": 18}
    with pytest.raises(InputError, match="`i_min` below `i_max`"):
        screen(forced_current(), i_min=1e-3, i_max=1e-6)


def test_copies_are_found_and_twins_are_not():
    first, twin = forced_current(), forced_current(seed=1)
    written = Sweep(np.round(first.v_gs, 5), first.i_d)
    partly_rounded = Sweep(np.where(first.i_d > 1e-3, np.round(written.v_gs, 2), written.v_gs), first.i_d)
    turned = Sweep(-twin.v_gs[::-1], -twin.i_d[::-1])
    assert find_copies([written, twin, partly_rounded, turned]) == {2: 0, 3: 1}
    # A coarse meter makes most readings of two matched devices equal.
    coarse = [
        forced_current(device=replace(TRUTH, v_ref=0.57 + shift), noise=0, seed=n)
        for n, shift in enumerate((0, 1e-4))
    ]
    assert find_copies([Sweep(np.round(s.v_gs, 3), s.i_d) for s in coarse]) == {}


@pytest.mark.parametrize("seed", range(10))
def test_a_sweep_that_is_mostly_in_compliance_keeps_its_sign(seed):
    v, i = forced_voltage(high=10, seed=seed)
    limit = 1e-4 * (1 + 1e-4 * np.random.default_rng(seed).standard_normal(len(v)))
    screened = screen(Sweep(v, np.minimum(i, limit)))
    assert screened.polarity == 1 and screened.window[1] == pytest.approx(1e-4, rel=0.15)


@pytest.mark.parametrize(("value", "width"), [(0, 1), (0, 3), (0.1, 1), (0.1, 2)])
def test_no_wild_reading_costs_the_sweep(value, width):
    v, clean = forced_voltage(high=3, points=151)
    clean += 1e-10 * np.random.default_rng(0).standard_normal(151)
    for place in range(0, 152 - width, 1 + width // 2):
        i = clean.copy()
        i[place : place + width] = value
        low, high = screen(Sweep(v, i)).window
        assert low < 1e-7 and 1e-3 < high < 3e-3, place


def test_a_noisy_floor_is_measured_and_makes_no_steps():
    found = []
    for seed in range(20):
        v, i = forced_voltage(high=3, points=151, seed=seed)
        found.append(screen(Sweep(v, i + 1e-9 * np.random.default_rng(seed).standard_normal(151))))
    assert np.median([s.floor_noise for s in found]) == pytest.approx(1e-9, rel=0.35)
    assert sum(s.step.any() for s in found) <= 1


def test_a_coarse_sweep_has_no_steps():
    assert not any(screen(Sweep(*forced_voltage(0.2, 3, 29, seed=seed))).step.any() for seed in range(20))


@pytest.mark.parametrize("shift", [0, 0.02])
def test_up_and_down_is_one_curve_and_hysteresis_is_flagged(shift):
    v, up = forced_voltage(low=0.35)
    down = forced_voltage(low=0.35, device=replace(TRUTH, v_ref=TRUTH.v_ref + 3 * shift), seed=1)[1]
    screened = screen(Sweep(np.append(v, v[::-1]), np.append(up, down[::-1])))
    assert set(screened.count) == {2}
    assert screened.flags == (("hysteresis: the way up and the way down differ by 60 mV",) if shift else ())


def test_a_few_readings_of_the_wrong_sign_are_floor_and_not_spikes():
    v, i = forced_voltage(low=0.1, high=2, points=39)
    screened = screen(Sweep(v, i - 2e-9))
    assert set(aside(screened)) == {"noise floor"} and screened.window[0] > 5e-9
