"""Every fault at every step of the dialogue, through PyVISA."""

import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bayesgm.errors import BayesgmError, InputError
from bayesgm.hardware import (
    Connection,
    InstrumentError,
    OutputUnconfirmed,
    Plan,
    acquire,
    connect,
    sweep_file,
)
from bayesgm.hardware.instruments.link import Link
from bayesgm.hardware.simulator import Fault, serve, simulated_instrument
from bayesgm.hardware.simulator.wire import FAULTS, REPLY_FAULTS

VALUE = rb"[-+]\d\.\d{6}E[-+]\d\d"
READING = re.compile(rb"(%b),(%b),%b,\+3\.99\d{4}E\+04" % (VALUE, VALUE, VALUE))


def readings_sent(wire):
    return [(float(volts), float(amps)) for volts, amps in READING.findall(bytes(wire.sent))]


def readings_kept(path):
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    cells = [line.split(",") for line in lines if line[0].isdigit()]
    return [(float(row[3]), float(row[2])) for row in cells]


def left_sourcing():
    instrument = simulated_instrument()
    instrument.ask(":SOUR:FUNC CURR;:SENS:VOLT:PROT 5;:SOUR:CURR 1e-3;:OUTP ON")
    return instrument


def attempt(plan, folder, transport, faults):
    error = None
    with serve(left_sourcing(), transport=transport, faults=faults) as server:
        try:
            with connect(Connection(server.resource, baud=57600, timeout=0.6)) as driver:
                acquire(driver, plan, folder, chip="A", device="Q1")
        except BayesgmError as caught:
            error = caught
    return server.wire, error


def test_a_fault_at_any_step_leaves_the_output_off_and_loses_no_reading(short_plan, transport, tmp_path):
    clean, error = attempt(short_plan, tmp_path / "clean", transport, [])
    assert error is None and len(readings_sent(clean)) == 6
    faults = [
        Fault(kind, step)
        for kind in FAULTS
        for step, line in enumerate(clean.lines, 1)
        if kind not in REPLY_FAULTS or line.endswith("?")
    ]
    assert len(faults) > 200
    # The runs mostly wait for timeouts, so threads overlap them.
    with ThreadPoolExecutor(20) as pool:
        outcomes = list(
            pool.map(lambda f: attempt(short_plan, tmp_path / f"{f.kind}{f.step}", transport, [f]), faults)
        )

    for fault, (wire, error) in zip(faults, outcomes, strict=True):
        path = tmp_path / f"{fault.kind}{fault.step}" / "A" / "Q1.csv"
        if readings_kept(path) != readings_sent(wire) or (
            isinstance(error, OutputUnconfirmed) and fault.kind != "dead"
        ):
            # A busy machine can starve a simulator's thread, which is a second fault. Run that case alone.
            path = tmp_path / f"alone-{fault.kind}{fault.step}" / "A" / "Q1.csv"
            wire, error = attempt(short_plan, path.parents[1], transport, [fault])
        case = f"{fault} at {clean.lines[fault.step - 1]!r}: {error}"
        assert readings_kept(path) == readings_sent(wire), case
        assert wire.instrument.terminals.stress.peak_voltage <= 10.5, case
        if fault.kind == "dead":
            assert isinstance(error, OutputUnconfirmed if fault.step > 1 else InstrumentError), case
        else:
            assert not wire.instrument.settings.output, case
            assert not isinstance(error, OutputUnconfirmed), case
        if error is None:
            assert len(readings_kept(path)) == 6, case
        if path.exists():
            end = path.read_text(encoding="utf-8").splitlines()[-1]
            assert end.startswith("# end: partial, ") or len(readings_kept(path)) == 6, case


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
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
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
    assert len(readings_kept(path)) >= 10 and sweep_file.is_partial(path)
    if name == "SIGTERM":
        assert process.returncode == 1 and "Traceback" not in said
        assert "Stopped by SIGTERM" in said and "The output is off" in said and str(path) in said
        assert path.read_text(encoding="utf-8").endswith("# end: partial, stopped by SIGTERM\n")


def test_a_late_reply_is_kept_and_the_next_sweep_is_in_step(bench, short_plan, transport, tmp_path):
    with bench(transport=transport, timeout=0.5) as (driver, wire):
        acquire(driver, short_plan, tmp_path, chip="A", device="Q1")
        # The connection's own lines, before the first *RST, are not repeated.
        wire.faults[len(wire.lines) + wire.lines.index(":READ?") + 1 - wire.lines.index("*RST")] = "late"
        with pytest.raises(InstrumentError, match="no answer to :READ"):
            acquire(driver, short_plan, tmp_path, chip="A", device="Q2")
        again = acquire(driver, short_plan, tmp_path, chip="A", device="Q2")
    assert len(readings_kept(tmp_path / "A" / "Q2.csv")) == 4
    assert (again.file.name, again.readings, again.end) == ("Q2.take2.csv", 6, "complete")


def test_an_output_that_cannot_be_confirmed_off_is_told_loudly(run, tmp_path):
    with serve(simulated_instrument(), faults=[Fault("dead", 29)]) as server:
        words = f"acquire --resource {server.resource} --timeout 0.3 --chip A --device Q1 --json"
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
