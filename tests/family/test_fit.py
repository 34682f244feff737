import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from calibration import assert_covered
from faulty_bench import Transistor
from simulated import PART, QUICK, TRUTH, ekv_sweep, family, forced_current, forced_voltage, long_table

import bayesgm
from bayesgm import InputError, Priors, Sweep
from bayesgm.data.simulate import PARTS, Device
from bayesgm.laws.modified_acm import GM_NAMES
from bayesgm.use.analysis.repeatability import take_to_take


def fitted(sweeps, **options):
    return bayesgm.fit_family(long_table(sweeps), **QUICK | options)


def flags(fit):
    return {device.label: "; ".join(device.flags) for device in fit.devices if device.flags}


@pytest.mark.slow
def test_the_thesis_families_are_recovered_without_divergences():
    centres, spreads, each = [], [], []
    for seed, part in enumerate(PARTS.values()):
        devices, sweeps = family([4, 4, 4], part, seed)
        fit = fitted(sweeps, draws=None, tune=500)
        assert fit.trusted and fit.diagnostics.divergences == 0 and fit.diagnostics.ess_bulk_min > 1000
        for k, name in enumerate(GM_NAMES):
            found = fit.parameters[name]
            centres.append(getattr(part.centre, name) in found.centre)
            spreads += [part.spreads()[0][k] in found.sd_chip, part.spreads()[1][k] in found.sd_device]
            each += [
                getattr(d, name) in e[name]
                for d, e in zip(devices.values(), fit.device_estimates, strict=True)
            ]
    assert sum(centres) >= 10 and sum(spreads) >= 20
    assert_covered(each)


def test_a_shared_misfit_is_not_variation_between_chips():
    plans = [(1e-4, 60), (1e-3, 200), (1e-2, 120), (3e-4, 90), (1e-2, 154)]
    sweeps = {
        (f"c{c}", f"d{d}"): forced_current(np.geomspace(2e-9, *plan), replace(TRUTH, resistance=100), [c, d])
        for c, plan in enumerate(plans)
        for d in range(3)
    }
    fit = fitted(sweeps)
    assert np.std([sweep.unpooled[2] for sweep in fit.sweeps]) > 0.005
    assert fit.parameters["m"].sd_chip.upper < 0.002


@pytest.mark.parametrize("ohms", [20, 300])
def test_the_noise_of_dense_sweeps_is_not_taken_for_a_leak(ohms):
    current, device = np.geomspace(2e-9, 1e-2, 400), replace(TRUTH, resistance=ohms)
    fit = fitted({(f"c{n // 3}", f"d{n % 3}"): forced_current(current, device, n) for n in range(12)})
    truth = Transistor(np.array([*np.log([TRUTH.v_norm, TRUTH.i_norm]), TRUTH.m, TRUTH.v_ref]), ohms)
    assert abs(fit.benches[0].leak.median) < 3e-10
    assert fit.parameters["m"].centre.median == pytest.approx(truth.best_fit(fit.window, 1e-6)[2], abs=0.002)


def test_another_device_model_biases_neither_a_family_nor_one_device():
    sweeps, (v_norm, _, _) = (
        {(f"c{n // 4}", f"d{n % 4}"): ekv_sweep(n)[0] for n in range(16)},
        ekv_sweep(0)[1],
    )
    for estimates in (
        [fitted(sweeps).parameters["v_norm"].centre],
        [bayesgm.fit_mle(s).v_norm for s in sweeps.values()],
    ):
        # In SDs. A misfit that is taken to bend within a decade gives 1.5 to 2.
        assert abs(np.mean([3.92 * (e.median - v_norm) / (e.upper - e.lower) for e in estimates])) < 1.1


def test_a_chip_in_another_unit_is_not_trusted():
    sweeps = {
        key: replace(sweep, i_d=sweep.i_d * (1000 if key[0] == "chip2" else 1))
        for key, sweep in family([2, 2, 2])[1].items()
    }
    assert any(
        re.match(r"I_norm is 1\S+ µA for chip[13]/Q. but 1\S+ mA for chip2/", p)
        for p in fitted(sweeps).problems
    )


def test_devices_of_several_sizes_are_modelled_from_the_files_alone(run, tmp_path):
    run("example", tmp_path, "--chips", 2, "--devices", 1)
    for chip, width in (("chip1", 10), ("chip2", 12)):
        file = tmp_path / chip / "Q1.csv"
        file.write_text(f"# W = {width} um\n{file.read_text()}")
    assert any("models W from 10 µm to 12 µm" in note for note in bayesgm.fit_family(tmp_path, **QUICK).notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bayesgm.fit_family("data", i_max="1mA"), "i_max is '1mA'"),
        (lambda: bayesgm.fit_family("data", i_ref="1u"), "i_ref is '1u'"),
        (lambda: bayesgm.fit_family("data", imax=1e-3), "no option 'imax'"),
        (lambda: bayesgm.predict("results", 1e-5), r"load\(folder\)"),
        (lambda: bayesgm.monte_carlo("results"), "not a str"),
        (lambda: bayesgm.tables("results"), "not a str"),
        (lambda: bayesgm.plots.gm(bayesgm.fit_mle(forced_current())), "takes a FamilyFit, not a MleFit"),
        (lambda: bayesgm.extract({}, width="10u"), "width is '10u'"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_one_chip_leaves_other_chips_open():
    fit = fitted(family([4])[1])
    m = fit.to_dict()["parameters"]["m"]
    assert m["sd_chip"] is None and m["new_device"] is None and m["sd_device"]["upper"] < 0.02
    assert any("one chip" in note for note in fit.notes)
    assert "prior alone" in bayesgm.predict(fit, 1e-5).warnings[0]


def test_one_device_a_chip_gives_only_the_total():
    fit = fitted(family([1] * 12)[1])
    m = fit.parameters["m"]
    assert m.sd_chip is None and m.sd_device is None and PART.sd[2] in m.sd_total and TRUTH.m in m.new_device
    assert bayesgm.predict(fit, 1e-5).mismatch is None
    with pytest.raises(InputError, match="not identified"):
        bayesgm.predict(fit, 1e-5, chip="chip1")


def test_an_unbalanced_mixed_family_with_bad_sweeps():
    devices, sweeps = family([1, 5, 2, 4])
    sweeps["chip2", "Q1"] = Sweep(*forced_voltage(device=devices["chip2", "Q1"]))
    sweeps["chip2", "Q2"] = forced_current(np.geomspace(1e-9, 5e-8, 30), devices["chip2", "Q2"])
    sweeps["chip4", "Q1"] = forced_current(device=replace(devices["chip4", "Q1"], v_ref=0.3))
    sweeps["chip4", "Q5"] = sweeps["chip3", "Q1"]
    sweeps["chip5", "Q1"] = Sweep(np.linspace(0.1, 5, 50), np.linspace(0.1, 5, 50) / 1e3)
    fit = fitted(sweeps, exclude="chip2/Q5")
    found = flags(fit)
    assert set(found) == {"chip2/Q2", "chip2/Q5", "chip4/Q1", "chip4/Q5", "chip5/Q1"}
    assert "copy of chip3/Q1" in found["chip4/Q5"] and "not a transistor" in found["chip5/Q1"]
    assert "excluded" in found["chip2/Q5"] and "unusual: V_GS" in found["chip4/Q1"]
    by_label = {f"{d['chip']}/{d['device']}": d for d in fit.to_dict()["devices"]}
    assert by_label["chip4/Q1"]["v_ref"]["median"] == pytest.approx(0.3, abs=1e-3)
    assert by_label["chip5/Q1"]["m"] is None and fit.chips == ("chip1", "chip2", "chip3", "chip4")
    # The outlier does not widen the ordinary spread, and the short sweep borrows m from its chip.
    assert fit.parameters["v_ref"].sd_device.upper < 0.005
    assert by_label["chip2/Q2"]["m"]["median"] == pytest.approx(devices["chip2", "Q2"].m, abs=0.008)


def test_takes_count_as_one_device():
    devices, _ = family([3, 3, 3])
    rng = np.random.default_rng(0)
    sweeps = {
        (*key, take): forced_current(
            device=replace(d, v_ref=d.v_ref + 1e-3 * rng.standard_normal()), seed=[n, take]
        )
        for n, (key, d) in enumerate(devices.items())
        for take in (1, 2, 3)
    }
    fit = fitted(sweeps)
    sds, freedom = take_to_take(fit)
    assert fit.posterior.sizes["device"] == 9 and freedom == 18 and 1e-3 in sds["v_ref"]
    # Drift between takes widens a device's interval far beyond one sweep's noise.
    assert (
        sum(d.v_ref in e["v_ref"] for d, e in zip(devices.values(), fit.device_estimates, strict=True)) >= 7
    )
    assert "take to take" in set(bayesgm.tables(fit)["variance"]["source"])


def test_a_take_that_was_cut_short_changes_little():
    devices, whole = family([4, 4, 4])
    sweeps = {(*key, 2): sweep for key, sweep in whole.items()}
    before = fitted(sweeps).parameters["m"].sd_device
    sweeps["chip1", "Q1", 1] = forced_current(PART.currents()[:15], devices["chip1", "Q1"], seed=99)
    after = fitted(sweeps)
    assert after.parameters["m"].sd_device.median == pytest.approx(before.median, rel=0.1) and not flags(
        after
    )


@pytest.mark.parametrize(
    ("centre", "low", "high"),
    [(Device(0.004, 2e-9, 0.55, 0.8), 1e-12, 1e-5), (Device(0.05, 2e-3, 0.7, 0.1), 1e-6, 0.5)],
    ids=["cryogenic", "milliamps"],
)
def test_the_default_priors_serve_any_process(centre, low, high):
    devices, _ = family([3] * 5, replace(PART, centre=centre))
    fit = fitted(
        {k: forced_current(np.geomspace(low, high, 100), d, n) for n, (k, d) in enumerate(devices.items())}
    )
    for name in GM_NAMES:
        assert fit.parameters[name].centre.median == pytest.approx(getattr(centre, name), rel=0.06)


def test_priors_can_be_changed():
    fit = fitted(family([2, 2])[1], priors=Priors(m=0.57, centre_sd=(1, 1, 1e-4, 1)))
    assert fit.parameters["m"].centre.median == pytest.approx(0.57, abs=2e-4)


def test_sweeps_that_never_bend_are_not_trusted():
    devices, _ = family([2, 2, 2])
    sweeps = {
        k: forced_current(np.geomspace(1e-10, 2e-8, 40), d, n) for n, (k, d) in enumerate(devices.items())
    }
    with pytest.warns(UserWarning, match="not to be trusted"):
        fit = fitted(sweeps)
    assert not fit.trusted and any("weak inversion" in problem for problem in fit.problems)


def test_the_answer_depends_on_the_seed_alone():
    sweeps = family([2, 2, 2])[1]
    plain = fitted(sweeps).to_dict()
    with ThreadPoolExecutor(2) as threads:
        assert fitted(sweeps, executor=threads).to_dict() == plain
    assert fitted(sweeps, seed=2).to_dict()["parameters"] != plain["parameters"]


@pytest.mark.slow
def test_a_large_lot_runs_from_a_script_without_a_main_guard(tmp_path):
    (tmp_path / "lot.py").write_text(
        "import bayesgm\nprint('started')\n"
        "fit = bayesgm.fit_family(bayesgm.simulate_family(chips=50), seed=1, draws=100, tune=150)\n"
        "print(bayesgm.write_report(fit, 'out').stat().st_size, fit.parameters['m'].sd_total.median)\n"
    )
    done = subprocess.run(
        [sys.executable, "lot.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    started, size, spread = done.stdout.split()
    assert started == "started" and int(size) < 5e6 and float(spread) == pytest.approx(PART.sd[2], rel=0.3)
    assert "of 200 rows" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": ["chip9/Q1"]}, "no 'chip9/Q1' to exclude"),
        ({"exclude": ["chip1", "chip2/Q1"]}, "1 usable device"),
        ({"i_ref": 1.0}, "outside the sweeps' window"),
        ({"i_min": 1.0}, "0 usable devices"),
        ({"seed": -1}, "whole number"),
        ({"family": "other"}, "no family 'other'"),
        ({"priors": {"m": 0.5}}, "bayesgm.Priors"),
        ({"chains": 2}, "chains"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fitted(family([2, 2])[1], **options)


def test_one_call_is_one_family():
    both = pd.concat([bayesgm.simulate_family(part, chips=2, devices=2) for part in ("ald1106", "ald1107")])
    with pytest.raises(InputError, match="several families"):
        bayesgm.fit_family(both)
    assert (
        bayesgm.fit_family(both, family="simulated-ald1107", **QUICK).parameters["i_norm"].centre.median
        < 6e-7
    )


def test_a_take_of_another_device_is_left_out():
    devices, _ = family([3, 3, 3])
    sweeps = {
        (*k, t): forced_current(device=d, seed=[n, t])
        for n, (k, d) in enumerate(devices.items())
        for t in (1, 2)
    }
    sweeps["chip2", "Q2", 1] = forced_current(device=Device(0.05, 2e-6, 0.6, 0.7))
    sweeps["chip3", "Q1", 1] = forced_current(device=replace(devices["chip3", "Q1"], resistance=20))
    fit = fitted(sweeps)
    assert list(flags(fit)) == ["chip2/Q2"] and "from the device's other takes" in flags(fit)["chip2/Q2"]
    assert fit.device_estimates[4]["v_norm"].median == pytest.approx(devices["chip2", "Q2"].v_norm, rel=5e-3)


def test_a_stronger_outlier_does_not_lower_the_yield():
    devices, sweeps = family([4] * 6)
    before = bayesgm.predict(fitted(sweeps), gm=2e-4, gm_yield=0.98).current
    sweeps["chip1", "Q1"] = forced_current(device=replace(devices["chip1", "Q1"], i_norm=1.3e-5))
    assert bayesgm.predict(fitted(sweeps), gm=2e-4, gm_yield=0.98).current == pytest.approx(before, rel=0.05)


def test_coarse_look_alikes_stay_in():
    current = np.geomspace(1e-9, 1e-3, 19)
    same = Sweep(np.round(TRUTH.voltage(current), 2), current)
    fit = fitted({("a", "1"): same, ("a", "2"): same, ("b", "1"): forced_current(current)})
    assert all(device.used for device in fit.devices) and "may be a copy of a/1" in flags(fit)["a/2"]


def test_ranges_that_hardly_overlap_are_not_trusted():
    grids = np.geomspace(1e-10, 2e-6, 50), np.geomspace(1e-6, 3e-3, 50)
    fit = fitted(
        {k: forced_current(grids[n // 2 % 2], d, n) for n, (k, d) in enumerate(family([2] * 4)[0].items())}
    )
    assert any("No sweep spans" in problem for problem in fit.problems)


def test_data_that_no_sampling_can_mend_are_sampled_once():
    v, steps = np.linspace(0, 3, 61), []
    sweeps = {
        (f"chip{c}", f"Q{d}"): bayesgm.Sweep(v, 1e-4 * np.maximum(v - 0.7 - 0.01 * c - 0.003 * d, 0) ** 2)
        for c in range(3)
        for d in range(3)
    }
    fit = bayesgm.fit_family(sweeps, seed=1, progress=lambda step, done, _: done or steps.append(step))
    assert fit.problems[0].kind == "not_identified" and "--tune" not in " ".join(fit.problems)
    assert [step for step in steps if step.startswith(("Sampling", "Extending"))] == ["Sampling"]


def test_chains_that_just_miss_the_limit_are_extended(monkeypatch):
    from bayesgm.mixed.sampler import nutpie_bridge
    from bayesgm.mixed.sampler.effort import Effort

    asked, sample = [], nutpie_bridge.sample
    monkeypatch.setattr(
        nutpie_bridge, "sample", lambda *given: asked.append(given[1].draws) or sample(*given)
    )
    monkeypatch.setattr(
        Effort, "after", lambda self, *_, **__: replace(self, thin=2) if self.thin == 1 else None
    )
    fit = bayesgm.fit_family(bayesgm.simulate_family(chips=6), seed=1, draws=400)
    assert set(asked) == {400} and len(asked) > 1 and fit.provenance["sampler"]["thin"] == 2
    assert fit.posterior.sizes["draw"] == 400 and fit.diagnostics.r_hat_max < 1.02


def test_coarse_draws_keep_their_spread_and_that_of_their_differences():
    from bayesgm.family.draws import coarsened

    rng = np.random.default_rng(0)
    draws = (0.5 + 1e-3 * rng.standard_normal((1000, 1)) + 2e-5 * rng.standard_normal((1000, 6))).astype(
        np.float32
    )
    coarse = coarsened(draws)
    assert np.diff(coarse).std(axis=0) == pytest.approx(np.diff(draws).std(axis=0), rel=0.005)
    assert len(np.unique(coarse)) < len(np.unique(draws)) and coarse.dtype == draws.dtype


def test_sampling_shows_how_far_it_is(monkeypatch):
    monkeypatch.setattr("bayesgm.mixed.sampler.nutpie_bridge._SECONDS_A_REPORT", 0.05)
    heard = []
    bayesgm.fit_family(bayesgm.simulate_family(), seed=1, progress=lambda *words: heard.append(words))
    done, totals = zip(*(words[1:] for words in heard if words[0] == "Sampling"), strict=True)
    assert set(totals) == {4 * 2500} and list(done) == sorted(done) and 0 < done[-1] <= totals[0]
