import numpy as np
import pytest

from bayesgm.data.simulate import PARTS
from bayesgm.hardware import (
    BiasPlan,
    Connection,
    CurveSet,
    InstrumentError,
    acquire,
    check_bench,
    connect,
    measure_leakage,
)
from bayesgm.hardware.simulator import replay, serve, simulated_instrument
from bayesgm.hardware.simulator.tray import Tray

PLAN = BiasPlan((CurveSet(v_gs=(0.5, 0.7, 1.0, 2.0), v_ds=(1.0,)),), part="ald1106")


def outputs(instrument):
    return [smu.settings.output for smu in instrument.channels.values()]


@pytest.mark.parametrize("model", ["2602B", "2612B", "2636B"])
def test_channel_a_is_the_drain_and_b_the_gate(model, run, rows, tmp_path):
    instrument, other = simulated_instrument(model=model), "2612B" if model == "2602B" else "2602B"
    instrument.ask("localnode.prompts = 1 smub.source.output = 1")
    with serve(instrument) as server:
        words = (
            "acquire",
            "--resource",
            server.resource,
            "--plan",
            "ald1106-gain",
            "--out",
            tmp_path,
            "--chip",
            "A",
        )
        assert run(*words, "--device", "Q1", "--model", model).exit_code == 0
        assert f"is a {model}, not a {other}" in run(*words, "--device", "Q2", "--model", other).stderr
    table = rows(tmp_path / "A" / "Q1.csv").query("`V_GS (V)` > 1.5 and `V_DS (V)` > 2")
    truth = Tray(PARTS["ald1106"]).device("A", "Q1").current(table["V_GS (V)"], table["V_DS (V)"])
    np.testing.assert_allclose(table["I_D (A)"], truth, rtol=0.02)
    assert instrument.error_log == [] and outputs(instrument) == [False, False]


def test_a_refused_limit_does_not_stop_a_line_so_it_is_read_back_first(bench, tmp_path):
    instrument = simulated_instrument(model="2602B")
    assert (
        instrument.ask("smua.source.limiti = 0 smua.source.output = 1 print(smua.source.limiti)")
        == "1.00000e+00"
    )
    with bench(instrument) as (driver, wire):
        acquire(driver, PLAN, tmp_path, chip="A", device="Q1")
    for smu in ("smua", "smub"):
        on = wire.lines.index(f"{smu}.source.output = 1")
        assert f"print({smu}.source.func, {smu}.source.limiti)" in wire.lines[:on]


def test_an_open_lid_keeps_both_outputs_off(bench, tmp_path):
    instrument = simulated_instrument(model="2636B")
    instrument.ask("smua.source.outputenableaction = smua.OE_OUTPUT_OFF")
    instrument.lid_open = True
    with bench(instrument) as (driver, _), pytest.raises(InstrumentError, match="Close the fixture's lid"):
        acquire(driver, PLAN, tmp_path, chip="A", device="Q1")
    assert outputs(instrument) == [False, False] and instrument.settings.interlock


def test_ctrl_c_turns_both_off_and_keeps_the_readings(bench, rows, tmp_path):
    def stop(_, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with bench(simulated_instrument(model="2612B")) as (driver, wire):
        with pytest.raises(KeyboardInterrupt):
            acquire(driver, PLAN, tmp_path, chip="A", device="Q1", progress=stop)
        assert outputs(wire.instrument) == [False, False] and len(rows(tmp_path / "A" / "Q1.csv")) == 2


def test_the_bench_check_and_the_leakage_test(bench):
    with bench(simulated_instrument(model="2636B", socket="open", leakage=1e3)) as (driver, _):
        assert check_bench(driver, resistor=1e3).trusted and not check_bench(driver, resistor=1.1e3).trusted
    with bench(simulated_instrument(model="2602B", socket="open", leakage=1e9)) as (driver, _):
        assert measure_leakage(driver).resistance.median == pytest.approx(1e9, rel=0.01)


def test_a_log_is_replayed(rows, tmp_path):
    log = tmp_path / "bench.log"
    with (
        serve(simulated_instrument(model="2636B")) as server,
        connect(Connection(server.resource, log=log)) as driver,
    ):
        first = acquire(driver, PLAN, tmp_path / "first", chip="A", device="Q1")
    with replay(log) as driver:
        assert rows(acquire(driver, PLAN, tmp_path / "again", chip="A", device="Q1").file).equals(
            rows(first.file)
        )


@pytest.mark.parametrize(
    ("line", "code"),
    [("print(1) x =", -285), ("SMUA.reset()", -286), ("smua.source.levelv = 1e9", 1101), ("f(" * 99, -285)],
)
def test_the_simulator_refuses_as_tsp_does(line, code):
    instrument = simulated_instrument(model="2636B")
    assert instrument.ask(line) is None and instrument.error_log == [code]


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_pymeasure_drives_both_channels():
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    instrument = simulated_instrument(model="2602B")
    with serve(instrument) as server:
        client = keithley.Keithley2600(
            server.resource, visa_library="@py", read_termination="\n", write_termination="\n"
        )
        for channel, volts in ((client.ChB, 2.0), (client.ChA, 3.0)):
            channel.apply_voltage(compliance_current=0.01)
            channel.measure_current()
            channel.source_voltage, channel.source_output = volts, "ON"
        assert client.ChA.current == pytest.approx(float(PARTS["ald1106"].centre.current(2.0, 3.0)), rel=0.01)
        client.ChA.shutdown()
        assert client.next_error[0] == 0 and outputs(instrument) == [False, True]
        client.adapter.close()
    assert instrument.error_log == []
