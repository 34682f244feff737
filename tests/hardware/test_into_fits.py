"""From the simulated bench, through PyVISA and the files, into the fits."""

import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from simulated import QUICK

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import BiasPlan, CurveSet, acquire, load_plan
from bayesgm.hardware.simulator import fixture, serve, simulated_bench, simulated_instrument
from bayesgm.hardware.simulator.accuracy import Unit
from bayesgm.hardware.simulator.bench import acquire_simulated
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.laws.modified_acm import GM_NAMES

TYPICAL = PARTS["ald1106"].centre


@pytest.mark.parametrize(("part", "transport", "seed"), [("ald1106", "socket", 2), ("ald1107", "pty", 3)])
def test_three_chips_of_four_devices_give_back_their_family(part, transport, seed, run, tmp_path):
    if transport == "pty" and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    with serve(simulated_instrument(part, seed=seed), transport=transport) as server:
        for chip in "ABC":
            for device in ("Q1", "Q2", "Q3", "Q4"):
                words = ("--resource", server.resource, "--plan", part, "--chip", chip, "--device", device)
                assert run("acquire", *words, "--out", tmp_path).exit_code == 0
    fit = bayesgm.fit_family(tmp_path, seed=1)
    assert fit.trusted and fit.simulated

    devices, tray, held = fit.to_dict()["devices"], Tray(PARTS[part], seed), 0
    assert len(devices) == 12 and all(row["used"] for row in devices)
    for name, chip_sd, device_sd in zip(GM_NAMES, *PARTS[part].spreads(), strict=False):
        estimates = fit.parameters[name]
        assert getattr(PARTS[part].centre, name) in estimates.centre
        assert chip_sd in estimates.sd_chip and device_sd in estimates.sd_device
        for row in devices:
            truth = getattr(tray.device(row["chip"], row["device"]), name)
            held += row[name]["lower"] <= truth <= row[name]["upper"]
            assert row[name]["upper"] / row[name]["lower"] < 1.05
    assert held >= 32


def test_the_fit_allows_for_the_offset_at_a_nanoamp(tmp_path):
    seed = max(range(50), key=lambda seed: abs(Unit.draw(seed).meters["CURR"].offset[0]))
    offset = Unit.draw(seed).meters["CURR"].offset[0]
    assert abs(offset) > 280e-12
    result = acquire_simulated(TYPICAL, tmp_path, chip="A", device="Q1", seed=seed)
    fit = bayesgm.fit_mle(bayesgm.read_sweep(result.file))
    assert fit.current_offset == pytest.approx(offset, abs=20e-12)
    assert fit.v_norm.median == pytest.approx(TYPICAL.v_norm, rel=1e-3)


@pytest.mark.parametrize(("part", "ohms"), [("ald1106", 220e6), ("ald1107", 220e6), ("ald1106", 2.5e9)])
def test_a_recorded_leakage_is_corrected_for(part, ohms, run, tmp_path):
    run("leakage", "--simulate", "--sim-leakage", ohms, "--out", tmp_path)
    truth = PARTS[part].centre
    result = acquire_simulated(truth, tmp_path, chip="A", device="Q1", plan=part, leakage=ohms)
    sweep = bayesgm.read_sweep(result.file)
    corrected, raw = (
        np.abs(bayesgm.fit_mle(s).v_norm.median / truth.v_norm - 1)
        for s in (sweep, replace(sweep, leakage=None))
    )
    assert corrected < 5e-4 and corrected < raw / 3


def measure_curves(bench, instruments, plan, folder, names=(("A", "Q1"),)):
    with ExitStack() as stack:
        drivers = {terminal: stack.enter_context(bench(each))[0] for terminal, each in instruments.items()}
        drain = drivers.pop("drain")
        return [
            acquire(drain, plan, folder, chip=chip, device=device, **drivers).file for chip, device in names
        ]


@pytest.mark.parametrize(
    ("part", "kind", "model"), [("ald1106", "curves", "2450"), ("ald1107", "body", "2400")]
)
def test_curves_give_back_the_parameters_of_ekv(part, kind, model, bench, tmp_path):
    truth = {"i_s": 0.4e-6, "kappa": 0.72, "v_th": 0.65, "lambda": 0.03}

    def textbook(v_gs, v_ds, v_sb):
        pinch_off = truth["kappa"] * (v_gs + v_sb - truth["v_th"])
        forward, reverse = (np.logaddexp(0, (pinch_off - v) / 0.052) ** 2 for v in (v_sb, v_sb + v_ds))
        return truth["i_s"] * (forward - reverse) * (1 + truth["lambda"] * abs(v_ds))

    plan = load_plan(f"{part}-{kind}")
    instruments = simulated_bench(part, terminals=plan.terminals, model=model)
    instruments["drain"].terminals.circuit.fixture.insert(textbook)
    instruments["drain"]._tray = None
    (path,) = measure_curves(bench, instruments, plan, tmp_path)
    # A 2400 may read 50 mV wrong by 0.6 %, which would pass for 4 % of lambda.
    fit = bayesgm.fit_ekv(path, terms=["lambda"], thermal_voltage=0.026, v_ds_range=(0.5, 6)).to_dict()
    assert fit["trusted"] and {name: fit["values"][name] for name in truth} == pytest.approx(truth, rel=0.02)


@pytest.mark.slow
def test_three_instruments_give_back_the_body_effect_and_the_family(bench, tmp_path):
    gate = tuple(np.linspace(0.2, 3.0, 71))
    plan = BiasPlan((CurveSet(v_gs=gate, v_ds=(4.0,), v_sb=(0.0, 0.7, 2.0)),), part="ald1106")
    instruments, names = (
        simulated_bench(terminals=plan.terminals),
        [(c, d) for c in "ABC" for d in ("Q1", "Q2")],
    )
    measure_curves(bench, instruments, plan, tmp_path / "family", names)
    fit = bayesgm.fit_family(tmp_path / "family", v_sb="all", seed=1)
    assert fit.trusted and fit.simulated
    body = fit.to_dict()["body_bias"]
    assert body["gamma"]["lower"] < fixture.GAMMA < body["gamma"]["upper"] and body["phi"][
        "median"
    ] == pytest.approx(fixture.PHI, rel=0.02)
    for chip, device in names:
        truth = Tray(PARTS["ald1106"]).device(chip, device)
        for current in (1e-8, 1e-6, 1e-3):
            found = bayesgm.predict(fit, current, device=f"{chip}/{device}")
            assert found.gm.median == pytest.approx(truth.operating_point(current, 4.0)["gm"], rel=0.01)


def test_two_instruments_give_back_the_gain(run, tmp_path):
    words = "--simulate --plan ald1107-gain --chip A,B --device Q1,Q2"
    assert run("acquire", *words.split(), "--out", tmp_path).exit_code == 0
    fit, truth = bayesgm.fit_family(tmp_path, **QUICK), Tray(PARTS["ald1107"]).device("B", "Q2")
    assert fit.trusted and len(fit.drain_curves) == 16
    for current, v_ds in [(1e-6, 1.0), (1e-5, 2.0), (1e-4, 3.0)]:
        gain = bayesgm.predict(fit, current, v_ds=v_ds, device="B/Q2").gain
        assert truth.operating_point(current, v_ds)["gain"] in gain and gain.upper < 1.15 * gain.lower
    linear = bayesgm.predict(fit, 1e-5, v_ds=0.1, device="B/Q2").gds
    assert truth.operating_point(1e-5, 0.1)["gds"] in linear and linear.upper < 1.15 * linear.lower


@pytest.mark.parametrize("kind", ["curves", "body"])
def test_curves_give_back_the_classic_parameters(kind, bench, tmp_path):
    plan = load_plan(f"ald1106-{kind}")
    (path,) = measure_curves(bench, simulated_bench(terminals=plan.terminals), plan, tmp_path)
    found, truth = bayesgm.extract(path), Tray(PARTS["ald1106"]).device("A", "Q1")
    assert truth.v_norm * np.log(10) in found["swing"]
    # The classic lambda is the slope over the current at the top, 5 V.
    below, top = truth.current(np.array(plan.curves[-1].v_gs), [[4.99], [5.0]])
    assert np.mean((1 - below / top) / 0.01) in found["lambda"]
    assert kind == "curves" or (fixture.GAMMA in found["gamma"] and fixture.PHI in found["phi"])


def test_a_family_of_simulated_and_measured_sweeps_is_not_trusted(run, tmp_path):
    run("acquire", "--simulate", "--plan", "ald1106", "--chip", "A,B", "--device", "Q1,Q2", "--out", tmp_path)
    for path in tmp_path.glob("A/*.csv"):
        path.write_text(path.read_text("utf-8").replace("simulated: true", "simulated: false"), "utf-8")
    fit = bayesgm.fit_family(tmp_path, seed=1, draws=200, tune=200)
    (mixed,) = [problem for problem in fit.problems if problem.kind == "partly_simulated"]
    assert not fit.trusted and "'B/Q1', 'B/Q2'" in mixed
    assert "partly_simulated" in [
        flag.kind for flag in bayesgm.extract([tmp_path / "A/Q1.csv", tmp_path / "B/Q1.csv"]).flags
    ]
