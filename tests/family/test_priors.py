"""The priors of the spreads: the defaults, those that a user states, and those learnt from earlier fits."""

import json
from dataclasses import replace

import anova
import numpy as np
import pytest
from ekv_process import CENTRE, LEAST_CHIP_SD, LEAST_DEVICE_SD, Process, measure, operating_points
from scipy import stats
from simulated import QUICK

import bayesgm
from bayesgm import InputError, Priors
from bayesgm.data.conditions import Conditions
from bayesgm.family.priors import read_priors
from bayesgm.family.spread_priors import landmarks
from bayesgm.support.linalg import outer
from bayesgm.support.remarks import Kind, of_kind

PROCESS = Process(3 * LEAST_CHIP_SD, 3 * LEAST_DEVICE_SD)


def sweeps_of(process, chips, seed, sign=1):
    rng = np.random.default_rng(seed)
    readings = measure(process.devices(chips, 4, rng), rng)
    return {key: bayesgm.Sweep(sign * v, sign * i, simulated=True) for key, (v, i) in readings.items()}


def width(estimate):
    return estimate.upper - estimate.lower


@pytest.fixture(scope="module")
def earlier():
    return bayesgm.fit_family(sweeps_of(PROCESS, 12, 0), **QUICK)


def test_a_released_argument_puts_its_gamma_prior_in_force():
    assert Priors().on_parameters == () and replace(Priors(), m=0.5).on_parameters == ()
    assert Priors(chip_sd=[0.04, 0.2, 0.02, 0.06]).on_parameters == ("chip",)
    assert replace(Priors(), device_sd=(1, 1, 1, 1)).on_parameters == ("device",)
    assert len(Priors(sd_shape=2).on_parameters) == len(Priors(correlation=1).on_parameters) == 4
    small = Conditions(width=1e-7, length=1e-7)
    for priors in (Priors(), Priors(lot_sd=list(Priors.lot_sd)), Priors().for_geometry(small)):
        assert Priors(**json.loads(json.dumps(priors.to_dict()))) == priors


@pytest.mark.parametrize("wrong", [{"chip_spread": [1]}, {"on_parameters": "chip"}, {"earlier": {"fits": 1}}])
def test_wrong_priors_are_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Priors(**wrong)


def test_the_default_prior_has_the_stated_spreads_of_gm_and_v_gs(earlier):
    readouts = landmarks(earlier.details.basis, earlier.i_ref)
    for level, (gm, v_gs) in (("chip", Priors.chip_spread), ("device", Priors.device_spread)):
        sds = earlier.spread_prior(level).sds(readouts)
        weak, moderate, strong, voltage = np.median(sds, axis=0)
        assert 0.4 * gm < weak < moderate < strong < 1.6 * gm and v_gs < voltage < 1.3 * v_gs
        assert np.mean(sds[:, -1] > 10 * v_gs) > 0.008
    stated = replace(earlier, priors=Priors(chip_sd=(0.01, 0.02, 0.03, 0.04))).spread_prior("chip")
    assert stated.sds(np.eye(4)).mean(axis=0) == pytest.approx([0.01, 0.02, 0.03, 0.04], rel=0.04)


def test_an_earlier_fit_sharpens_the_spreads_and_leaves_the_centre(earlier, tmp_path):
    moved = {key: replace(sweep, v_gs=sweep.v_gs + 0.2) for key, sweep in sweeps_of(PROCESS, 3, 1).items()}
    alone, taught = (bayesgm.fit_family(moved, priors=priors, **QUICK) for priors in (None, [earlier]))
    assert width(taught.parameters["v_ref"].sd_chip) < 0.7 * width(alone.parameters["v_ref"].sd_chip)
    assert PROCESS.chip_sd[0] in taught.parameters["v_ref"].sd_chip
    assert (
        operating_points(CENTRE[None], np.array([1e-6]))[0, 0, 1] + 0.2 in bayesgm.predict(taught, 1e-6).v_gs
    )
    assert of_kind(taught.notes, Kind.EARLIER_PRIORS) and not of_kind(taught.notes, Kind.PRIOR_CONFLICT)
    taught.save(tmp_path)
    assert bayesgm.load(tmp_path).priors == taught.priors
    (tmp_path / "priors.json").write_text(json.dumps(taught.to_dict()["priors"]))
    assert read_priors(tmp_path / "priors.json") == taught.priors


def test_a_learnt_prior_gives_way_to_a_wider_process(earlier):
    wider = PROCESS.widened(6)
    fit = bayesgm.fit_family(sweeps_of(wider, 3, 2), priors=earlier, **QUICK)
    assert of_kind(fit.notes, Kind.PRIOR_CONFLICT)
    assert wider.chip_sd[0] in fit.parameters["v_ref"].sd_chip
    assert wider.device_sd[0] in fit.parameters["v_ref"].sd_device


def test_an_earlier_fit_that_does_not_suit_is_refused(earlier):
    again = dict(list(sweeps_of(PROCESS, 12, 0).items())[:2])
    with pytest.raises(InputError, match="already contains the sweep of chip1/Q1"):
        bayesgm.fit_family(again, priors=earlier, i_min=1e-7)
    with pytest.raises(InputError, match=r"of an nMOS.*a pMOS"):
        bayesgm.fit_family(sweeps_of(PROCESS, 1, 3, sign=-1), priors=earlier)
    with pytest.raises(InputError, match="law modified-acm"):
        bayesgm.fit_family(again, priors=earlier, law="ekv")
    with pytest.raises(InputError, match="priors is a str"):
        bayesgm.fit_family(again, priors=["results"])


def test_the_command_takes_earlier_fits_beside_a_file(earlier, example_results, run, tmp_path):
    earlier.save(tmp_path / "earlier")
    (tmp_path / "own.toml").write_text("m = 0.55")
    run("example", tmp_path / "new", "--no-output-curves", "--seed", 5, "--chips", 2)
    given = [tmp_path / "earlier", example_results[0] / "posterior.nc", tmp_path / "own.toml"]
    words = [
        "fit-family",
        tmp_path / "new",
        "--draws",
        500,
        *(w for path in given for w in ("--priors", path)),
    ]
    assert run(*words, "--out", tmp_path / "earlier").exit_code == 2
    run(*words, "--out", tmp_path / "out")
    priors = bayesgm.load(tmp_path / "out").priors
    assert priors.m == 0.55 and len(priors.earlier.fits) == 2


def test_the_baseline_of_the_study_has_its_stated_coverage():
    rng, held = np.random.default_rng(0), []
    for _ in range(1500):
        new, pair = anova.intervals(list(rng.normal(0, 1, (6, 1)) + rng.normal(0, 1, (6, 4))))
        held.append([anova.coverage(new, rng.normal(0, 2**0.5, 50)), anova.coverage(pair[1:], 2**0.5)])
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.015)
    assert anova.interval_score((0, 1), np.array([0.5, 1.5])) == 11


def test_the_order_of_the_axes_does_not_change_a_prior(earlier):
    prior = replace(earlier.spread_prior("chip"), own_doubt=np.array([0.2, 0.5, 1, 1.5]))
    one, other = (
        outer(each.draw(20_000, np.random.default_rng(seed))).reshape(-1, 16)
        for seed, each in enumerate((prior, prior.reordered(np.array([3, 0, 2, 1]))))
    )
    assert stats.ks_2samp(one, other).pvalue.min() > 0.001


def test_a_lot_with_a_vague_spread_is_sampled_with_long_steps():
    rng = np.random.default_rng(1)
    process = Process.draw(rng)
    readings = measure(process.devices(100, 4, rng), rng)
    fit = bayesgm.fit_family({key: bayesgm.Sweep(*own) for key, own in readings.items()}, seed=1)
    assert fit.trusted and fit.provenance["sampler"]["target_accept"] < 0.99
    v_gs = operating_points(process.devices(20_000, 1, rng)[:, 0], np.array([1e-5]))[:, 0, 1]
    new = bayesgm.predict(fit, 1e-5).v_gs
    assert np.mean((new.lower < v_gs) & (v_gs < new.upper)) == pytest.approx(0.95, abs=0.03)
