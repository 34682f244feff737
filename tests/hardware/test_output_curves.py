"""Gate voltages from the device's own curve, a gate that is set by hand, and the gain that a fit then gives."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import bayesgm
from bayesgm.cli.main import cli
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import BiasPlan, CurveSet, acquire, load_plan
from bayesgm.hardware.bias_plans import STANDARD_KINDS
from bayesgm.hardware.instruments.specs import MODELS
from bayesgm.hardware.simulator import simulated_instrument
from bayesgm.hardware.simulator.tray import Tray

SAMPLE = Path(__file__).parent / "samples" / "plan-format-3.toml"
KINDS = ("", *(f"-{kind}" for kind in STANDARD_KINDS))
# The quick run gives each model each kind of plan, with the parts in turn.
EVERY_PLAN = [
    pytest.param(
        model, part + kind, marks=[pytest.mark.slow] * ((m + k + p) % len(PARTS) > 0 or kind == "-body")
    )
    for m, model in enumerate(MODELS)
    for k, kind in enumerate(KINDS)
    for p, part in enumerate(PARTS)
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("model", "plan"), EVERY_PLAN)
def test_every_built_in_plan_on_every_model(model, plan, run, tmp_path):
    done = run(
        "acquire",
        "--simulate",
        "--model",
        model,
        "--plan",
        plan,
        "--chip",
        "A",
        "--device",
        "Q1",
        "--out",
        tmp_path,
    )
    assert done.exit_code == 0 and "A/Q1: ok" in done.stdout and "It may be" not in done.stderr


def test_the_gate_follows_the_devices_own_curve(bench, rows, tmp_path):
    plan = load_plan(SAMPLE)
    with bench(simulated_instrument("cd4007n", model="2636B")) as (driver, _):
        table = rows(acquire(driver, plan, tmp_path, chip="A", device="Q1").file)
    tops = table.groupby("curve")["I_D (A)"].last().to_numpy()[1:]
    np.testing.assert_allclose(tops, [1e-7, 1e-5, 1e-3], rtol=0.15)


def test_chosen_currents_keep_to_the_power_limit():
    transfer, outputs = load_plan("cd4007n-gain").curves
    plan = BiasPlan((transfer, replace(outputs, v_ds=(0, 10.5), i_d=(1.0,) * 4)), part="cd4007n")
    assert 0.05 < plan.planned_curves()[-1].current * 10.5 < 0.1
    with pytest.raises(bayesgm.InputError, match="needs a transfer curve"):
        BiasPlan((outputs,))


def by_hand(bench, tmp_path, plan, moves):
    """Measure with a person who turns the knob only at the requests that `moves` allows."""
    instrument, requests = simulated_instrument(), []
    set_gate = instrument._set_gate
    instrument._set_gate = lambda *volts: set_gate(*volts) if moves(len(requests)) else None

    def ask(request, volts):
        assert not instrument.settings.output
        requests.append(request)
        return volts and volts + 0.003

    with bench(instrument) as (driver, _):
        return acquire(driver, plan, tmp_path, chip="A", device="Q1", gate=ask), requests


OUTPUTS_ALONE = BiasPlan((CurveSet(v_gs=(1.0, 1.5, 2.0), v_ds=(0.1, 1, 2), sweep="v_ds"),))


@pytest.mark.parametrize(
    "plan", [load_plan("ald1106-curves"), OUTPUTS_ALONE], ids=["after a transfer curve", "alone"]
)
def test_a_supply_that_was_not_changed_is_noticed(plan, bench, rows, tmp_path):
    result, requests = by_hand(bench, tmp_path / "once", plan, lambda count: count != 3)
    assert ["has not changed" in request for request in requests[2:5]] == [False, True, False][
        : len(requests) - 2
    ]
    gates = rows(result.file).groupby("curve")["V_GS (V)"].unique().to_numpy()[-3:]
    assert not result.flags and all(len(own) == 1 and round(1000 * own[0]) % 10 == 3 for own in gates)
    stuck, _ = by_hand(bench, tmp_path / "always", plan, lambda count: count < 3)
    assert stuck.readings < result.readings and "is left out" in stuck.flags[0]


def test_a_link_that_was_left_in_is_noticed(bench, tmp_path):
    _, requests = by_hand(bench, tmp_path, load_plan("ald1106-gain"), lambda count: count != 2)
    assert "link to the drain is gone" in requests[2]


def test_the_prompts_take_what_the_person_reads(rows, tmp_path):
    words = (
        f"acquire --simulate --guided --gate manual --plan ald1107-gain --chip A --device Q1 --out {tmp_path}"
    )
    done = CliRunner().invoke(cli, words.split(), input="\n\nabout one\n5\n0,7\n700m\nq\n")
    assert done.exit_code == 1 and "Type a voltage" in done.stderr and "is far from" in done.stderr
    assert rows(tmp_path / "A" / "Q1.csv")["V_GS (V)"].iloc[-1] == -0.7 and "output is off" in done.stderr


@pytest.mark.parametrize("words", [pytest.param("--model 2636B", marks=pytest.mark.slow), "--gate manual"])
def test_one_command_and_a_fit_give_the_gain(words, run, tmp_path):
    lot = f"acquire --simulate --seed 3 --plan ald1106-curves --chip A,B,C --device Q1,Q2 {words}".split()
    assert run(*lot, "--out", tmp_path).exit_code == 0
    fit, truth = bayesgm.fit_family(tmp_path, seed=1, draws=500), Tray(PARTS["ald1106"], 3).device("B", "Q2")
    for current in (1e-6, 1e-5, 1e-4):
        gain = bayesgm.predict(fit, current, device="B/Q2", v_ds=2.5).gain
        true_gain = truth.operating_point(current, 2.5)["gain"]
        assert true_gain in gain and gain.median == pytest.approx(true_gain, rel=0.1)
