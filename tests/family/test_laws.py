"""Every law goes through fitting, saving, predicting, exporting and reporting."""

import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from calibration import assert_covered
from simulated import QUICK, family

import bayesgm
import bayesgm.laws
from bayesgm.laws.catalogue import laws
from bayesgm.use.analysis.law_comparison import exponent_draws, held_out_errors

NAMES = {"acm": ["v_norm", "i_norm", "m", "v_ref"], "ekv": ["kappa", "i_s", "v_th"]}
# (ln kappa, ln I_S, V_th), and their SDs.
CENTRE, CHIP_SD, DEVICE_SD = np.array(
    [[np.log(0.7), np.log(2e-6), 0.55], [0.01, 0.05, 0.02], [0.003, 0.02, 0.002]]
)
KELVINS = 350.0


def ekv_sweep(values, rng):
    """By the EKV model's closed form, in saturation."""
    current, slope = np.geomspace(1e-9, 1e-3, 61), 8.617333e-5 * KELVINS / np.exp(values[0])
    flowing = current * np.exp(rng.normal(0, 0.002, len(current)))
    v_gs = values[2] + 2 * slope * np.log(np.expm1(np.sqrt(flowing / np.exp(values[1]))))
    return bayesgm.Sweep(
        v_gs + rng.normal(0, 1e-4, len(current)), current, temperature=KELVINS, simulated=True
    )


@pytest.fixture(scope="module")
def ekv_family():
    rng = np.random.default_rng(0)
    chips = CENTRE + CHIP_SD * rng.standard_normal((8, 3))
    truth = {
        (f"c{c}", f"d{d}"): chips[c] + DEVICE_SD * rng.standard_normal(3) for c in range(8) for d in range(3)
    }
    return truth, bayesgm.fit_family(
        {key: ekv_sweep(own, rng) for key, own in truth.items()}, law="ekv", **QUICK
    )


def test_ekv_parameters_become_family_distributions(ekv_family):
    (truth, fit), inside = ekv_family, []
    assert fit.trusted and fit.law == "ekv" and list(fit.parameters) == NAMES["ekv"]
    for k, (name, found) in enumerate(fit.parameters.items()):
        natural = np.exp if k < 2 else float
        assert natural(CENTRE[k]) in found.centre
        assert CHIP_SD[k] in found.sd_chip and DEVICE_SD[k] in found.sd_device
        own = [natural(values[k]) for values in truth.values()]
        inside.append([true in each[name] for true, each in zip(own, fit.device_estimates, strict=True)])
        assert np.mean(inside[-1]) > 0.85
        sweeps = [device["sweeps"][0][name]["median"] for device in fit.to_dict()["devices"]]
        assert sweeps == pytest.approx(own, rel=0.005)
    assert_covered(inside)


def test_the_comparison_finds_the_law_that_made_the_data(ekv_family, example_fit):
    assert held_out_errors(ekv_family[1]).excess("ekv").upper < 0
    found = held_out_errors(example_fit)
    assert found.excess("acm").lower > 0 and found.excess("ekv").lower > 0


@pytest.mark.parametrize("law", NAMES)
def test_a_law_goes_through_every_command(law, run, example_results, example_fit, tmp_path):
    out = tmp_path / "results"
    assert (
        run(
            "fit-family", example_results[0].parent / "data", "--out", out, "--law", law, "--seed", 1
        ).exit_code
        == 0
    )
    fit, (stored,) = bayesgm.load(out), json.loads((out / "summary.json").read_text())["families"].values()
    assert stored == fit.to_dict() and stored["law"] == law and list(stored["parameters"]) == NAMES[law]
    assert set(NAMES[law]) < set(stored["devices"][0]) and fit.window == example_fit.window
    if law == "acm":
        assert fit.parameters["m"].centre == bayesgm.Estimate(0.5, 0.5, 0.5)

    # The example has m = 0.58, so either bare law misses it by over 10 %. The misfit makes up for that.
    for current in np.geomspace(*fit.window, 9):
        ours, theirs = bayesgm.predict(fit, current), bayesgm.predict(example_fit, current)
        assert ours.gm.median == pytest.approx(theirs.gm.median, rel=0.01)
        assert ours.mismatch.v_gs.median == pytest.approx(theirs.mismatch.v_gs.median, rel=0.3)
    assert np.median(exponent_draws(fit)) == pytest.approx(
        example_fit.parameters["m"].centre.median, abs=0.002
    )

    for _ in range(2):
        assert run("predict", out, "--csv", tmp_path / "devices.csv").exit_code == 0
    assert list(pd.read_csv(tmp_path / "devices.csv"))[: len(NAMES[law])] == NAMES[law]
    exported = json.loads(run("export", out, "--out", tmp_path / "part.lib", "--json").stdout)
    assert exported["trusted"] and fit.reported.law.title in (tmp_path / "part.lib").read_text(
        encoding="utf-8"
    )
    assert fit.reported.law.formula in (out / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(out / "tables" / "laws.csv")["law"][0] == law


def test_ekv_across_conditions_keeps_its_parameters_in_their_own_terms(tmp_path):
    rng, kelvins = np.random.default_rng(0), (250.0, 300.0, 380.0)
    sweeps = {}
    for chip, device in np.ndindex(3, 2):
        kappa, i_s, v_th = CENTRE + DEVICE_SD * rng.standard_normal(3)
        for t in kelvins:
            own = [kappa + np.log(KELVINS / t), i_s + 0.5 * np.log(t / 300), v_th - 1.5e-3 * (t - 300)]
            sweeps.setdefault((f"c{chip}", f"d{device}"), []).append(
                replace(ekv_sweep(own, rng), temperature=t)
            )
    fit = bayesgm.fit_family(sweeps, law="ekv", **QUICK)
    slopes = fit.trends.temperature.slope
    assert [slopes[name].median for name in NAMES["ekv"]] == pytest.approx(
        [0, 0.5, -1.5e-3], rel=0.02, abs=0.005
    )
    assert slopes["v_th"].median == pytest.approx(-1.5e-3, rel=0.01)
    hot = fit.at(temperature=350, multiplier=4).parameters
    assert 0.7 in hot["kappa"].centre and 0.55 - 0.075 in hot["v_th"].centre
    assert 4 * 2e-6 * (350 / 300) ** 0.5 in hot["i_s"].centre
    assert bayesgm.write_report(fit, tmp_path).exists() and bayesgm.export(fit, tmp_path / "part.lib").trusted
    assert (
        bayesgm.cross_validate(fit, refit=False).gm_coverage > 0.9 and "log_likelihood" in fit.with_checks()
    )


FOURTH = """
import numpy as np

from .law import FittedParameter, Law


class PowerLaw(Law):
    name, title, formula = "power", "power law", "g_m = I / (V_norm (1 + I/I_norm)^p)"
    shape = (FittedParameter(name="p", label="p", usual=0.5, bounds=(0.1, 1.5)),)

    def log_falloff(self, level, *shape):
        return shape[0] * np.log1p(level)


LAW = PowerLaw()
"""


def test_a_fourth_law_is_one_file(tmp_path, monkeypatch, request):
    (tmp_path / "power.py").write_text(FOURTH)
    monkeypatch.setattr(bayesgm.laws, "__path__", [*bayesgm.laws.__path__, str(tmp_path)])
    request.addfinalizer(lambda: (laws.cache_clear(), sys.modules.pop("bayesgm.laws.power")))
    laws.cache_clear()
    sweeps = family([3, 3, 3])[1]
    bayesgm.fit_family(sweeps, law="power", **QUICK).save(tmp_path / "out")
    fit, usual = bayesgm.load(tmp_path / "out"), bayesgm.fit_family(sweeps, **QUICK)
    assert list(fit.parameters) == ["v_norm", "i_norm", "p", "v_ref"]
    assert bayesgm.predict(fit, 1e-5).gm.median == pytest.approx(
        bayesgm.predict(usual, 1e-5).gm.median, rel=0.01
    )
    assert "power law" in bayesgm.write_report(fit, tmp_path / "out").read_text(encoding="utf-8")
    assert bayesgm.export(fit, tmp_path / "part.lib").trusted


@pytest.mark.slow
def test_the_three_laws_predict_measured_chips_alike(shared):
    fits = [bayesgm.fit_family(shared / "data" / "ald1106", law=law, **QUICK) for law in laws()]
    gm = [[bayesgm.predict(fit, at).gm for at in np.geomspace(*fit.window, 12)] for fit in fits]
    medians, reach = np.log([[(each.median, each.upper / each.median) for each in own] for own in gm]).T
    apart = np.ptp(medians, axis=1)
    # The laws weigh these very unequal chips a little differently, most of all where few of them reach.
    assert all(fit.trusted for fit in fits) and np.all((apart < reach.min(axis=1) / 4)[1:-1])
    assert np.median(apart) < 0.01 and apart.max() < 0.03


@pytest.mark.slow
def test_a_new_chip_has_the_bend_that_all_measured_chips_share(shared):
    fit = bayesgm.fit_family(shared / "data" / "ald1107", law="acm", **QUICK)
    measured = [bayesgm.predict(fit, 1.5e-3, device=each.label).gm.median for each in fit.used_devices]
    assert fit.trusted and bayesgm.predict(fit, 1.5e-3).gm.median == pytest.approx(np.mean(measured), rel=0.1)
