import json

import numpy as np
import pytest
from calibration import assert_covered
from scipy.signal import lfilter

from bayesgm.fit.conti.error_covariance import Whitener
from bayesgm.fit.conti.fit import fit_conti
from bayesgm.laws import modified_acm as acm
from bayesgm.support.errors import InputError

CURRENT = np.geomspace(1e-9, 1e-3, 60)
TRUTH = np.array([np.log(0.04), np.log(1.3e-6), 0.58])
START = {"ln_v_norm": np.log(0.06), "ln_i_norm": np.log(5e-6), "m": 0.5}


def acm_model(p):
    gm = acm.gm(CURRENT, np.exp(p[0]), np.exp(p[1]), p[2])
    return {"gm": (gm, gm[:, None] * acm.LAW.sensitivities(p, CURRENT)[:, :3])}


def simulated(rng, dice, *, spread=0.0, memory=0.0, noise=0.01):
    own = TRUTH + spread * rng.standard_normal((dice, 3)) * [0.01, 0.04, 0.005]
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((dice, 160)))[:, 100:]
    return {"gm": np.array([acm_model(p)["gm"][0] for p in own]) * (1 + noise * errors)}


def test_exact_data_give_the_truth():
    fit = fit_conti(acm_model, {"gm": acm_model(TRUTH)["gm"][0]}, START)
    assert fit.converged
    assert fit.values == pytest.approx(TRUTH, abs=1e-8)
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["dice"] == 1
    assert fit.summary().loc["m", "median"] == fit.values[2]


@pytest.mark.parametrize(
    ("dice", "spread", "memory", "covariance"),
    [(1, 0, 0, "diagonal"), (1, 0, 0.7, "diagonal"), (3, 1, 0.7, "diagonal"), (3, 1, 0.7, "full")],
)
def test_intervals_hold_the_simulated_truth(dice, spread, memory, covariance):
    rng = np.random.default_rng(1)
    held, scores = [], []
    for _ in range(30):
        data = simulated(rng, dice, spread=spread, memory=memory)
        fit = fit_conti(acm_model, data, START, covariance=covariance)
        assert fit.converged
        held += [true in estimate for true, estimate in zip(TRUTH, fit.estimates.values(), strict=True)]
        scores.append((fit.values - TRUTH) / np.sqrt(np.diag(fit.covariance)))
    assert_covered(held)
    assert np.std(scores) > 0.4


def test_many_dice_give_each_point_its_own_variance():
    sd = np.where(np.arange(60) % 2, 0.03, 0.003)
    fit = fit_conti(acm_model, simulated(np.random.default_rng(2), 1000, noise=sd), START)
    assert fit.error_sd["gm"] / fit.fitted["gm"] == pytest.approx(sd, rel=0.15)


def test_no_variance_collapses_with_three_dice():
    fit = fit_conti(acm_model, simulated(np.random.default_rng(3), 3), START)
    assert np.all(np.abs(np.log(fit.error_sd["gm"] / fit.fitted["gm"] / 0.01)) < np.log(2))


def test_copies_of_a_die_are_not_new_data():
    one = simulated(np.random.default_rng(4), 1, memory=0.9)
    single, copies = (fit_conti(acm_model, {"gm": np.tile(one["gm"], (n, 1))}, START) for n in (1, 20))
    assert copies.values == pytest.approx(single.values, abs=1e-4)
    assert np.diag(copies.covariance) == pytest.approx(np.diag(single.covariance), rel=0.05)


def test_four_channels_are_weighted_by_their_own_noise():
    rng = np.random.default_rng(5)
    slopes = {name: 1 + rng.random((80, 2)) for name in ("i_d", "gm", "gds", "gmb")}
    noise = {"i_d": 0.1, "gm": 0.001, "gds": 0.01, "gmb": 0.03}
    data = {name: a @ [1, 2] + noise[name] * rng.standard_normal((3, 80)) for name, a in slopes.items()}
    data["gmb"][:, :30] = data["gds"][0] = np.nan
    fit = fit_conti(lambda p: {name: (a @ p, a) for name, a in slopes.items()}, data, {"a": 0, "b": 0})
    assert fit.values == pytest.approx([1, 2], abs=5e-4)
    assert {name: np.nanmedian(sd) for name, sd in fit.error_sd.items()} == pytest.approx(noise, rel=0.25)
    assert np.isnan(fit.error_sd["gmb"][:30]).all()


def test_the_full_covariance_learns_a_pattern_of_error():
    rng = np.random.default_rng(6)
    pattern = 0.05 * np.sin(np.arange(60) / 7)
    misses = {"diagonal": [], "full": []}
    for _ in range(8):
        data = {"gm": simulated(rng, 8, noise=0.002)["gm"] * (1 + rng.standard_normal((8, 1)) * pattern)}
        for kind, found in misses.items():
            found.append(fit_conti(acm_model, data, START, covariance=kind).values - TRUTH)
    assert np.linalg.norm(misses["full"]) < 0.5 * np.linalg.norm(misses["diagonal"])


def test_the_low_rank_whitener_equals_the_dense_matrix():
    residuals = np.random.default_rng(7).standard_normal((5, 12))
    sample = np.cov(residuals.T, bias=True)
    dense = (sample + np.diag(np.diag(sample))) / 2 / 5
    root = Whitener(residuals, np.diag(sample), full=True)(np.eye(12))
    assert root.T @ root == pytest.approx(np.linalg.inv(dense))


def test_a_bound_and_an_undetermined_parameter_are_named():
    def padded(p):
        gm, slopes = acm_model(p)["gm"]
        return {"gm": (gm, np.column_stack([slopes, np.zeros(60)]))}

    data = simulated(np.random.default_rng(8), 3)
    fit = fit_conti(padded, data, START | {"idle": 1.0}, bounds={"m": (0.4, 0.55)})
    assert fit.at_bound == ("m",)
    assert [name for name, estimate in fit.estimates.items() if estimate is None] == ["idle"]
    assert len(fit.flags) == 2


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"g": CURRENT}, {}, "one or more of"),
        ({"gds": CURRENT}, {}, "must give 'gds'"),
        ({"gm": CURRENT, "i_d": CURRENT[1:]}, {}, "same shape"),
        ({"gm": CURRENT * np.nan}, {}, "empty"),
        ({"gm": CURRENT[:4]}, {}, "at least 6"),
        ({"gm": CURRENT}, {"covariance": "full"}, "three dice"),
        ({"gm": CURRENT}, {"bounds": {"m": (0.6, 1)}}, "within its bounds"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        fit_conti(acm_model, data, START, **options)
