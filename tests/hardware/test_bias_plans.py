"""Plans that force voltage: their files, their limits, and the order of their ramps."""

import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import bayesgm
from bayesgm.hardware import BiasPlan, CurveSet, InstrumentError, acquire, load_plan
from bayesgm.hardware.simulator import simulated_bench
from bayesgm.support.errors import InputError

SAMPLES = Path(__file__).parent / "samples"
PLAN = SAMPLES / "plan-format-2.toml"


def test_the_stored_plan():
    plan = load_plan(PLAN)
    assert (plan.terminals, plan.polarity, plan.compliance, plan.readings) == (
        ("drain", "gate", "body"),
        -1,
        5e-3,
        64,
    )
    first, *_, last = plan.planned_curves()
    assert (first.swept, first.levels[-1], first.held) == ("gate", -2.5, {"body": 0.0, "drain": -0.1})
    assert (last.swept, last.levels[1], last.held) == ("drain", -0.25, {"body": 0.0, "gate": -2.0})


def test_the_stored_sweep_is_still_read_and_still_what_is_written(run, rows, tmp_path):
    sample = SAMPLES / "sweep-format-2.csv"
    read = bayesgm.read_measurement(sample)
    assert [(c.swept, len(c)) for c in read.curves] == [("v_gs", 11)] * 4 + [("v_ds", 10)] * 2
    assert [round(c.bias("v_sb"), 2) for c in read.curves] == [0, 0, -1, -1, 0, 0]
    assert np.concatenate([c.i_d for c in read.curves]).tolist() == rows(sample)["I_D (A)"].tolist()
    assert (read.width, read.length, read.conditions.multiplier, read.temperature) == (1e-5, 2e-6, 3, 298.15)
    assert (read.forced, read.simulated, read.bench) == ("voltage", True, "left bench")

    words = "--chip A --device P1 --width 10u --length 2u --multiplier 3 --temperature 25C"
    run("acquire", "--simulate", "--plan", PLAN, "--out", tmp_path, "--bench", "left bench", *words.split())
    old, new = (
        [
            line
            for line in path.read_text("utf-8").splitlines()
            if line[0] in "#c" and line[2:4] not in ("st", "so")
        ]
        for path in (sample, tmp_path / "A" / "P1.csv")
    )
    assert old == new


@pytest.mark.parametrize("part", ["ald1106", "ald1107"])
def test_the_body_rises_first_and_the_drain_last_in_small_steps(part, bench, tmp_path):
    instruments, history = simulated_bench(part, terminals=("drain", "gate", "body")), []
    fixture = instruments["drain"].terminals.circuit.fixture
    record = fixture.set_potential
    fixture.set_potential = lambda *change: (record(*change), history.append(list(fixture.volts.values())))
    curves = (CurveSet(v_gs=(1.5, 2.0), v_ds=(3.0,), v_sb=(2.0, 1.0)),)
    plan = BiasPlan(curves, part=part, polarity=fixture.polarity)
    with ExitStack() as stack:
        drain, gate, body = (stack.enter_context(bench(each))[0] for each in instruments.values())
        acquire(drain, plan, tmp_path, chip="A", device="Q1", gate=gate, body=body)
    volts = fixture.polarity * np.array(history).round(1)
    assert np.abs(np.diff(volts, axis=0)).max() <= 0.5 and not volts[-1].any() and volts[:, 0].max() == 3
    assert {tuple(row[1:]) for row in volts if row[0]} == {(1.5, -2), (2, -2), (1.5, -1), (2, -1)}
    assert {row[2] for row in volts if row[1]} == {-2, -1} and fixture.peak_forward_bias < 0.005


def test_a_curve_stops_at_compliance_and_the_next_goes_on(run, rows, tmp_path):
    words = "--simulate --plan ald1107-curves --compliance 300u --chip A --device P1 --json"
    (sweep,) = json.loads(run("acquire", *words.split(), "--out", tmp_path).stdout)["sweeps"]
    table = rows(sweep["file"])
    assert (sweep["verdict"], sweep["end"]) == ("ok", "compliance") and "300 µA" in sweep["notes"][0]
    assert table["I_D (A)"].abs().max() < 301e-6 and table["curve"].nunique() == 6
    assert table.groupby("curve")["compliance"].sum().max() == 1
    assert len(bayesgm.read_measurement(sweep["file"]).curves) == 6


@pytest.mark.parametrize(
    ("kind", "socket", "verdict"),
    [
        *((kind, socket, socket) for kind in ("voltage", "curves") for socket in ("open", "short")),
        ("voltage", "reversed", "reversed"),
        ("curves", "reversed", "open"),
    ],
)
def test_wrong_wiring_stops_after_the_first_curve(kind, socket, verdict, run, rows, tmp_path):
    words = f"--simulate --plan ald1106-{kind} --sim-socket {socket} --chip A --device Q1 --json"
    result = run("acquire", *words.split(), "--out", tmp_path)
    (sweep,) = json.loads(result.stdout)["sweeps"]
    assert (result.exit_code, sweep["verdict"], rows(sweep["file"])["curve"].max()) == (1, verdict, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[curves]]\nv_gs = [0, 1]", "does not say what the part is"),
        ('polarity = "p"\n[[curves]]\nv_gs = [0, -1]\nv_ds = -1', "Give magnitudes"),
        ('polarity = "n"\n[[curves]]\nv_gs = [0, 1]\nv_ds = 1\nv_sb = -0.5', "turn a junction on"),
        ('part = "ald1106"\n[[curves]]\nv_gs = [-1, 1]\nv_ds = 1', "turn a junction on"),
        ('part = "ald1106"\n[[curves]]\nv_gs = [0, 5]\nv_ds = 8\nv_sb = 3', "11 V between two terminals"),
        ('polarity = "n"\nmax_voltage = 60\n[[curves]]\nv_gs = [0, 30]', "above the 21 V"),
        ('part = "ald1106"\ncompliance = 0.5\n[[curves]]\nv_gs = [0, 1]', "limit of 20 mA"),
        ('part = "ald1106"\ncompliance = "5V"\n[[curves]]\nv_gs = [0, 1]', "not a quantity in A"),
        ('part = "ald1106"\npolarity = "p"\n[[curves]]\nv_gs = [0, 1]', "does not suit the ald1106"),
        ('polarity = "n"\n[[curves]]\nv_gs = [0, 1]\nv_ds = [0, 1]', "Add sweep"),
        ('polarity = "n"\n[[curves]]\nv_gs = 1', "only one value"),
        ('polarity = "n"\n[[curves]]\nv_gs = [0, 1]\nsweep = "v_ds"', "sweep is 'v_ds'"),
        ('polarity = "n"\n[[curves]]\nv_gs = [0, 1]\n[[curves]]\nv_gs = [0, 1]\nv_ds = 1', "Make two plans"),
        ('polarity = "n"\n[[curves]]\nv_gs = [0, 1]\nnplc = 2', "no key 'nplc' here"),
        ('polarity = "n"\n[[curves]]\nv_gs = {from = 0, to = 1, step = 0}', "more than 10000"),
        ('polarity = "n"\ncurrents = [1e-6]\n[[curves]]\nv_gs = [0, 1]', "no key 'currents'"),
        ('polarity = "n"\ncurves = 3', "must start with"),
    ],
)
def test_a_bad_plan_names_its_file_and_cause(text, cause, tmp_path):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=f"p.toml: .*{cause}"):
        load_plan(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--plan ald1106-curves --model 2400", "needs an instrument on the gate"),
        ("--plan ald1106 --body B", "Wire the body to the source"),
        ("--plan ald1106-curves --gate A", "given for two terminals"),
    ],
)
def test_the_instruments_must_suit_the_plan(words, cause, run, tmp_path):
    result = run(
        "acquire", "--resource", "A", "--chip", "A", "--device", "Q1", "--out", tmp_path, *words.split()
    )
    assert result.exit_code == 2 and cause in result.stderr


@pytest.mark.parametrize("part", ["ald1106", None])
@pytest.mark.parametrize("fault", ["open", "short"])
def test_a_fault_after_the_first_curve_is_noticed(fault, part, bench, tmp_path):
    instruments = simulated_bench()
    plan = BiasPlan((CurveSet(v_gs=(2.0, 3.5), v_ds=(0.5, 1.0, 2.0), sweep="v_ds"),), part=part)

    def spoil(_, done, total):
        if done == 3:
            instruments["drain"].terminals.circuit.fixture.insert(fault)

    with bench(instruments["drain"]) as (drain, _), bench(instruments["gate"]) as (gate, _):
        result = acquire(drain, plan, tmp_path, chip="A", device="Q1", gate=gate, progress=spoil)
    assert result.verdict == fault if part else f"It may be {fault}" in result.flags[0]


def test_a_part_of_the_other_type_is_refused():
    with pytest.raises(InputError, match="does not suit the ald1106"):
        load_plan(PLAN, part="ald1106")


@pytest.mark.parametrize("fault", ["stale reading", "lost step"])
def test_a_reading_of_another_bias_is_never_filed_as_good(fault, bench, tmp_path):
    instruments = simulated_bench(terminals=("drain", "body"))
    plan = BiasPlan((CurveSet(v_gs=(1.0, 1.4), v_sb=(0.0, 0.2, 3.0)),), part="ald1106")
    with (
        bench(instruments["drain"], timeout=0.3) as (drain, wire),
        bench(instruments["body"]) as (body, other),
    ):
        line, lossy = (":READ?", wire) if fault == "stale reading" else (":SOUR:VOLT -2.000000E-01", other)
        receive = lossy.instrument.receive

        def lose(text):
            if text != line or lossy.lines.count(":READ?") < 2:
                receive(text)
            elif fault == "stale reading":
                lossy.instrument._replies.append("\xff")

        lossy.instrument.receive = lose
        with pytest.raises(InstrumentError, match=r"an earlier reading|where -200 mV was set"):
            acquire(drain, plan, tmp_path, chip="A", device="Q1", body=body)
