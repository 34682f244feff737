import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from bayesgm.data.simulate import PARTS
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.accuracy import Unit
from bayesgm.hardware.simulator.circuit import Circuit
from bayesgm.hardware.simulator.commands2400 import SETTINGS
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.hardware.simulator.wire import Wire

TYPICAL = PARTS["ald1106"].centre
FORCE = ':SOUR:FUNC CURR;:SENS:VOLT:PROT 10.5;:SENS:FUNC "VOLT";:SOUR:DEL 1;:OUTP ON'


def read(instrument, line):
    assert instrument.ask(line) is None and not instrument.errors
    return np.array(instrument.ask(":READ?").split(","), float).reshape(-1, 5)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (":SOURC:FUNC CURR", -113),
        ("*LANG?", -113),
        (":SOUR:FUNC CURR;SENS:VOLT:PROT 1", -113),
        (":SOUR:FUNC AMPS", -140),
        (":SENS:FUNC VOLT", -104),
        (":SOUR:CURR", -109),
        (":SENS:VOLT:NPLC 11", -222),
        (":SOUR:CURR:RANG 1e-6;:SOUR:CURR 2e-6", -222),
        (":SOUR:LIST:CURR " + ",".join(["1e-6"] * 101), -223),
        (":SOUR:LIST:CURR " + ",".join([repr(1e-9 / 3)] * 100), -363),
        (":TRIG:COUN 2501", -222),
        (":TRIG:COUN 100;:ARM:COUN 26", -221),
        (":FETC?", -230),
        (":FORM:DATA SREAL", 701),
        (":READ?", 803),
        (":INIT", 803),
        (":SOUR:FUNC CURR;:SENS:VOLT:RANG 20;PROT 0.01", 822),
        (":SOUR:FUNC CURR;:SENS:CURR:RANG 1e-3", 823),
        (":SENS:CURR:RANG 0.01", 824),
        (":SOUR:VOLT 100;:SENS:CURR:PROT 0.5", 826),
    ],
)
def test_a_careless_command_gives_its_error_and_no_reply(line, code):
    instrument = simulated_instrument()
    assert instrument.ask(line) is None
    assert list(instrument.errors) == [code]


def test_syntax():
    instrument = simulated_instrument()
    instrument.ask(":*RST;sense:voltage:dc:protection:level 3;*CLS;LEV 4;:FORM:ELEM CURR, VOLT;")
    assert (
        instrument.ask("VOLT:PROT?;NPLC?;:FORM:ELEM?;:SYST:ERR?")
        == '4.000000E+00;1.00;VOLT,CURR;0,"No error"'
    )
    instrument.ask(":SOUR:DEL 1;:BAD;:SOUR:DEL 2")
    assert float(instrument.ask(":SOUR:DEL?")) == 1


HEADERS = [
    *(re.sub(r"\[.*?\]|[a-z]", "", notation) for notation in SETTINGS),
    *(":OUTP", ":READ", ":INIT", ":FETC", ":MEAS", ":MEAS:RES", ":ABOR", "*TRG", "*RST", ":SIM:SWAP"),
]
ENDINGS = [
    "",
    "?",
    " ON",
    " 0",
    " 1",
    " -2e-3",
    " MAX",
    " INF",
    " CURR",
    " LIST",
    " 'RES'",
    " 1,2,3",
    " ,",
    " 1e999",
]


@given(
    st.lists(st.tuples(st.sampled_from(HEADERS), st.sampled_from(ENDINGS)), min_size=20, max_size=40),
    st.binary(),
)
def test_it_survives_any_dialogue(commands, noise):
    wire = Wire(simulated_instrument())
    for header, ending in commands:
        if "COUN" not in header or ending != " MAX":
            wire.exchange(f"{header}{ending}\n:OUTP ON;:READ?\n".encode())
    wire.exchange(noise)
    wire.deaf_for = 0
    wire.reconnect()
    assert wire.exchange(b"\x03*IDN?\r") == b"" and wire.exchange() == b"DCL\x11\n"
    assert wire.exchange(b"*IDN?\r").startswith(b"KEITHLEY")


def test_the_error_queue_holds_ten_and_survives_a_reset():
    instrument = simulated_instrument()
    for line in ["bad"] * 12 + ["*RST"]:
        instrument.ask(line)
    assert [int(instrument.ask("SYST:ERR?").split(",")[0]) for _ in range(11)] == [-113] * 9 + [-350, 0]


def test_lists_hold_2500_and_the_count_repeats_them():
    instrument = simulated_instrument()
    table = read(instrument, f"{FORCE};:SOUR:CURR:MODE LIST;:SOUR:LIST:CURR 1e-4,2e-4;:TRIG:COUN 3")
    assert table[:, 1] == pytest.approx([1e-4, 2e-4, 1e-4], rel=0.01)
    assert instrument.settings.output
    for _ in range(25):
        instrument.ask(":SOUR:LIST:CURR:APP " + ",".join(["1e-6"] * 100))
    assert (instrument.ask(":SOUR:LIST:CURR:POIN?"), list(instrument.errors)) == ("2402", [-223])


def test_the_low_voltage_models_have_no_200_volt_range():
    instrument = simulated_instrument(model="2401")
    instrument.ask(":SOUR:FUNC CURR;:SENS:VOLT:RANG 200")
    assert list(instrument.errors) == [-222]


def test_default_ranging_ruins_a_wide_list():
    line = f"{FORCE};:SOUR:CURR:MODE LIST;:SOUR:LIST:CURR 1e-7,19e-3;:TRIG:COUN 2;:SOUR:SWE:RANG"
    best, auto = (read(simulated_instrument(), f"{line} {ranging}")[0] for ranging in ("BEST", "AUTO"))
    assert auto[0] == pytest.approx(TYPICAL.voltage(1e-7), abs=1e-3) and abs(best[0] - auto[0]) > 0.05


def test_auto_delay_leaves_a_nanoamp_unsettled():
    hasty = read(simulated_instrument(), f"{FORCE};:SOUR:CURR 1e-9;:SOUR:DEL:AUTO ON;:SENS:VOLT:RANG 2")
    assert hasty[0, 0] < 0.3 * TYPICAL.voltage(1e-9)


def test_status_words_are_those_of_real_units():
    assert read(simulated_instrument(), ":OUTP ON")[0, 4] == 21508
    assert read(simulated_instrument(), ':SENS:FUNC "VOLT";:OUTP ON')[0, 4] == 23556
    assert read(simulated_instrument(), f"{FORCE};:SOUR:CURR 1e-6")[0, 4] == 39940
    assert read(simulated_instrument(socket="open"), f"{FORCE};:SOUR:CURR 1e-6")[0, 4] == 39948
    four_wire = ":SYST:RSEN ON;:SENS:FUNC:CONC OFF;:SOUR:FUNC CURR;:SOUR:CURR 1e-6;:OUTP ON"
    assert read(simulated_instrument(), four_wire)[0, 4] == 4230148


def test_range_compliance_looks_ordinary_when_the_current_is_not_measured():
    line = f"{FORCE};:SENS:FUNC:CONC OFF;:SENS:VOLT:RANG 2;:SOUR:CURR 0.01"
    volts, amps, ohms, _, status = read(simulated_instrument(), line)[0]
    assert (volts, amps, ohms) == (pytest.approx(2.1, abs=1e-3), 0.01, 9.91e37)
    assert int(status) & (1 << 16 | 1 << 3) == 1 << 16


def test_measure_turns_the_output_on_and_loses_the_compliance():
    instrument = simulated_instrument()
    instrument.ask(":SOUR:FUNC CURR;:SENS:VOLT:PROT 5;:MEAS:VOLT?")
    assert instrument.ask(":OUTP?;:SENS:VOLT:PROT?") == "1;2.100000E+01"


def test_output_off_waits_behind_a_sweep_and_an_abort_leaves_the_output_on():
    instrument = simulated_instrument(real_time=True)
    instrument.ask(f"{FORCE};:SOUR:DEL 100;:SOUR:CLE:AUTO ON")
    assert [instrument.ask(line) for line in (":READ?", ":OUTP OFF", ":OUTP?")] == [None] * 3
    instrument.clear()
    assert instrument.ask(":OUTP?") == "1"


def test_its_clock_matches_a_real_sweep():
    """A real unit took 35.7 s for these 101 points."""
    line = f"{FORCE};:SENS:FUNC:CONC OFF;:SENS:VOLT:NPLC 5;:SOUR:DEL 0.05;:SOUR:CURR 1e-3;:TRIG:COUN 101"
    assert read(simulated_instrument(), line)[-1, 3] == pytest.approx(35.7, rel=0.02)


@pytest.mark.parametrize("polarity", [1, -1])
def test_the_settled_voltage_with_leakage_solves_kirchhoffs_law(polarity):
    circuit = Circuit(TYPICAL, polarity=polarity, leakage=220e6)
    for forced in (2e-9, 1e-7, 1e-5, 1e-2):
        through = brentq(lambda i, f=forced: i + TYPICAL.voltage(i) / 220e6 - f, 1e-12, forced, xtol=1e-20)
        assert polarity * circuit.voltage(polarity * forced) == pytest.approx(
            TYPICAL.voltage(through), abs=1e-5
        )


def test_charging_follows_the_differential_equation():
    resistor = Circuit("open", leakage=1e9, capacitance=1e-10)
    assert resistor.charge(0, 1e-9, (-10, 10), 0.1) == pytest.approx(1 - np.exp(-1), rel=1e-3)
    assert resistor.charge(0, -1e-6, (-10, 10), 0.1) == -10
    circuit, times = Circuit(TYPICAL, capacitance=1e-10), [0.01, 0.03, 0.04]
    exact = solve_ivp(
        lambda _, v: (1e-9 - circuit.current(v)) / 1e-10, (0, 0.04), [0], t_eval=times, rtol=1e-8
    )
    assert [circuit.charge(0, 1e-9, (-10, 10), t) for t in times] == pytest.approx(exact.y[0], abs=2e-4)


def test_units_spread_over_the_specified_error_at_a_nanoamp():
    rng, forced = np.random.default_rng(0), np.full(200, 1e-9)
    sourced, misread = [], []
    for seed in range(200):
        unit = Unit.draw(seed)
        flowing = unit.sources["CURR"].source(forced, rng)
        shown = unit.meters["CURR"].read(flowing, rng)
        assert np.allclose(shown / 1e-11, np.round(shown / 1e-11))
        sourced.append(flowing.mean() / 1e-9 - 1)
        misread.append((shown - flowing).mean() / 1e-9)
    assert 0.57 < np.abs(sourced).max() < 0.605 and 0.28 < np.abs(misread).max() < 0.305


def test_the_error_model_alone_reads_what_the_instrument_reads():
    currents = [-1e-8, -3e-6, -5e-5, -4e-3]
    line = (
        f"{FORCE};:SOUR:CURR:MODE LIST;:SOUR:SWE:RANG AUTO;:TRIG:COUN 4;:SOUR:LIST:CURR {str(currents)[1:-1]}"
    )
    table = read(simulated_instrument("ald1107", seed=5), line)
    amps, volts = Unit.draw(5).measure(PARTS["ald1107"].centre, currents, np.random.default_rng(1))
    assert np.all(np.abs(amps - table[:, 1]) < 6 * np.array([1e-11, 1e-10, 1e-9, 1e-7]))
    assert volts == pytest.approx(table[:, 0], rel=1.5e-4)


def test_named_devices_are_reproducible_and_have_the_family_spreads():
    part = PARTS["ald1106"]
    assert Tray(part).device("A", "Q1") == Tray(part).device("A", "Q1") != Tray(part, 1).device("A", "Q1")
    m = np.array([[Tray(part).device(f"c{chip}", name).m for name in ("Q1", "Q2")] for chip in range(400)])
    chip_sd, device_sd = (sd[2] for sd in part.spreads())
    assert np.std(m[:, 0] - m[:, 1]) / 2**0.5 == pytest.approx(device_sd, rel=0.12)
    assert np.cov(m.T)[0, 1] ** 0.5 == pytest.approx(chip_sd, rel=0.12)


def test_pymeasure_drives_it_without_errors(transport):
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    instrument = simulated_instrument()
    with serve(instrument, transport=transport) as server:
        ending = "\r" if transport == "pty" else "\n"
        smu = keithley.Keithley2400(server.resource, visa_library="@py", read_termination=ending)
        assert "MODEL 2400" in smu.id
        smu.reset()
        smu.source_mode = "current"
        smu.source_current_range_auto_enabled = True
        smu.compliance_voltage = 10.5
        smu.voltage_nplc = 1
        smu.source_current = 1e-4
        smu.wires = 2
        smu.output_off_state = "normal"
        smu.enable_source()
        assert (smu.source_mode, smu.compliance_voltage, smu.source_enabled) == ("current", 10.5, True)
        assert smu.voltage == pytest.approx(TYPICAL.voltage(1e-4), abs=1e-3)
        assert smu.measure_all()["current"] == pytest.approx(1e-4, rel=1e-3)
        smu.shutdown()
        assert smu.check_errors() == [] and not smu.source_enabled
        smu.adapter.connection.close()
    assert instrument.error_log == []


@pytest.mark.parametrize(
    "dialogue",
    [
        "status:queue:clear;*RST;:stat:pres;:*CLS;|:SOUR:FUNC CURR|:SOUR:CURR:RANG:AUTO 1|"
        ":SENS:VOLT:PROT 10.5|:SENS:FUNC 'VOLT';:SENS:VOLT:NPLC 1.000000;:FORM:ELEM VOLT;|"
        ":SENS:VOLT:RANG:AUTO 1;|:SOUR:CURR:LEV 1e-06|OUTPUT ON",
        ':TRIG:COUN 1;:FORM:ELEM VOLT,CURR|:*RST|:SENS:FUNC "VOLT"|:SOUR:FUNC CURR|SENS:VOLT:PROT 10.500000|'
        "SOUR:CURR:RANG 0.000001|SENS:VOLT:NPLC 1.000000|:SOUR:CURR:LEV 0.00000100|:OUTP:STAT 1",
    ],
    ids=["PyMeasure 0.15", "QCoDeS 0.58"],
)
def test_what_other_clients_send(dialogue):
    instrument = simulated_instrument()
    for line in dialogue.split("|"):
        instrument.ask(line)
    assert float(instrument.ask(":READ?").split(",")[0]) == pytest.approx(0.57, abs=1e-3)
    assert instrument.error_log == []


def test_a_reset_switches_the_interlock_off():
    instrument = simulated_instrument()
    instrument.lid_open = True
    assert instrument.ask(":OUTP:ENAB ON;:OUTP ON") is None and list(instrument.errors) == [802]
    assert instrument.ask("*RST;:OUTP ON;:OUTP:ENAB?;:OUTP?") == "0;1"


def test_a_long_line_overruns_the_serial_queue():
    wire = Wire(simulated_instrument())
    wire.exchange(b":SOUR:LIST:CURR " + b",".join([b"1.000000E-09"] * 40) + b"\r")
    assert list(wire.instrument.errors) == [-363]


def test_pymeasure_drives_the_2450_without_errors():
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    instrument = simulated_instrument(model="2450")
    with serve(instrument) as server:
        smu = keithley.Keithley2450(server.resource, visa_library="@py", read_termination="\n")
        assert "MODEL 2450" in smu.id
        smu.reset()
        smu.use_rear_terminals()
        smu.apply_current(compliance_voltage=10.5)
        smu.measure_voltage(nplc=2)
        smu.source_current, smu.source_current_delay = 1e-4, 0.1
        smu.enable_source()
        assert (smu.source_mode, smu.compliance_voltage, smu.voltage_nplc, smu.current_nplc) == (
            "current",
            10.5,
            2,
            1,
        )
        assert smu.voltage == pytest.approx(TYPICAL.voltage(1e-4), abs=1e-3)
        smu.apply_voltage(voltage_range=2, compliance_current=1e-3)
        smu.measure_current(current=1e-3, auto_range=False)
        smu.enable_source()
        smu.ramp_to_voltage(float(TYPICAL.voltage(2e-4)), steps=3, pause=0)
        assert smu.current == pytest.approx(2e-4, rel=3e-3)
        smu.shutdown()
        assert smu.check_errors() == [] and not smu.source_enabled
        smu.adapter.connection.close()
    assert instrument.error_log == []


@pytest.mark.parametrize(
    "line", [":FORM:ELEM VOLT", ":SENS:VOLT:PROT 5", ":TRAC:FEED:CONT NEV", ":SYST:RSEN ON"]
)
def test_the_2450_refuses_the_commands_of_the_2400(line):
    instrument = simulated_instrument(model="2450")
    instrument.ask(line)
    assert instrument.ask(":SYST:ERR?").startswith('-113,"Undefined header;1;')
    assert instrument.ask(":SYST:ERR?") == '0,"No error;0;0 0"'
