import math

import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from bayesgm.data.simulate import PARTS
from bayesgm.errors import BayesgmError, InputError
from bayesgm.hardware import Connection, InstrumentError, Plan, acquire, connect, load_plan
from bayesgm.hardware.instruments import keithley2400 as keithley
from bayesgm.hardware.instruments import link
from bayesgm.hardware.instruments.replies import Identity, decode
from bayesgm.hardware.schedule import Batch, duration, schedule
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.tray import Tray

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
    assert max(map(len, wire.lines)) < 2048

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
        with pytest.raises(BayesgmError, match="sets the compliance first"):
            driver.run(Batch(levels=(1e-3,), source_range=1e-3, delay=0.0, nplc=1.0), print)
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
    dialogue = "\n".join(wire.lines)
    assert dialogue.index("PROT 1.050000E+01") < dialogue.index("PROT?") < dialogue.index(":OUTP ON")
    assert wire.lines[-2:] == [":OUTP OFF", ":OUTP?"]


def test_the_sweep_stops_at_the_first_reading_in_compliance(bench, rows, tmp_path):
    plan = Plan(tuple(np.arange(1, 20) * 1e-4), part="ald1106", compliance=1.5)
    with bench() as (driver, wire):
        result = acquire(driver, plan, tmp_path, chip="A", device="Q1")
    table = rows(result.file)
    assert (result.verdict, result.end) == ("ok", "compliance") and "stopped at" in result.notes[0]
    assert table["compliance"].tolist() == [0] * (len(table) - 1) + [1] and len(table) < 6
    assert wire.instrument.terminals.stress.peak_voltage == 1.5


@pytest.mark.parametrize("terminator", ["cr", "crlf", "lfcr"])
def test_a_list_that_ends_without_its_last_reading(terminator, bench, tmp_path, monkeypatch):
    commands = keithley.Setup.commands
    monkeypatch.setattr(
        keithley.Setup, "commands", lambda s: [c.replace("LATE", "EARL") for c in commands(s)]
    )
    with bench(simulated_instrument(socket="open"), terminator=terminator) as (driver, _):
        result = acquire(driver, Plan((1e-5,), part="ald1106"), tmp_path, chip="A", device="Q1")
    assert (result.verdict, result.readings) == ("open", 0) and result.file.exists()


@pytest.mark.parametrize("terminator", ["cr", "lf", "crlf", "lfcr"])
def test_every_reply_terminator_of_the_front_panel(terminator, transport, bench, short_plan, tmp_path):
    with bench(transport=transport, terminator=terminator) as (driver, _):
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").readings == 6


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
        other_program = link.Link(Connection(server.resource))
        for line in earlier:
            other_program.write(line)
        other_program.close()
        with connect(server.resource) as driver:
            assert not server.wire.instrument.settings.output
            table = rows(acquire(driver, short_plan, tmp_path, chip="A", device="Q1").file)
    assert table["status"].tolist() == [39940] * 6


@pytest.mark.parametrize(
    "identity",
    [
        REAL_2400,
        REAL_2401,
        REAL_2400.replace("2400", "2400LV"),
        REAL_2400.replace("2400", "2400-LV"),
        "KEITHLEY INSTRUMENTS,MODEL 2400,04096331,1.6.7c",
    ],
)
def test_supported_instruments(identity, bench):
    with bench(calling_itself(identity)) as (driver, _):
        assert driver.identity == Identity(identity) and not driver.identity.simulated


@pytest.mark.parametrize(
    ("identity", "remedy"),
    [
        ("KEITHLEY INSTRUMENTS,MODEL 2450,04096331,1.6.7c", r"\*LANG SCPI2400"),
        (REAL_2400.replace("2400", "2410"), "Only the Keithley 2400"),
        ("Agilent Technologies,E3631A,0,2.1-5.0-1.0", "Only the Keithley 2400"),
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
    monkeypatch.setattr(keithley.time, "sleep", rests.append)
    with bench(calling_itself(REAL_2400)) as (driver, wire):
        result = acquire(driver, Plan((1e-3, 5e-3, 9e-3), part="ald1106"), tmp_path, chip="A", device="Q1")
    assert rests == pytest.approx([0, 4 * 0.046, 4 * 0.046])
    assert not any("SIM" in line for line in wire.lines)
    assert "# simulated: false" in result.file.read_text(encoding="utf-8")


def test_a_refused_setting_is_named_and_nothing_is_sourced(bench, short_plan, tmp_path, monkeypatch):
    commands = keithley.Setup.commands
    monkeypatch.setattr(keithley.Setup, "commands", lambda s: [*commands(s), ":SENS:VOLT:RANG 200"])
    with (
        bench() as (driver, wire),
        pytest.raises(InstrumentError, match="refused :SENS:VOLT:RANG 200 with 824"),
    ):
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
    assert ":OUTP ON" not in wire.lines and not list(tmp_path.iterdir())


def test_an_open_interlock(bench, short_plan, tmp_path):
    with bench() as (driver, wire), pytest.raises(InstrumentError, match=r"802.*interlock"):
        wire.instrument.interlock_open = True
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")


def test_timeouts_follow_the_plan(bench, tmp_path):
    plan = Plan((5e-6,), nplc=10, capacitance=0)
    with bench(simulated_instrument(real_time=True), timeout=0.5) as (driver, _):
        assert acquire(driver, plan, tmp_path, chip="A", device="Q1").end == "complete"


def test_timeouts_follow_the_baud_rate(transport):
    with serve(simulated_instrument(), transport=transport) as server:
        slow = link.Link(Connection(server.resource, baud=300, timeout=1))
        slow.write(":SOUR:LIST:CURR " + ",".join(["1.000000E-09"] * 100))
        slow.write(":SYST:ERR?")
        assert slow.read(":SYST:ERR?") == '0,"No error"'
        # 1300 bytes are still on a 300-baud line for 43 s.
        assert 43 < slow._visa.timeout / 1000 < 60
        slow.close()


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

    def close(self):
        pass


def test_gpib_uses_device_clear(short_plan, tmp_path, monkeypatch):
    instrument = simulated_instrument()
    instrument.ask(":ARM:SOUR BUS;:OUTP ON;:READ?")
    monkeypatch.setattr(link, "_open", lambda _: Gpib(instrument))

    def hang_in_mid_sweep(_, done, total):
        if done:
            instrument.settings.trigger_source = "TLIN"

    with connect("GPIB0::24::INSTR") as driver:
        assert acquire(driver, short_plan, tmp_path, chip="A", device="Q1").readings == 6
        with pytest.raises(InstrumentError, match="no answer") as caught:
            acquire(driver, short_plan, tmp_path, chip="A", device="Q2", progress=hang_in_mid_sweep)
    assert caught.value.__notes__[0] == "The output is off." and not instrument.settings.output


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
