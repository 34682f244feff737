"""Families across temperature, size, body bias and wafers, from a simulator that does not follow our model."""

import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import varied_process as process
from simulated import QUICK, family, forced_current
from varied_process import Transistor

import bayesgm
from bayesgm import InputError, Sweep

SIZES = ((0.5e-6, 0.2e-6), (2e-6, 0.6e-6), (8e-6, 2e-6), (0.5e-6, 2e-6))


def simulated(seed=0, **design):
    return process.as_sweeps(process.simulate(np.random.default_rng(seed), **design), Sweep)


def kinds(remarks):
    return {remark.kind for remark in remarks}


@pytest.fixture(scope="module")
def fit():
    return bayesgm.fit_family(
        simulated(chips=3, siblings=2, sizes=SIZES, temperatures=(233.0, 300.0, 398.0)), **QUICK
    )


def test_what_varies_is_modelled_and_named(fit):
    found = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert fit.trusted and found == fit.to_dict() and len(found["devices"]) == 24
    assert (
        found["conditions"]["varying"] == ["temperature", "width", "length"]
        and not found["conditions"]["confounded"]
    )
    assert [found["conditions"][name] for name in ("temperature", "width", "length")] == [300, 2e-6, 0.6e-6]
    assert process.A_VT in fit.trends.pelgrom.a_vt and found["pelgrom"]["a_vt"]["upper"] < 2 * process.A_VT
    assert found["temperature"]["slope"]["v_norm"]["median"] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("device", [Transistor(0.5e-6, 0.2e-6, 358.0), Transistor(8e-6, 2e-6, 250.0)])
def test_a_measured_size_is_predicted_between_the_temperatures(fit, device):
    current = 1e-6 * device.width / device.length
    found = bayesgm.predict(
        fit, current, temperature=device.temperature, width=device.width, length=device.length
    )
    assert device.gm(current) in found.gm and found.gm.median == pytest.approx(device.gm(current), rel=0.03)
    assert device.curve()(np.log(current)) in found.v_gs and "outside_conditions" not in kinds(found.warnings)
    pair = np.sqrt(2) * device.spread(lambda each: each.curve()(np.log(current)), device.mismatch)
    assert pair in found.mismatch.v_gs


def test_each_sweep_and_device_is_given_at_its_own_size(fit):
    device = fit.to_dict()["devices"][0]
    scale = fit.design.current_ratio(fit.devices[0].conditions)
    for sweep in (device, *device["sweeps"]):
        typical = Transistor(*SIZES[0], sweep["conditions"]["temperature"])
        truth = np.exp(typical.best_fit(scale * np.array(fit.window), scale * fit.i_ref)[:2])
        assert [sweep[name]["median"] for name in ("v_norm", "i_norm")] == pytest.approx(truth, rel=0.2)


def test_intervals_widen_away_from_the_measured_sizes_and_warn_outside(fit):
    def reach(length):
        found = bayesgm.predict(fit, 2e-12 / length, length=length, chip="w0c0")
        return found.gm.upper / found.gm.lower - 1, "outside_conditions" in kinds(found.warnings)

    (measured, _), (between, inside), (beyond, outside) = map(reach, (0.6e-6, 1.1e-6, 10e-6))
    assert measured < between < beyond and outside and not inside
    with pytest.warns(UserWarning, match="500 K is outside the measured range"):
        assert set(bayesgm.monte_carlo(fit, 5, temperature=500)["temperature"]) == {500}


def test_moving_the_reference_and_back_changes_nothing(fit):
    back = fit.at(temperature="85C", width="0.5u", length="200nm").at(
        temperature=300, width=2e-6, length=0.6e-6
    )
    assert back.window == pytest.approx(fit.window) and back.notes == fit.notes
    assert back.summary().to_numpy() == pytest.approx(fit.summary().to_numpy(), rel=1e-3)


def test_devices_in_parallel_add_their_g_m_and_average_their_mismatch(fit):
    one, four = bayesgm.predict(fit, 1e-5), bayesgm.predict(fit, 4e-5, multiplier=4)
    assert four.gm.median == pytest.approx(4 * one.gm.median, rel=2e-3)
    assert four.mismatch.v_gs.median == pytest.approx(one.mismatch.v_gs.median / 2, rel=0.02)


@pytest.mark.parametrize(
    ("asked", "message"),
    [({"v_sb": 0.5}, "only one V_SB"), ({"width": 4}, "in metres"), ({"temperature": "85"}, "Celsius")],
)
def test_what_the_fit_cannot_speak_of_is_refused(fit, asked, message):
    with pytest.raises(InputError, match=message):
        bayesgm.predict(fit, 1e-5, **asked)


def test_a_family_without_conditions_does_not_pretend(example_fit):
    assert example_fit.to_dict()["conditions"]["varying"] == [] and example_fit.at(v_sb=0) is example_fit
    with pytest.raises(InputError, match="states no temperature"):
        bayesgm.predict(example_fit, 1e-5, temperature=350)


def test_it_is_saved_whole_and_the_commands_take_conditions(fit, run, tmp_path):
    fit.save(tmp_path)
    assert bayesgm.load(tmp_path).to_dict() == fit.to_dict()
    words = "--temperature", "85C", "--width", "4u", "--length", "0.5u"
    printed = json.loads(run("predict", tmp_path, "--current", "20u", *words, "--json").stdout)
    expected = bayesgm.predict(fit, 20e-6, temperature=358.15, width=4e-6, length=0.5e-6).to_dict()
    # Arrays that were read back lie otherwise in memory, so sums round otherwise.
    for name, estimate in expected.pop("mismatch").items():
        assert printed["mismatch"][name] == pytest.approx(estimate, rel=1e-12)
    assert {key: printed[key] for key in expected} == expected
    assert run("report", tmp_path, *words).exit_code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "At 358 K, W = 4 µm, L = 500 nm" in page and "A_VT" in page and "The design chart" in page
    fit.at(width=4e-6).save(tmp_path / "wide")
    assert bayesgm.load(tmp_path / "wide").at(width=2e-6).window == pytest.approx(fit.window)


def test_the_chart_has_a_curve_for_each_length(fit):
    chart = bayesgm.plots.gm_over_i(fit, temperature=398)
    curves = [line for line in chart.lines if line.get_label().startswith("L = ")]
    # In weak inversion, g_m/I is q/nkT.
    assert [line.get_ydata()[0] for line in curves] == pytest.approx([29.2 / 1.33] * 3, rel=0.05)
    plt.close("all")


def test_body_bias_gives_gamma_and_phi():
    body = bayesgm.fit_family(
        simulated(chips=2, siblings=1, biases=(0, 0.3, 0.6, 1)), **QUICK
    ).trends.body_bias
    assert body.gamma.median == pytest.approx(process.GAMMA, rel=0.05)
    assert body.phi.median == pytest.approx(process.PHI, rel=0.15) and body.change["v_norm"].upper < -0.05


@pytest.mark.slow
def test_wafers_are_a_level_and_no_second_population():
    found = bayesgm.fit_family(simulated(wafers=4, chips=3, siblings=2), seed=1)
    threshold = found.parameters["v_ref"]
    assert (
        found.trusted
        and process.WAFER_SD[0] in threshold.sd_wafer
        and process.CHIP_SD[0] in threshold.sd_chip
    )
    assert threshold.sd_lot is None and "wafer" in set(bayesgm.tables(found)["variance"]["source"])


def test_a_temperature_that_changes_with_the_chip_is_named_as_confounded():
    sweeps = simulated(chips=3, siblings=2, temperatures=(250.0, 300.0, 350.0))
    found = bayesgm.fit_family({key: own[int(key[0][-1])] for key, own in sweeps.items()}, **QUICK)
    assert found.to_dict()["conditions"]["confounded"] == {"temperature": ["chip"]}
    assert "confounded" in kinds(bayesgm.predict(found, 1e-5).warnings)
    slope = found.trends.temperature.slope["v_ref"]
    assert -0.78e-3 in slope and slope.upper - slope.lower > 2e-4


def test_a_sweep_without_the_condition_or_outside_saturation_is_left_out_and_a_short_one_counts():
    sweeps = simulated(chips=2, siblings=2, temperatures=(233.0, 300.0))
    cold, warm = sweeps["w0c0", "d0"]
    few = np.flatnonzero(cold.i_d > 1e-8)[:12:2]
    sweeps["w0c0", "d0"] = [
        replace(cold, v_gs=cold.v_gs[few], i_d=cold.i_d[few]),
        replace(warm, temperature=None),
    ]
    sweeps["w0c1", "d1"][0] = replace(sweeps["w0c1", "d1"][0], v_ds=0.05)
    found = bayesgm.fit_family(sweeps, **QUICK)
    reasons = [sweep.left_out for sweep in found.sweeps if sweep.left_out]
    assert len(found.sweeps[0].points.v) == 6 and len(reasons) == 2
    assert "states no temperature" in reasons[0] and "a transfer curve in saturation" in reasons[1]


def test_nmos_and_pmos_together_are_not_trusted():
    sweeps = family([2, 2])[1]
    sweeps |= {key: Sweep(-sweep.v_gs, -sweep.i_d) for key, sweep in list(sweeps.items())[2:]}
    with pytest.warns(UserWarning, match="nMOS and pMOS"):
        assert not bayesgm.fit_family(sweeps, **QUICK).trusted


def test_a_short_channel_is_a_mosfet_and_a_junction_is_flagged():
    device = next(iter(family([1])[0].values()))
    short = forced_current(device=replace(device, m=0.96, i_norm=1e-3))
    assert bayesgm.fit_mle(short).diode_like and bayesgm.fit_mle(replace(short, length=3e-8)).trusted
    junction = forced_current(device=replace(device, v_norm=0.0257))
    assert "miswired junction" in bayesgm.fit_mle(junction).flags[0] and not bayesgm.fit_mle(junction).trusted
    assert not bayesgm.fit_mle(replace(junction, temperature=200.0)).flags
