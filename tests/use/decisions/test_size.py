import json

import pytest
from simulated import QUICK

import bayesgm
from bayesgm import InputError
from bayesgm.support.remarks import Kind, of_kind


@pytest.fixture(scope="module")
def fit():
    table = bayesgm.simulate_conditions(chips=1, devices=1, output_curves=True)
    return bayesgm.fit_family(table[table.temperature.between(299, 301)], c_ox=8e-3, c_overlap=3e-10, **QUICK)


def test_the_size_gives_the_gm_at_the_efficiency_and_at_the_yield(fit):
    found = bayesgm.size(fit, 1e-4, gm_over_i=15, length=1e-6)
    again = bayesgm.predict(fit, found.current, width=found.width, length=1e-6)
    assert (again.gm.median / 1e-4, again.gm_over_i.median / 15) == pytest.approx((1, 1), rel=0.005)
    sure = bayesgm.size(fit, 1e-4, current=found.current, length=1e-6, gm_yield=0.99)
    assert sure.width > 1.03 * found.width and sure.prediction.gm_yield == pytest.approx(0.99, abs=0.005)
    assert not of_kind(found.flags, Kind.OUTSIDE_CONDITIONS)
    assert of_kind(bayesgm.size(fit, 1e-2, gm_over_i=15).flags, Kind.OUTSIDE_CONDITIONS)


def test_a_gain_gives_the_shortest_length(run, fit, tmp_path):
    fit.save(tmp_path)
    found = json.loads(
        run("size", tmp_path, "--gm", "100u", "--gm-over-i", 15, "--gain", 200, "--json").stdout
    )
    assert 198 < found["prediction"]["gain"]["median"] < 210 and 0.2e-6 < found["length"] < 2e-6
    assert found["prediction"]["gm"]["median"] / 1e-4 == pytest.approx(1, rel=0.005)
    assert len(bayesgm.plots.sizing(fit).axes) == 3


def test_sweeps_without_a_size_are_not_checked_against_a_fit_of_several(fit):
    with pytest.raises(InputError, match="states no width"):
        bayesgm.check(fit, bayesgm.simulate_family(chips=1, devices=1))


def test_a_part_of_one_size_is_put_in_parallel(example_fit):
    one = bayesgm.predict(example_fit, 1e-5)
    found = bayesgm.size(example_fit, 3.9 * one.gm.median, gm_over_i=one.gm_over_i.median)
    assert (found.width, found.multiplier) == (None, 4) and found.current == pytest.approx(3.85e-5, rel=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either"),
        ({"gm_over_i": 50}, "out of reach"),
        ({"current": 1e-7}, "out of reach"),
        ({"gm_over_i": 15, "gain": 1e5}, "gain of 100000 is out of reach"),
        ({"gm_over_i": 15, "gain": 50, "length": 1e-6}, "chooses the length"),
    ],
)
def test_what_no_size_gives_is_refused(fit, options, cause):
    with pytest.raises(InputError, match=cause):
        bayesgm.size(fit, 1e-4, **options)
