import math
import re
import subprocess
import sys

import numpy as np
import pytest
import serial
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from bayesgm.data.simulate import PARTS
from bayesgm.hardware import Connection, InstrumentError, Plan, acquire, connect, load_plan
from bayesgm.hardware.instruments import ports, protocol
from bayesgm.hardware.instruments.keithley2400 import Keithley2400, decode
from bayesgm.hardware.instruments.link import Link
from bayesgm.hardware.instruments.protocol import Batch
from bayesgm.hardware.schedule import duration, schedule
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.support.errors import BayesgmError, InputError

REAL_2400 = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,0917134,C24   Feb 14 2002 11:59:45/A02  /K/H"
REAL_2401 = "KEITHLEY INSTRUMENTS INC.,MODEL 2401,4084766,A01 Aug 25 2011 12:57:43/A02  /T/K"


def calling_itself(identity):
    instrument = simulated_instrument()
    instrument.identity = identity
    return instrument


@pytest.mark.parametrize("part", PARTS)
def test_the_thesis_plans_run_without_error_and_read_the_true_curve(part, bench, rows, tmp_path):
    plan, instrument = load_plan(part), simulated_instrument(part, capacitance=200e-12, model="2401")
    with bench(instrument) as (driver, wire):
        table = rows(acquire(driver, plan, tmp_path, chip="A", device="Q1").file)
    assert instrument.error_log == [] and not instrument.settings.output
    assert max(map(len, wire.lines)) < 384

    counts = table.groupby("I_set (A)").size()
    assert sorted(abs(counts.index)) == pytest.approx(PARTS[part].currents())
    assert all(count == (10 if abs(current) < 1e-6 else 1) for current, count in counts.items())
    current, voltage = (plan.polarity * table[name].to_numpy() for name in ("I_D (A)", "V_GS (V)"))
    # Even the first sample at 1 nA has settled: only the specified errors of both meters remain.
    truth, error = Tray(PARTS[part]).device("A", "Q1").voltage, 350e-12 + 1.2e-3 * current
    allowed = 4e-4 + 8e-4 * voltage
    assert np.all((truth(current - error) - allowed < voltage) & (voltage < truth(current + error) + allowed))
    assert np.ptp(voltage[:10]) < 3e-4

    stress = instrument.terminals.stress
    assert stress.peak_voltage < 10.5 and max(stress.hot_spells) < 0.1 and sum(stress.hot_spells) < 1
    assert duration(schedule(plan), None) == pytest.approx(instrument.terminals.clock, rel=0.07)


def test_compliance_is_set_and_read_back_before_the_output_goes_on(bench, short_plan, tmp_path):
    with bench() as (driver, wire):
        with pytest.raises(BayesgmError, match="until configure"):
            driver.run(Batch(levels=(1e-3,), source_range=1e-3, delay=0.0, nplc=1.0), print)
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
    dialogue = "\n".join(wire.lines)
    assert dialogue.index("PROT 1.050000E+01") < dialogue.index("PROT?") < dialogue.index(":READ?")
    assert wire.lines[-3:] == [":OUTP OFF", ":OUTP?", ":SYST:LOC"] and not wire.instrument.remote


def test_the_sweep_stops_after_the_first_list_in_compliance(bench, rows, tmp_path):
    plan = Plan(tuple(np.arange(1, 20) * 1e-4), part="ald1106", compliance=1.5)
    with bench() as (driver, wire):
        result = acquire(driver, plan, tmp_path, chip="A", device="Q1")
    table = rows(result.file)
    assert (result.verdict, result.end) == ("ok", "compliance") and "stopped at" in result.notes[0]
    assert table["compliance"].tolist() == (table["V_GS (V)"] > 1.499).tolist() and len(table) < 11
    assert wire.instrument.terminals.stress.peak_voltage == 1.5


@pytest.mark.parametrize("levels", [(1e-5,), (2e-5, 3e-5, 4e-5, 5e-5)], ids=["empty", "short"])
def test_a_list_that_a_key_cuts_short_is_not_filed_as_compliance(levels, bench, tmp_path):
    with bench(timeout=0.3) as (driver, wire), pytest.raises(InstrumentError, match=r"ON/OFF key|no answer"):
        press = lambda *_: wire.instrument.press_off_key()  # noqa: E731
        acquire(
            driver, Plan(levels, part="ald1106", nplc=0.01), tmp_path, chip="A", device="Q1", progress=press
        )
    assert wire.lines.count(":READ?") == 1
    ends = [path.read_text(encoding="utf-8").splitlines()[-1] for path in tmp_path.glob("*/*.csv")]
    assert [end[:14] for end in ends] == ["# end: partial"] * (len(levels) > 1)


@pytest.mark.parametrize("xon_xoff", [False, True])
@pytest.mark.parametrize("terminator", ["cr", "lf", "crlf", "lfcr"])
def test_every_terminator_and_flow_control_of_the_panel(
    terminator, xon_xoff, transport, bench, short_plan, tmp_path
):
    with bench(transport=transport, terminator=terminator, xon_xoff=xon_xoff) as (driver, wire):
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").readings == 6
    assert ":FETC?" not in wire.lines


@pytest.mark.parametrize("seconds", [0.0, 0.01, 0.03, 0.3])
def test_nothing_is_sent_while_the_unit_is_deaf_after_a_clear(seconds, transport):
    instrument = simulated_instrument()
    instrument.ask(":OUTP ON")
    with serve(instrument, transport=transport) as server:
        server.wire.deaf_for = seconds
        with connect(server.resource):
            assert not instrument.settings.output
    assert server.wire.sent.count(b"DCL") == server.wire.lines.count(":OUTP OFF") == 1


@pytest.mark.parametrize(("fault", "at"), [("garble", 0), ("truncate", 0), ("noise", -3), ("ignore", -3)])
def test_a_spoiled_list_is_sent_or_fetched_again_but_not_measured_twice(
    fault, at, transport, bench, rows, tmp_path
):
    plan = Plan((2e-5, 3e-5, 4e-5), nplc=0.01)
    with bench(transport=transport) as (driver, clean):
        expected = rows(acquire(driver, plan, tmp_path / "clean", chip="A", device="Q1").file)
    with bench(transport=transport, timeout=0.4) as (driver, wire):
        wire.faults[clean.lines.index(":READ?") + 1 + at] = fault
        assert rows(acquire(driver, plan, tmp_path / "spoiled", chip="A", device="Q1").file).equals(expected)
    assert wire.lines.count(":READ?") == 1 and len(wire.lines) > len(clean.lines)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_the_serial_port_is_configured_only_while_it_is_opened(bench, short_plan, tmp_path, monkeypatch):
    with bench(transport="pty") as (driver, _):
        monkeypatch.setattr(serial.Serial, "_reconfigure_port", lambda *_, **__: pytest.fail("reconfigured"))
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").end == "complete"


def test_a_second_program_cannot_take_over(transport, bench, short_plan, tmp_path):
    with bench(transport=transport) as (driver, wire):
        heard = len(wire.lines)
        command = [sys.executable, "-m", "bayesgm", "leakage", "--resource", driver.resource]
        second = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (
            second.returncode == 1
            and "in use by another program" in second.stderr
            and len(wire.lines) == heard
        )
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").end == "complete"


@pytest.mark.parametrize(
    "earlier",
    [
        [":SOUR:VOLT 5;:OUTP ON", *["nonsense"] * 12],
        [":FORM:ELEM RES;:SENS:FUNC:ALL;:SYST:RSEN ON;:SENS:AVER ON;:ROUT:TERM REAR;:TRIG:COUN 2500"],
        [":ARM:SOUR BUS;:OUTP ON", ":READ?", ":OUTP ON"],
        [":ARM:COUN INF;:OUTP ON;:INIT"],
        [":OUTP ON;:TRIG:COUN 30", ":READ?", "*IDN?", ":FORM:ELEM?"],
    ],
)
def test_it_starts_from_any_earlier_state(earlier, transport, short_plan, rows, tmp_path):
    with serve(simulated_instrument(), transport=transport) as server:
        other_program = ports.StreamPort(server.resource, Connection(server.resource), baud=9600)
        for line in earlier:
            other_program.send(line)
        other_program.close()
        with connect(Connection(server.resource, baud=57600, timeout=0.5)) as driver:
            assert not server.wire.instrument.settings.output
            table = rows(acquire(driver, short_plan, tmp_path, chip="A", device="Q1").file)
    assert table["status"].tolist() == [39940] * 6


@pytest.mark.parametrize(
    ("identity", "model"),
    [
        (REAL_2400, "2400"),
        (REAL_2401, "2401"),
        *((REAL_2400.replace("2400", name), "2400-LV") for name in ("2400LV", "2400-LV")),
        (REAL_2400.replace("2400", "2400-C"), "2400"),
        (REAL_2400.replace("2400", "2430"), "2430"),
    ],
)
def test_supported_instruments(identity, model, bench):
    with bench(calling_itself(identity)) as (driver, _):
        assert (driver.identity.text, driver.identity.model.name) == (identity, model)
        assert not driver.identity.simulated


@pytest.mark.parametrize("model", ["2400", "2450"])
def test_a_2450_in_the_language_of_the_2400_is_never_sent_the_clear_byte(model, bench, short_plan, tmp_path):
    instrument = calling_itself(f"KEITHLEY INSTRUMENTS,MODEL {model},SIMULATED,1.6.7c")
    instrument.emulated = True
    with bench(instrument) as (driver, _):
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").readings == 6
    assert instrument.error_log == []


@pytest.mark.parametrize(("model", "lowest"), [("2410", 1e-6), ("2420", 1e-5)])
def test_the_relatives_use_their_own_ranges(model, lowest, bench, rows, tmp_path):
    plan = load_plan("ald1106")
    with bench(simulated_instrument(model=model)) as (driver, wire):
        assert acquire(driver, plan, tmp_path, chip="A", device="Q1").end == "complete"
        if model == "2420":
            assert "±70 %" in plan.warnings(driver.identity.model)[0]
            with pytest.raises(InputError, match="smallest step of a 2420"):
                acquire(driver, Plan((2e-10,)), tmp_path, chip="A", device="Q2")
    used = sorted(set(map(float, re.findall(r"CURR:RANG ([^;]+);", "".join(wire.lines)))))
    assert (used[0], used[-1]) == (lowest, 0.02 if model == "2410" else 0.1) and not wire.instrument.error_log


@pytest.mark.parametrize(
    ("identity", "remedy"),
    [
        (REAL_2400.replace("2400", "2460"), "has drivers for"),
        ("Agilent,E3631A,0,2.1-5.0-1.0", "has drivers for"),
    ],
)
def test_another_instrument_is_refused_and_left_alone(identity, remedy):
    with (
        serve(calling_itself(identity)) as server,
        pytest.raises(InputError, match=remedy),
        connect(server.resource),
    ):
        pass
    assert server.wire.lines == ["*IDN?"]


def test_a_real_instrument_rests_after_each_pulse_and_gets_no_simulator_command(bench, tmp_path, monkeypatch):
    rests = []
    monkeypatch.setattr(protocol.time, "sleep", rests.append)
    with bench(calling_itself(REAL_2400)) as (driver, wire):
        result = acquire(driver, Plan((1e-3, 5e-3, 9e-3), part="ald1106"), tmp_path, chip="A", device="Q1")
    assert rests == pytest.approx([0, 4 * 0.046, 4 * 0.046])
    assert not any("SIM" in line for line in wire.lines)
    assert "# simulated: false" in result.file.read_text(encoding="utf-8")


def test_a_refused_setting_is_named_and_nothing_is_sourced(bench, short_plan, tmp_path, monkeypatch):
    commands = Keithley2400._setup_commands
    monkeypatch.setattr(Keithley2400, "_setup_commands", lambda *s: [*commands(*s), ":SENS:VOLT:RANG 200"])
    with (
        bench() as (driver, wire),
        pytest.raises(InstrumentError, match="refused :SENS:VOLT:RANG 200 with 824"),
    ):
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
    assert ":READ?" not in wire.lines and not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["2400", "2400 before C26", "2450"])
def test_the_interlock_stays_as_it_was_found(kind, bench, short_plan, tmp_path):
    instrument = simulated_instrument(model=kind[:4])
    instrument.old_firmware, instrument.lid_open = "C26" in kind, True
    with bench(instrument, timeout=0.3) as (driver, _):
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").trusted
        assert not instrument.settings.interlock
        instrument.settings.interlock, instrument.terminals.stress.peak_voltage = True, 0.0
        with pytest.raises(InstrumentError, match=r"802.*Close the fixture's lid") as caught:
            acquire(driver, short_plan, tmp_path, chip="A", device="Q2")
        assert "cable" not in str(caught.value) and not instrument.terminals.stress.peak_voltage
        instrument.lid_open = False
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q2").trusted
    assert instrument.settings.interlock


@pytest.mark.parametrize("model", ["2400", "2450"])
def test_four_wire_sensing_leaves_out_the_leads(model, bench, rows, tmp_path):
    instrument, plan = simulated_instrument(model=model), Plan((5e-3,), part="ald1106")
    instrument.terminals.leads = 20.0
    with bench(instrument) as (driver, _):
        two, four = (
            rows(acquire(driver, plan, tmp_path, chip="A", device="Q1", retake=True, four_wire=sense).file)
            for sense in (False, True)
        )
    assert two["V_GS (V)"][0] - four["V_GS (V)"][0] == pytest.approx(0.1, abs=1e-3)
    assert four["V_GS (V)"][0] == pytest.approx(
        Tray(PARTS["ald1106"]).device("A", "Q1").voltage(5e-3), abs=5e-3
    )


def test_timeouts_follow_the_plan(bench, tmp_path):
    plan = Plan((5e-6,), nplc=10, capacitance=0)
    with bench(simulated_instrument(real_time=True), timeout=0.5) as (driver, _):
        assert acquire(driver, plan, tmp_path, chip="A", device="Q1").end == "complete"


def test_timeouts_follow_the_baud_rate():
    class Instant:
        send = staticmethod(len)

        def receive(self, seconds, first):
            self.allowed = seconds
            return '0,"No error"\r'

    slow = Link(Connection("ASRL1::INSTR", baud=300, timeout=1), port := Instant())
    slow.write("x" * 300)
    assert slow.read(":SYST:ERR?") == '0,"No error"'
    # 300 bytes are still on a 300-baud line for 10 s.
    assert 11 < port.allowed < 15


def test_a_simulator_that_has_gone_gives_one_message(run):
    with serve(simulated_instrument()) as server:
        pass
    result = run("leakage", "--resource", server.resource)
    assert result.exit_code == 1 and "Check the address" in result.stderr


class Gpib:
    """The bus's side of the simulator: whole messages, device clear, and the two query errors."""

    def __init__(self, instrument):
        self.instrument, self.waiting, self.timeout = instrument, [], 2000

    def write_raw(self, data):
        assert data.endswith(b"\n") and b"\r" not in data and b"\x03" not in data
        assert not self.waiting, "-410 Query INTERRUPTED"
        assert b"?" not in data or b";" not in data, "in 488.1 mode a query stands alone"
        self.instrument.receive(data.decode().strip())
        self.waiting = self.instrument.replies()

    def read_bytes(self, size, break_on_termchar):
        if not self.waiting:
            raise VisaIOError(StatusCode.error_timeout)
        return self.waiting.pop().encode() + b"\n"

    def clear(self):
        self.instrument.clear()
        self.waiting = []

    def control_ren(self, _):
        self.instrument.remote = False

    def close(self):
        pass


def test_gpib_uses_device_clear(short_plan, tmp_path, monkeypatch):
    instrument = simulated_instrument()
    instrument.ask(":ARM:SOUR BUS;:OUTP ON;:READ?")
    instrument.old_firmware = instrument.settings.interlock = True
    monkeypatch.setattr(ports, "_open", lambda *_: Gpib(instrument))

    def hang_in_mid_sweep(_, done, total):
        if done:
            instrument.settings.trigger_source = "TLIN"

    with connect("GPIB0::24::INSTR") as driver:
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").readings == 6
        with pytest.raises(InstrumentError, match="no answer") as caught:
            acquire(driver, short_plan, tmp_path, chip="A", device="Q2", progress=hang_in_mid_sweep)
    assert caught.value.__notes__[0] == "The output is off." and not instrument.settings.output
    assert instrument.settings.interlock and not instrument.remote


@pytest.mark.parametrize(("status", "clamped"), [(39940, False), (39948, True), (39940 + 2**16, True)])
def test_both_compliance_bits(status, clamped):
    (reading,), whole = decode(f"+1.000054E+00,-1.427912E-09,+1.557949E+02,{status:+.6E}", (1e-6,))
    assert whole and reading.in_compliance == clamped
    assert (reading.voltage, reading.current, reading.time) == (1.000054, -1.427912e-9, 155.7949)


def test_sentinels_are_not_numbers():
    (reading,), whole = decode("+9.900000E+37,+9.910000E+37,+1.000000E+00,+3.994100E+04", (1e-6,))
    assert whole and math.isnan(reading.voltage) and math.isnan(reading.current)


def test_a_lost_byte_never_becomes_a_wrong_reading():
    reply = ",".join(f"-1.23456{k}E+00,-{k}.000000E-06,+{k}.000000E+00,+3.994000E+04" for k in (1, 2, 3))
    levels = (-1e-6, -2e-6, -3e-6)
    sound = decode(reply, levels)[0]
    for place in range(len(reply)):
        readings, whole = decode(reply[:place] + reply[place + 1 :], levels)
        assert not whole and set(readings) < set(sound)
