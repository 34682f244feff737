"""Every fault at every step of the dialogue, through PyVISA."""

import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from bayesgm.hardware import (
    BiasPlan,
    Connection,
    CurveSet,
    InstrumentError,
    OutputUnconfirmed,
    Plan,
    acquire,
    connect,
    sweep_file,
)
from bayesgm.hardware.instruments.link import Link
from bayesgm.hardware.simulator import Fault, serve, simulated_bench, simulated_instrument
from bayesgm.hardware.simulator.wire import FAULTS, REPLY_FAULTS
from bayesgm.support.errors import BayesgmError, InputError

VALUE = rb"[-+]\d\.\d{6}E[-+]\d\d"
OF_A_2400 = re.compile(rb"(%b),(%b),(%b),\+[23]\.[39]\d{5}E\+04" % (VALUE, VALUE, VALUE))
OF_A_2450 = re.compile(rb"(-?\d\.\d{6}E[-+]\d\d),(-?\d\.\d{6}E[-+]\d\d),128,(\d+\.\d{6})")
TSP_VALUE = rb"-?\d\.\d{6}e[-+]\d\d"
OF_A_2600 = re.compile(
    rb"(%b)\t(%b)\tfalse\t1\.0+e\+00\t0\.0+e\+00\t(%b)" % (TSP_VALUE, TSP_VALUE, TSP_VALUE)
)
TWO_POINTS = BiasPlan((CurveSet(v_gs=(0.5, 0.9), v_ds=(0.5,)),), part="ald1106", nplc=0.01)


def readings_sent(wire):
    """The (volts, amperes) of each reading that left the instrument undamaged. A repeat counts once."""
    if wire.instrument.has_rs232:
        found = OF_A_2400.findall(bytes(wire.sent))
    elif hasattr(wire.instrument, "channels"):
        found = [(volts, amps, t) for amps, volts, t in OF_A_2600.findall(bytes(wire.sent))]
    else:
        found = OF_A_2450.findall(bytes(wire.sent))
        found = found if wire.instrument.forces == "VOLT" else [(volts, amps, t) for amps, volts, t in found]
    return [
        (float(volts), float(amps)) for volts, amps, _ in sorted(set(found), key=lambda row: float(row[2]))
    ]


def readings_kept(path, volts="V_GS (V)", amps="I_D (A)"):
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else [""]
    names, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    pairs = ((row[names.index(volts)], row[names.index(amps)]) for row in rows)
    return [(float(v), float(i)) for v, i in pairs if v]


def one(model):
    instrument = simulated_instrument(model=model)
    limit = ":SENS:VOLT:PROT" if instrument.has_rs232 else ":SOUR:CURR:VLIM"
    instrument.ask(f":SOUR:FUNC CURR;{limit} 5;:SOUR:CURR 1e-3;:OUTP ON")
    instrument.forces = "CURR"
    return {"drain": instrument}


def two(_):
    """A 2400 on the drain, and a 2450 on the gate."""
    drain, gate = simulated_bench()["drain"], simulated_bench(model="2450")["gate"]
    gate.terminals.circuit = type(gate.terminals.circuit)(drain.terminals.circuit.fixture, "gate")
    gate.forces = "VOLT"
    return {"drain": drain, "gate": gate}


def two_channels(model):
    instrument = simulated_instrument(model=model)
    instrument.ask("smub.source.outputenableaction = 1 smub.source.levelv = 1 smub.source.output = 1")
    return {"drain": instrument}


def attempt(instruments, plan, folder, transport, faulty=None, fault=None):
    error = None
    with ExitStack() as serving:
        servers = {}
        for terminal, instrument in instruments.items():
            instrument.settings.interlock = True
            faults = [fault] * (terminal == faulty)
            servers[terminal] = serving.enter_context(serve(instrument, transport=transport, faults=faults))
        try:
            with ExitStack() as stack:
                drivers = {
                    terminal: stack.enter_context(
                        connect(Connection(server.resource, baud=57600, timeout=0.5))
                    )
                    for terminal, server in servers.items()
                }
                acquire(drivers.pop("drain"), plan, folder, chip="A", device="Q1", **drivers)
        except BayesgmError as caught:
            error = caught
    return {terminal: server.wire for terminal, server in servers.items()}, error


def what_went_wrong(wires, error, path, faulty, fault, rows):
    columns = {
        "drain": ("V_DS (V)" if len(wires) > 1 else "V_GS (V)", "I_D (A)"),
        "gate": ("V_GS (V)", "I_G (A)"),
    }
    for terminal, wire in wires.items():
        kept, sent = readings_kept(path, *columns[terminal]), readings_sent(wire)
        channels = [
            each.settings for each in getattr(wire.instrument, "channels", {"": wire.instrument}).values()
        ]
        if len(channels) > 1 and path.exists() and "I_G (A)" in path.read_text("utf-8"):
            kept = sorted(readings_kept(path, "V_DS (V)") + readings_kept(path, *columns["gate"]))
            sent.sort()
        if kept != sent:
            return f"the {terminal}'s readings differ"
        if wire.instrument.terminals.stress.peak_voltage > 10.5:
            return "too high a voltage"
        # A restart is the instrument's own reset, and a dead link can do nothing.
        if any(each.output for each in channels) and (terminal, fault.kind) != (faulty, "dead"):
            return f"the {terminal} is on"
        if not all(each.interlock for each in channels) and fault.kind != "restart":
            return f"the {terminal}'s interlock is off"
    if isinstance(error, OutputUnconfirmed) != (fault.kind == "dead"):
        never_reached = not any(":OUTP OFF" in line or "output = 0" in line for line in wires[faulty].lines)
        already_off = wires[faulty].lines[-1] == ":SYST:LOC"
        if fault.kind != "dead" or not (never_reached or already_off):
            return "the wrong verdict on the output"
    whole = len(readings_kept(path)) == rows
    if (error is None and not whole) or (
        path.exists() and not whole and "# end: partial, " not in path.read_text("utf-8")
    ):
        return "a partial file passes for whole"
    return None


@pytest.mark.parametrize(
    ("build", "model", "transport"),
    [
        (one, "2400", "pty"),
        (one, "2400", "socket"),
        (one, "2450", "socket"),
        (two, None, "socket"),
        (two_channels, "2636B", "socket"),
    ],
    ids=["2400 on RS-232", "2400 on a socket", "2450", "two instruments", "two channels"],
)
@pytest.mark.parametrize("third", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_a_fault_at_any_step_leaves_every_output_off_and_loses_no_reading(
    build, model, transport, third, short_plan, tmp_path
):
    if transport == "pty" and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    plan, rows = (short_plan, 6) if build is one else (TWO_POINTS, 2)
    clean, error = attempt(build(model), plan, tmp_path / "clean", transport)
    assert error is None and all(
        len(readings_sent(wire)) == rows * (1 + (build is two_channels)) for wire in clean.values()
    )
    # A socket differs from RS-232 only in how replies are read, and in that it can be dropped.
    kinds = (*REPLY_FAULTS, "disconnect") if (model, transport) == ("2400", "socket") else FAULTS
    cases = [
        (terminal, Fault(kind, step))
        for terminal, wire in clean.items()
        for step, line in enumerate(wire.lines, 1)
        for kind in kinds
        if kind not in REPLY_FAULTS or "?" in line or "print" in line
    ]
    assert len(cases) > 70
    # Each third has some kinds of fault at every step.
    cases = cases[third::3]

    def outcome(case, place):
        folder = tmp_path / f"{place}-{case[0]}-{case[1].kind}{case[1].step}"
        wires, error = attempt(build(model), plan, folder, transport, *case)
        wrong = what_went_wrong(wires, error, folder / "A" / "Q1.csv", *case, rows)
        return wrong and f"{wrong}: {case} at {clean[case[0]].lines[case[1].step - 1]!r}: {error}"

    # The runs mostly wait for timeouts, so threads overlap them. A busy machine can starve a simulator's thread,
    # which is a second fault, so a case that fails is run again with fewer beside it.
    for threads in (40, 6, 1):
        with ThreadPoolExecutor(threads) as pool:
            found = list(pool.map(outcome, cases, [threads] * len(cases)))
        cases = [case for case, wrong in zip(cases, found, strict=True) if wrong]
    assert not any(found)


@pytest.mark.parametrize("method", ["write", "read"])
def test_ctrl_c_at_any_step_leaves_the_output_off_and_loses_no_reading(
    method, bench, short_plan, transport, tmp_path, monkeypatch
):
    original, countdown = getattr(Link, method), [0]

    def interrupting(*arguments, **options):
        result = original(*arguments, **options)
        countdown[0] -= 1
        if countdown[0] <= 0 and armed:
            # Pressed again and again, also while the output is being turned off.
            signal.raise_signal(signal.SIGINT)
        return result

    armed = False
    monkeypatch.setattr(Link, method, interrupting)
    with bench(transport=transport) as (driver, wire):
        countdown[0] = 0
        acquire(driver, short_plan, tmp_path, chip="A", device="clean")
        armed = True
        for step in range(1, 1 - countdown[0]):
            countdown[0] = step
            wire.sent.clear()
            with pytest.raises(KeyboardInterrupt):
                acquire(driver, short_plan, tmp_path, chip="A", device=f"Q{step}")
            assert not wire.instrument.settings.output
            assert readings_kept(tmp_path / "A" / f"Q{step}.csv") == readings_sent(wire)
    assert step > 10
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGTSTP", "SIGKILL"])
def test_a_signal_to_the_command_in_mid_sweep(name, tmp_path):
    plan, path = tmp_path / "plan.toml", tmp_path / "A" / "Q1.csv"
    plan.write_text('part = "ald1106"\ncurrents = ["500n", {from = "11u", to = "100u", step = "1u"}]')
    with serve(simulated_instrument(real_time=True)) as server:
        words = f"acquire --resource {server.resource} --chip A --device Q1".split()
        command = [sys.executable, "-m", "bayesgm", *words, "--plan", plan, "--out", tmp_path]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, encoding="utf-8") as process:
            while process.poll() is None and server.wire.lines.count(":READ?") < 2:
                time.sleep(0.01)
            assert server.wire.instrument.settings.output
            process.send_signal(getattr(signal, name))
            said = process.communicate()[1]
        deadline = time.monotonic() + 10
        while name == "SIGKILL" and server.wire.instrument.settings.output and time.monotonic() < deadline:
            server.wire.instrument.replies()
            time.sleep(0.05)
    assert not server.wire.instrument.settings.output
    assert len(readings_kept(path)) >= 10 and "# end: complete" not in path.read_text(encoding="utf-8")
    if name != "SIGKILL":
        assert process.returncode == 1 and "Traceback" not in said
        assert f"Stopped by {name}" in said and "The output is off" in said and str(path) in said
        assert path.read_text(encoding="utf-8").endswith(f"# end: partial, stopped by {name}\n")


def test_a_late_reply_is_kept_and_the_next_sweep_is_in_step(bench, short_plan, transport, tmp_path):
    with bench(transport=transport, timeout=0.5) as (driver, wire):
        connecting = len(wire.lines)
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
        wire.faults[len(wire.lines) + wire.lines.index(":READ?") + 1 - connecting] = "late"
        with pytest.raises(InstrumentError, match="no answer to :READ"):
            acquire(driver, short_plan, tmp_path, chip="A", device="Q2")
        again = acquire(driver, short_plan, tmp_path, chip="A", device="Q2")
    assert len(readings_kept(tmp_path / "A" / "Q2.csv")) == 4
    assert (again.file.name, again.readings, again.end) == ("Q2.take2.csv", 6, "complete")


def test_an_output_that_cannot_be_confirmed_off_is_told_loudly(run, tmp_path):
    with serve(simulated_instrument(), faults=[Fault("dead", 35)]) as server:
        words = f"acquire --resource {server.resource} --timeout 0.3 --baud 57600 --chip A --device Q1 --json"
        result = run(*words.split(), "--plan", "ald1106", "--capacitance", "1p", "--out", tmp_path)
    assert result.exit_code == 1 and result.stdout == ""
    assert "DANGER" in result.stderr and "THE OUTPUT MAY STILL BE ON" in result.stderr
    assert "output is off" not in result.stderr and "marked partial" in result.stderr


def test_a_full_disk_stops_the_sweep_with_the_output_off(bench, tmp_path, monkeypatch):
    def fsync(_):
        if wire.lines.count(":READ?"):
            raise OSError(28, "No space left on device")

    with bench() as (driver, wire):
        monkeypatch.setattr(sweep_file.os, "fsync", fsync)
        with pytest.raises(InputError, match="No space left"):
            acquire(driver, Plan((1e-6, 1e-3)), tmp_path, chip="A", device="Q1")
    assert wire.lines.count(":READ?") == 1 and not wire.instrument.settings.output


def test_a_dead_link_to_one_instrument_does_not_keep_the_others_on(bench, tmp_path):
    instruments, switched = simulated_bench(terminals=("drain", "gate", "body")), []
    plan = BiasPlan((CurveSet(v_gs=(1.0, 2.0), v_ds=(2.0,), v_sb=(1.0,)),), part="ald1106")
    with ExitStack() as stack:
        opened = {name: stack.enter_context(bench(each, timeout=0.2)) for name, each in instruments.items()}
        for name, (driver, _) in opened.items():
            driver.turn_off = lambda off=driver.turn_off, name=name: (switched.append(name), off())

        def cut(_, done, total):
            opened["drain"][1].dead = done == 1

        drain, gate, body = (driver for driver, _ in opened.values())
        with pytest.raises(OutputUnconfirmed, match="At the drain: THE OUTPUT MAY STILL BE ON"):
            acquire(drain, plan, tmp_path, chip="A", device="Q1", gate=gate, body=body, progress=cut)
    assert switched == ["gate", "body", "drain"]
    assert [each.settings.output for each in instruments.values()] == [True, False, False]
