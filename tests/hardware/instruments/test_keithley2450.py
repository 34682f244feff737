import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import (
    BiasPlan,
    CurveSet,
    InstrumentError,
    Plan,
    acquire,
    connect,
    load_plan,
    measure_leakage,
)
from bayesgm.hardware.simulator import serve, simulated_bench, simulated_instrument
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.support.errors import InputError


@pytest.mark.parametrize(("part", "seed"), [("ald1106", 1), ("ald1107", 2)])
def test_the_thesis_plan_reads_the_true_curve_and_a_nanoamp_to_five_per_cent(
    part, seed, bench, rows, tmp_path
):
    plan, instrument = (
        load_plan(part),
        simulated_instrument(part, model="2450", capacitance=200e-12, seed=seed),
    )
    with bench(instrument) as (driver, wire):
        assert not plan.warnings(driver.identity.model)
        result = acquire(driver, plan, tmp_path, chip="A", device="Q1")
    table, truth = rows(result.file), Tray(PARTS[part], seed).device("A", "Q1")
    assert instrument.error_log == [] and not instrument.settings.output and result.end == "complete"
    assert all(line.endswith(";:OUTP OFF") for line in wire.lines if ":OUTP ON" in line)
    current, voltage = (plan.polarity * table[name].to_numpy() for name in ("I_D (A)", "V_GS (V)"))
    error, allowed = np.where(current < 1.05e-8, 60e-12, 350e-12) + 1.2e-3 * current, 4e-4 + 8e-4 * voltage
    assert np.all(
        (truth.voltage(current - error) - allowed < voltage)
        & (voltage < truth.voltage(current + error) + allowed)
    )
    assert max(instrument.terminals.stress.hot_spells) < 0.1
    assert truth.v_norm in bayesgm.fit_mle(result.file).v_norm


def test_compliance_is_known_by_the_source_status(bench, rows, tmp_path):
    plan = Plan((1e-5, 1e-4, 2e-3, 3e-3), part="ald1106", compliance=1.5)
    with bench(simulated_instrument(model="2450")) as (driver, _):
        result = acquire(driver, plan, tmp_path, chip="A", device="Q1")
    assert result.end == "compliance" and rows(result.file)["compliance"].tolist() == [0, 0, 1]


def test_a_limit_that_changes_with_only_a_warning_stops_the_sweep(bench, short_plan, tmp_path):
    with bench(simulated_instrument(model="2450")) as (driver, wire):

        def meddle(_, done, total):
            if done:
                wire.instrument.ask(":SENS:VOLT:RANG 200")

        with pytest.raises(InstrumentError, match=r"compliance reads back as '21\.2'"):
            acquire(driver, short_plan, tmp_path, chip="A", device="Q1", progress=meddle)


def test_the_language_tsp_is_refused_with_the_remedy():
    instrument = simulated_instrument(model="2450")
    instrument.language = "TSP"
    with (
        serve(instrument) as server,
        pytest.raises(InputError, match="Choose SCPI"),
        connect(server.resource),
    ):
        pass
    assert server.wire.lines == ["*IDN?", "*LANG?"]


def test_its_leakage_test_trusts_lower_currents(bench):
    with bench(simulated_instrument(socket="open", leakage=2.5e9, model="2450")) as (driver, _):
        result = measure_leakage(driver)
    assert result.resistance.median == pytest.approx(2.5e9, rel=0.005)
    assert result.i_min_corrected == pytest.approx(0.5e-9, rel=0.05)


def transfer(top=3.0, **settings):
    return BiasPlan(
        (CurveSet(v_gs=tuple(np.linspace(0.2, 0.6, 9)), v_ds=(top,)),), part="ald1106", **settings
    )


@pytest.mark.parametrize(("top", "users", "step"), [(1.5, "NONE", 2), (5.0, "NONE", 10), (5.0, "PROT5", 5)])
def test_a_loose_sense_lead_meets_the_protection_and_the_users_own_is_kept(top, users, step, bench, tmp_path):
    instrument = simulated_instrument(model="2450", socket="open")
    instrument.ask(f":SOUR:VOLT:PROT {users}")
    instrument.terminals.loose_sense = True
    plan = BiasPlan((CurveSet(v_gs=(0.5, top)),))
    with bench(instrument) as (driver, _), pytest.raises(InstrumentError, match="was set"):
        acquire(driver, plan, tmp_path, chip="A", device="Q1", four_wire=True)
    assert instrument.terminals.stress.peak_voltage == step
    assert instrument.ask(":SOUR:VOLT:PROT?") == users


def test_a_plan_above_the_users_protection_is_refused(bench, short_plan, tmp_path):
    instrument = simulated_instrument(model="2450")
    instrument.ask(":SOUR:VOLT:PROT PROT5")
    with (
        bench(instrument) as (driver, wire),
        pytest.raises(InstrumentError, match="protection is set to 5 V"),
    ):
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
    assert not any(":OUTP ON" in line for line in wire.lines)


def test_the_simulated_low_ranges_need_their_delay():
    instrument = simulated_instrument(model="2450", socket="open", leakage=1e7, capacitance=0)
    instrument.ask(":SOUR:VOLT:DEL 0.009;:SOUR:VOLT 0.5;:OUTP ON")
    assert float(instrument.ask(":READ?")) < 0.8 * 50e-9
    instrument.ask(":SOUR:VOLT:DEL 0.05;:SOUR:VOLT 5")
    assert float(instrument.ask(":READ?")) == pytest.approx(500e-9, rel=0.01) and instrument.terminals.starved


@pytest.mark.parametrize("old_firmware", [False, True])
def test_a_held_drain_is_read_settled_on_every_range(old_firmware, bench, rows, tmp_path):
    instruments = simulated_bench(model="2450", leakage=1e15)
    instruments["drain"].old_firmware = old_firmware
    with bench(instruments["drain"]) as (drain, _), bench(instruments["gate"]) as (gate, _):
        table = rows(
            acquire(drain, transfer(nplc=0.01, delay=0), tmp_path, chip="A", device="Q1", gate=gate).file
        )
    truth = Tray(PARTS["ald1106"]).device("A", "Q1").current(table["V_GS (V)"], table["V_DS (V)"])
    assert truth.min() < 1e-8 and truth.max() > 1e-6
    np.testing.assert_allclose(table["I_D (A)"], truth, rtol=0.02, atol=1.2e-10)
    assert bool(instruments["drain"].terminals.starved) == old_firmware


def test_usb_has_no_device_clear(monkeypatch, short_plan, tmp_path):
    instrument = simulated_instrument(model="2450")

    class Usb:
        def write_raw(self, data):
            instrument.receive(data.decode().strip())

        def read_bytes(self, *_, **__):
            if not (replies := instrument.replies()):
                raise VisaIOError(StatusCode.error_timeout)
            return "".join(f"{reply}\n" for reply in replies).encode()

        def clear(self, *_):
            raise VisaIOError(StatusCode.error_nonsupported_operation)

        control_ren = close = clear

    monkeypatch.setattr("bayesgm.hardware.instruments.ports._open", lambda *_: Usb())
    with connect("USB0::0x05E6::0x2450::SIMULATED::INSTR") as driver:
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").end == "complete"
