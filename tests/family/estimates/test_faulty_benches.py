"""Families from the simulator of studies/, which shares no code with the fit. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from calibration import assert_covered
from faulty_bench import CENTRE, Meter, Population, simulate
from simulated import QUICK, long_table

import bayesgm
from bayesgm import Sweep

VOLTS = np.linspace(0, 3, 121)
EDGES = 10.0 ** np.arange(-7, -2)
GAINS = np.array([1.02, 1.01, 1, 0.99, 1.005, 0.995])


def fitted(readings, **options):
    return bayesgm.fit_family({key: Sweep(*each) for key, each in readings.items()}, **QUICK | options)


def held(fit, parts):
    truths = [parts[d.chip, d.device].best_fit(fit.window, fit.i_ref) for d in fit.devices if d.used]
    limits = [
        fit.reported.vectors(
            [[getattr(each[name], end) for name in fit.reported.names] for each in fit.device_estimates]
        )
        for end in ("lower", "upper")
    ]
    return (limits[0] <= truths) & (truths <= limits[1])


def true_mismatch(population, current):
    return np.sqrt(2) * population.moments(lambda device: np.log(device.gm(current)))[2]


def test_one_meter_is_learnt_and_taken_out():
    rng, meter = np.random.default_rng(0), Meter(2e-9, EDGES, GAINS)
    parts = Population().draw(10, 4, rng)
    fit = fitted({key: (VOLTS, meter.read(part.current(VOLTS), rng)) for key, part in parts.items()})
    (bench,) = fit.benches
    assert fit.trusted and 2e-9 in bench.offset and bench.offset.upper < 2.3e-9 and bench.chip_edges <= 1
    edges = [edge for edge in bench.edges if edge.quantity == "current"]
    assert [edge.level for edge in edges] == pytest.approx(EDGES, rel=0.15)
    assert [edge.step.median for edge in edges] == pytest.approx(np.diff(GAINS), abs=0.003)
    v_norm = np.exp(np.mean([part.theta[0] for part in parts.values()]))
    assert fit.parameters["v_norm"].centre.median == pytest.approx(v_norm, rel=0.004)
    assert_covered(held(fit, parts))


def test_a_bench_column_tells_two_meters_apart():
    rng = np.random.default_rng(1)
    meters = {"left": Meter(3e-9, EDGES, GAINS), "right": Meter(-1e-9, 2 * EDGES, GAINS[::-1])}
    parts, tables = Population().draw(4, 4, rng), []
    for n, (key, part) in enumerate(parts.items()):
        name = list(meters)[n % 2]
        sweep = Sweep(VOLTS, meters[name].read(part.current(VOLTS), rng))
        tables.append(long_table({key: sweep}).assign(bench=name))
    fit = bayesgm.fit_family(pd.concat(tables), **QUICK)
    offsets = {bench.bench: bench.offset.median for bench in fit.benches}
    assert offsets == pytest.approx({"left": 3e-9, "right": -1e-9}, abs=1e-10)
    assert_covered(held(fit, parts))


def test_a_meter_for_each_chip_need_not_be_stated():
    _, parts, readings = simulate("A, one meter per chip", 5, 4, np.random.default_rng(2))
    fit = fitted(readings)
    assert fit.benches[0].sd_offset.lower > 3e-10
    assert_covered(held(fit, parts))


def test_flagging_a_hump_and_excluding_it_give_the_same_mismatch():
    _, parts, readings = simulate("B", 5, 4, np.random.default_rng(3))
    (outlier,) = ("/".join(key) for key, part in parts.items() if part.hump)
    flagged, excluded = fitted(readings), fitted(readings, exclude=outlier)
    assert [device.label for device in flagged.devices if device.flags] == [outlier]
    for current in (1e-8, 1e-6, 1e-3):
        one, other = (bayesgm.predict(fit, current).mismatch for fit in (flagged, excluded))
        assert (one.gm.median, one.v_gs.median) == pytest.approx(
            (other.gm.median, other.v_gs.median), rel=0.1
        )


@pytest.mark.parametrize("situation", ["C, resistance", "C, wander"])
@pytest.mark.slow
def test_the_mismatch_holds_at_both_ends(situation):
    inside = []
    for seed in range(4, 9):
        population, _, readings = simulate(situation, 5, 4, np.random.default_rng(seed))
        fit = fitted(readings, draws=1500)
        for current in (1e-6, fit.window[1]):
            found = bayesgm.predict(fit, current)
            assert found.mismatch_is_upper_limit
            inside.append(true_mismatch(population, current) in found.mismatch.gm)
    # Ten honest 95 % intervals miss at most once, in 91 % of cases.
    assert sum(inside) >= 9


def test_short_noisy_sweeps_do_not_bias_the_centre():
    _, parts, readings = simulate("E", 15, 4, np.random.default_rng(5))
    fit = fitted(readings)
    assert np.exp(CENTRE[0]) in fit.parameters["v_norm"].centre
    assert_covered(held(fit, parts))
