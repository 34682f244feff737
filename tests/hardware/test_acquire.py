import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from bayesgm import read_sweep
from bayesgm.cli.main import cli
from bayesgm.data.layouts.families import read_families
from bayesgm.data.simulate import PARTS, Device
from bayesgm.hardware import Plan, Reading, acquire, connect, load_plan
from bayesgm.hardware.cli import prompts
from bayesgm.hardware.simulator import Fault, serve, simulated_instrument
from bayesgm.hardware.simulator.bench import acquire_simulated
from bayesgm.hardware.wiring import judge

SAMPLES = Path(__file__).parent / "samples"
SHORT = SAMPLES / "plan-format-1.toml"


def simulate(folder, *words, typed=None, plan=SHORT):
    words = ["acquire", "--simulate", "--plan", plan, "--out", folder, *words]
    return CliRunner().invoke(cli, list(map(str, words)), input=typed, catch_exceptions=False)


def test_the_stored_sample_is_still_read_and_still_what_is_written(rows, tmp_path):
    sample = SAMPLES / "sweep-format-1.csv"
    sweep = read_sweep(sample)
    assert (len(sweep), sweep.forced, sweep.simulated, sweep.temperature) == (33, "current", True, 296.15)
    assert sweep.leakage == pytest.approx(2.5e9, rel=0.01) and not np.any(sweep.clipped)
    assert sweep.v_gs.tolist() == rows(sample)["V_GS (V)"].tolist()

    (tmp_path / "leakage.json").write_bytes((SAMPLES / "leakage-format-1.json").read_bytes())
    assert simulate(tmp_path, "--chip", "A", "--device", "Q1", "--temperature", "23C").exit_code == 0
    old, new = (path.read_text(encoding="utf-8").splitlines() for path in (sample, tmp_path / "A" / "Q1.csv"))
    changing = ("# started", "# software", "# type")
    assert [line for line in new if line[0] in "#p" and not line.startswith(changing)] == [
        line for line in old if line[0] in "#p" and not line.startswith(changing)
    ]
    table = rows(tmp_path / "A" / "Q1.csv")
    assert table[["point", "I_set (A)", "status"]].equals(rows(sample)[["point", "I_set (A)", "status"]])
    assert np.all(np.diff(table["time (s)"]) > 0)


def test_names_give_different_reproducible_devices(rows, tmp_path):
    result = simulate(tmp_path / "all", "--chip", "A,B", "--device", "Q1", "--device", "Q2", "--json")
    simulate(tmp_path / "one", "--chip", "B", "--device", "Q2")
    sweeps = json.loads(result.stdout)["sweeps"]
    assert [(s["chip"], s["device"], s["verdict"], s["simulated"]) for s in sweeps] == [
        (chip, device, "ok", True) for chip in "AB" for device in ("Q1", "Q2")
    ]
    assert len({rows(sweep["file"])["V_GS (V)"].iloc[-1] for sweep in sweeps}) == 4
    assert rows(tmp_path / "one/B/Q2.csv").equals(rows(tmp_path / "all/B/Q2.csv"))


def test_a_given_device_can_be_measured(transport, rows, tmp_path):
    device = Device(0.05, 2e-6, 0.55, 0.8, resistance=20)
    plan = Plan((-1e-6, -1e-3))
    result = acquire_simulated(device, tmp_path, chip="A", device="P1", plan=plan, transport=transport)
    assert rows(result.file)["V_GS (V)"].to_numpy() == pytest.approx(
        -device.voltage(np.array([1e-6, 1e-3])), rel=1e-3
    )
    assert json.loads(json.dumps(result.to_dict()))["end"] == "complete" and "P1" in result._repr_html_()


def test_a_measurement_is_never_overwritten(tmp_path):
    words, path = ("--chip", "A", "--device", "Q1"), tmp_path / "A" / "Q1.csv"
    simulate(tmp_path, *words)
    first = path.read_bytes()
    refused = simulate(tmp_path, *words)
    assert refused.exit_code == 2 and "--retake" in refused.stderr
    assert simulate(tmp_path, *words, "--retake").exit_code == 0 and path.read_bytes() == first
    takes = read_families(tmp_path)[0].takes
    assert [take.device for take in takes] == ["Q1", "Q1"]
    assert not np.array_equal(takes[0].sweep.v_gs, takes[1].sweep.v_gs)
    (tmp_path / "A" / "Q2.xlsx").touch()
    (tmp_path / "A" / "Q3.csv").write_text("V,I\n1,1e-3\n")
    for name in ("Q2", "Q3"):
        assert simulate(tmp_path, "--chip", "A", "--device", name).exit_code == 2


def test_guided_mode_prompts_for_each_swap_and_resumes(tmp_path):
    words = ("--guided", "--chip", "A,B", "--device", "Q1,Q2", "--json")
    first = simulate(tmp_path, *words, typed="\nwhat\ns\n\nq\n")
    assert first.exit_code == 1 and first.stderr.count("Connect chip A, device Q2") == 2
    assert json.loads(first.stdout)["remaining"] == [
        {"chip": chip, "device": "Q2", "temperature": None} for chip in "AB"
    ]
    assert simulate(tmp_path, *words, typed="").exit_code == 1
    second = simulate(tmp_path, *words, typed="\n\n")
    assert second.exit_code == 0 and "device Q1" not in second.stderr and "2 of 4" in second.stderr
    assert len(list(tmp_path.glob("*/*.csv"))) == 4


def test_resuming_measures_a_partial_sweep_again_and_keeps_it(bench, tmp_path):
    with (
        bench(faults=[Fault("hang", 28)], timeout=0.3) as (driver, _),
        pytest.raises(Exception, match="no answer"),
    ):
        acquire(driver, load_plan(SHORT), tmp_path, chip="A", device="Q1")
    assert any("partial" in note for note in read_sweep(tmp_path / "A" / "Q1.csv").notes)
    assert simulate(tmp_path, "--chip", "A", "--device", "Q1,Q2").exit_code == 0
    assert sorted(path.name for path in tmp_path.glob("A/*")) == ["Q1.csv", "Q1.take2.csv", "Q2.csv"]


@pytest.mark.parametrize("part", ["ald1106", "cd4007p"])
@pytest.mark.parametrize("socket", ["open", "short", "reversed"])
def test_wrong_wiring_is_named_before_the_high_currents(part, socket, rows, tmp_path):
    words = ("--chip", "A", "--device", "Q1", "--sim-socket", socket, "--sim-leakage", "220M", "--json")
    result = simulate(tmp_path, *words, plan=part)
    (sweep,) = json.loads(result.stdout)["sweeps"]
    assert result.exit_code == 1 and sweep["verdict"] == socket and f"A/Q1: {socket}" in result.stderr
    assert rows(sweep["file"])["I_set (A)"].abs().max() <= 1e-4
    assert not (tmp_path / "A" / "Q1.csv").exists()


def test_guided_mode_asks_again_while_the_part_is_wrong(tmp_path, monkeypatch):
    instrument = simulated_instrument(socket="open")
    sockets = [simulated_instrument(socket=name).terminals.circuit for name in ("part", "open")]

    def seat(target, new_temperature):
        assert not instrument.settings.output
        instrument.terminals.circuit = sockets.pop()
        return ""

    monkeypatch.setattr(prompts, "ask_for", seat)
    with serve(instrument) as server:
        words = ["acquire", "--guided", "--resource", server.resource, "--chip", "A", "--device", "Q1"]
        result = CliRunner().invoke(cli, [*words, "--plan", str(SHORT), "--out", str(tmp_path)])
    assert result.exit_code == 0 and result.stdout.index("A/Q1: open") < result.stdout.index("A/Q1: ok")
    assert [len(take.sweep) for take in read_families(tmp_path)[0].takes] == [33]


def test_an_unknown_part_that_looks_like_a_diode_is_only_warned_of(tmp_path):
    wide = Device(0.04, 1e-3, 0.5, 0.4)
    result = acquire_simulated(wide, tmp_path, chip="A", device="Q1", plan=Plan((1e-6, 1e-5, 1e-4, 1e-3)))
    assert (result.verdict, result.end) == ("ok", "complete") and "may be reversed" in result.notes[0]


def test_measured_transistors_are_not_taken_for_wiring_faults(shared):
    plan, judged = load_plan("ald1106"), 0
    for path in sorted(shared.glob("data/ald1106/chip[1-8]/*.csv")):
        sweep = read_sweep(path)
        pairs = sorted((i, v) for i, v in zip(np.abs(sweep.i_d), sweep.v_gs, strict=True) if i > 2e-6)
        readings = [Reading(level=i, voltage=v, current=i, time=0.0, status=39940) for i, v in pairs]
        for count in np.linspace(1, len(readings), 8, dtype=int):
            assert judge(plan, readings[:count]) is None, path
        judged += 1
    assert judged == 32


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--chip", "../up"), "cannot serve as a file name"),
        (("--chip", "A;:OUTP ON"), "cannot serve as a file name"),
        (("--chip", "con"), "cannot serve as a file name"),
        (("--chip", "A,"), "cannot serve as a file name"),
        (("--chip", "A", "--device", "Q1.take2"), "Q1_take2"),
        (("--chip", "A,a"), "given twice"),
        ((), "Give --chip"),
        (("--chip", "A", "--temperature", "23"), "23C or 296K"),
        (("--chip", "A", "--temperature", "23C,25C"), "for one temperature"),
        (("--chip", "A", "--width", "1u,2u"), "2 values for 1 device"),
        (("--chip", "A", "--adapter", "ASRL1::INSTR"), "needs an instrument on its bus"),
        (("--chip", "A", "--baud", "115200"), "no 115200 baud"),
        (("--chip", "A", "--plan", "ald9999"), "cannot be read as a plan"),
        (("--chip", "A", "--resource", "nonsense"), "either --resource"),
    ],
)
def test_bad_input(words, cause, tmp_path):
    result = simulate(tmp_path / "out", "--device", "Q1", *words)
    assert result.exit_code == 2 and cause in result.stderr and not list(tmp_path.iterdir())


def test_a_plans_name_stays_one_inert_comment(bench, tmp_path):
    with bench() as (driver, _):
        plan = Plan((1e-6,), name='a\n1,=1+1,"b\x1b')
        text = acquire(driver, plan, tmp_path, chip="A", device="Q1").file.read_text(encoding="utf-8")
    assert "# plan: a 1,'=1+1,'b\\x1b\n" in text


def test_the_served_simulator_takes_the_place_of_an_instrument(tmp_path):
    command = [sys.executable, "-m", "bayesgm", "simulate-2400", "--port", "0", "--model", "2400-LV"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            resource = process.stdout.readline().strip()
            assert resource.startswith("TCPIP0::127.0.0.1::")
            with connect(resource) as driver:
                result = acquire(driver, load_plan(SHORT), tmp_path, chip="A", device="Q1")
        finally:
            process.terminate()
    assert read_sweep(result.file).simulated
    assert read_sweep(result.file).v_gs[-1] == pytest.approx(PARTS["ald1106"].centre.voltage(5e-3), rel=0.2)


def test_retakes_resume_where_they_stopped(tmp_path):
    words = ("--guided", "--chip", "A", "--device", "Q1,Q2,Q3")
    simulate(tmp_path, *words, typed="\n\nq\n")
    assert simulate(tmp_path, *words, "--retake", typed="\nq\n").exit_code == 1
    resumed = simulate(tmp_path, *words, "--retake", typed="\n\n")
    assert resumed.exit_code == 0 and "1 of 3 sweeps already retaken" in resumed.stderr
    assert sorted(path.stem for path in tmp_path.glob("A/*")) == ["Q1", "Q1.take2", "Q2", "Q2.take2", "Q3"]


def test_guided_mode_walks_through_temperatures_and_records_the_sizes(tmp_path):
    words = "--guided --chip A --device Q1,Q2 --temperature 25C,85C --width 4u,8u --length 1u --bench left"
    assert simulate(tmp_path, *words.split(), typed="\n\nq\n").exit_code == 1
    resumed = simulate(tmp_path, *words.split(), typed="\n\n")
    assert (
        resumed.exit_code == 0
        and resumed.stderr.count("bring it to 85 °C") == 1
        and "25 °C" not in resumed.stderr
    )
    found = [
        (t.device, t.sweep.temperature, t.sweep.width, t.sweep.bench)
        for t in read_families(tmp_path)[0].takes
    ]
    assert found == [
        (name, k, w, "left") for name, w in (("Q1", 4e-6), ("Q2", 8e-6)) for k in (298.15, 358.15)
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("simulated: true", "simulated: false", "is a measured sweep, but this instrument is simulated"),
        ("type: nMOS", "type: pMOS", "the other type of transistor"),
        ("part: ald1106", "part: cd4007n", "is a sweep of the cd4007n"),
        ("width_m: 4e-06", "width_m: 8e-06", "states W = 8 µm"),
    ],
)
def test_a_sweep_of_another_device_does_not_count_as_measured(old, new, cause, tmp_path):
    words, path = ("--chip", "A", "--device", "Q1,Q2", "--width", "4u"), tmp_path / "A" / "Q1.csv"
    simulate(tmp_path, *words)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    result = simulate(tmp_path, *words)
    assert result.exit_code == 2 and cause in result.stderr and len(list(tmp_path.glob("A/*"))) == 2


def test_a_real_instrument_does_not_take_simulated_sweeps_for_its_own(run, tmp_path):
    words, instrument = ("--chip", "A", "--device", "Q1,Q2"), simulated_instrument()
    simulate(tmp_path, *words)
    instrument.identity = instrument.identity.replace("SIMULATED", "0917134")
    with serve(instrument) as server:
        result = run("acquire", "--resource", server.resource, "--plan", SHORT, "--out", tmp_path, *words)
    assert result.exit_code == 2 and "is a simulated sweep, but this instrument is real" in result.stderr


def test_curves_of_voltage_are_another_measurement_than_the_diode_sweep(tmp_path):
    words = ("--chip", "A", "--device", "Q1")
    codes = [simulate(tmp_path, *words, plan=plan).exit_code for plan in (SHORT, *["ald1106-voltage"] * 2)]
    assert codes == [0, 0, 2]


@pytest.mark.parametrize("plan", [SHORT, "ald1106-voltage"])
def test_a_part_that_was_not_swapped_is_warned_of_but_its_sibling_is_not(plan, bench, tmp_path):
    instrument = simulated_instrument()
    with bench(instrument) as (driver, _):
        notes = [acquire(driver, load_plan(plan), tmp_path, chip="A", device=f"Q{k}").notes for k in range(8)]
        instrument._tray = None
        (warning,) = acquire(driver, load_plan(plan), tmp_path, chip="A", device="Q8").flags
    assert not any(notes) and warning.kind == "possible_copy" and "equals A/Q7.csv" in warning


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_enter_pressed_during_a_sweep_does_not_answer_the_next_prompt(tmp_path):
    keyboard, terminal = os.openpty()
    words = f"acquire --simulate --guided --chip A --device Q1,Q2 --plan {SHORT} --out {tmp_path}".split()
    with subprocess.Popen(
        [sys.executable, "-m", "bayesgm", *words], stdin=terminal, stderr=subprocess.PIPE
    ) as process:
        for keys in (b"\n\n\n", b"q\n"):
            said = b""
            while not said.endswith(b"q quits: ") and (byte := process.stderr.read(1)):
                said += byte
            os.write(keyboard, keys)
    os.close(keyboard)
    os.close(terminal)
    assert [path.name for path in tmp_path.glob("A/*")] == ["Q1.csv"] and process.returncode == 1


def test_another_compliance_or_other_voltages_are_measured_again(tmp_path):
    words, plan = ("--chip", "A", "--device", "Q1"), tmp_path / "mine.toml"
    codes = [simulate(tmp_path / "a", *words, "--compliance", volts).exit_code for volts in (2, 2, 10)]
    for top in (1, 1, 2):
        plan.write_text(f'part = "ald1106"\n[[curves]]\nv_gs = [0.8, {top}]')
        codes.append(simulate(tmp_path / "b", *words, plan=plan).exit_code)
    assert codes == [0, 2, 0, 0, 2, 0]
