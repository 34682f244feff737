import json
from dataclasses import replace

import numpy as np
import pytest
from simulated import QUICK, TRUTH, family, forced_current, long_table

import bayesgm
from bayesgm import InputError, acm
from bayesgm.data.simulate import PARTS, draw_devices
from bayesgm.use.analysis.repeatability import nested_components

OHMS = 100


def true_gm(device, current):
    return 1 / (1 / acm.gm(current, device.v_norm, device.i_norm, device.m) + OHMS)


@pytest.fixture(scope="module")
def fit():
    """Forty chips behind a series resistance, which the model misfits."""
    devices, _ = family([3] * 40, seed=4)
    sweeps = {
        k: forced_current(device=replace(d, resistance=OHMS), seed=n)
        for n, (k, d) in enumerate(devices.items())
    }
    return bayesgm.fit_family(long_table(sweeps), **QUICK)


@pytest.fixture(scope="module")
def pairs():
    devices = draw_devices(PARTS["ald1106"], [2] * 1500, np.random.default_rng(9)).values()
    return [replace(device, resistance=OHMS) for device in devices]


@pytest.mark.parametrize("current", [1e-8, 1e-5, 1.5e-2])
def test_predictions_hold_fresh_devices_despite_the_misfit(fit, pairs, current):
    prediction = bayesgm.predict(fit, current)
    assert np.mean([true_gm(d, current) in prediction.gm for d in pairs]) > 0.9
    # Nor is the interval much wider than the measured devices' own scatter calls for.
    scatter = np.log([true_gm(d, current) for d in family([3] * 40, seed=4)[0].values()]).std()
    assert np.log(prediction.gm.upper / prediction.gm.lower) < 1.3 * 2 * 1.96 * scatter
    assert 0.88 < np.mean([d.voltage(np.array(current)) in prediction.v_gs for d in pairs]) < 0.995
    assert prediction.gm_over_i.median == pytest.approx(prediction.gm.median / current)
    # One take cannot tell a resistance from heat.
    assert [warning.kind for warning in prediction.warnings] == ["self_heating"] * (current > 1e-2)


def test_the_bias_current_gives_the_yield(fit, pairs):
    found = bayesgm.predict(fit, gm=2e-4, gm_yield=0.9)
    assert found.gm_yield == pytest.approx(0.9, abs=1e-3)
    assert np.mean([true_gm(d, found.current) >= 2e-4 for d in pairs]) == pytest.approx(0.9, abs=0.08)
    with pytest.raises(InputError, match="out of reach"):
        bayesgm.predict(fit, gm=1.0)


def test_mismatch_is_that_of_real_pairs(fit, pairs):
    mismatch = bayesgm.predict(fit, 1e-4).mismatch
    gm = np.log([true_gm(d, 1e-4) for d in pairs]).reshape(-1, 2)
    v = np.array([d.voltage(np.array(1e-4)) for d in pairs]).reshape(-1, 2)
    assert mismatch.gm.median == pytest.approx(np.diff(gm).std(), rel=0.2)
    assert mismatch.v_gs.median == pytest.approx(np.diff(v).std(), rel=0.2)
    assert mismatch.current.median == pytest.approx(np.diff(v).std() * true_gm(TRUTH, 1e-4) / 1e-4, rel=0.2)


def test_a_known_chip_is_predicted_more_sharply(fit):
    new, known = bayesgm.predict(fit, 1e-6).v_gs, bayesgm.predict(fit, 1e-6, chip="chip2").v_gs
    assert known.upper - known.lower < (new.upper - new.lower) / 5
    assert family([3] * 40, seed=4)[0]["chip2", "Q1"].v_ref in known


def test_monte_carlo_devices_are_correlated_and_agree_with_predict(fit):
    table = bayesgm.monte_carlo(fit, 5000, current=1e-4)
    assert np.corrcoef(np.log(table["i_norm"]), table["m"])[0, 1] > 0.3 and table["simulated"].all()
    assert table["gm"].median() == pytest.approx(bayesgm.predict(fit, 1e-4).gm.median, rel=3e-3)


def test_outside_the_window_there_is_a_warning(fit):
    prediction = bayesgm.predict(fit, 0.1)
    assert "outside the fitted window" in prediction.warnings[0]
    assert json.loads(json.dumps(prediction.to_dict())) == prediction.to_dict()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"current": -1e-6},
        {"current": np.nan},
        {"gm": 1e-4, "gm_yield": 95},
        {"current": 1e-6, "chip": "x"},
    ],
)
def test_bad_requests_are_refused(fit, options):
    with pytest.raises(InputError):
        bayesgm.predict(fit, **options)


def test_the_classical_split_of_a_published_example():
    """Davies's dyestuff yields, as analysed by Box and Tiao (1973): 1764.05 between batches, 2451.25 within."""
    batches = [
        [1545, 1440, 1440, 1520, 1580],
        [1540, 1555, 1490, 1560, 1495],
        [1595, 1550, 1605, 1510, 1560],
        [1445, 1440, 1595, 1465, 1545],
        [1595, 1630, 1515, 1635, 1625],
        [1520, 1455, 1450, 1480, 1445],
    ]
    found = nested_components(np.ravel(batches), np.repeat(np.arange(6), 5), np.tile(np.arange(5), 6))
    assert (found.chip, found.device) == pytest.approx((1764.05, 2451.25)) and np.isnan(found.take)


def test_the_classical_split_is_consistent_in_an_unbalanced_design():
    rng = np.random.default_rng(0)
    chip = np.repeat(np.arange(3000), rng.integers(1, 5, 3000))
    device = np.repeat(np.arange(len(chip)), rng.integers(1, 4, len(chip)))
    y = 2 * rng.standard_normal(3000)[chip[device]] + 1.5 * rng.standard_normal(len(chip))[device]
    found = nested_components(y + rng.standard_normal(len(y)), chip[device], device)
    assert (found.chip, found.device, found.take) == pytest.approx((4, 2.25, 1), rel=0.08)
