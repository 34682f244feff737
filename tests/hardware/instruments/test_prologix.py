"""Two simulated instruments on the bus of a mock Prologix adapter."""

import re
import time

import pytest

from bayesgm.hardware import BiasPlan, Connection, CurveSet, Plan, acquire, connect
from bayesgm.hardware.simulator import simulated_bench, simulated_instrument
from bayesgm.hardware.simulator.server import serve_wire
from bayesgm.support.errors import InputError


class Adapter:
    """It passes a reply on only during a ++read, which gives up after its own timeout."""

    hang_up = False

    def __init__(self, instruments):
        self.instruments, self.waiting = instruments, {address: [] for address in instruments}
        self.settings, self.unfinished, self.reading_until, self.reads = {"auto": "1"}, b"", 0.0, 0

    def reconnect(self):
        self.unfinished = b""

    def exchange(self, data):
        *lines, self.unfinished = (self.unfinished + data).split(b"\n")
        return b"".join(self.obey(line.decode()) for line in lines) + self.pass_on()

    def obey(self, line):
        self.reading_until, address = 0.0, int(self.settings.get("addr", 0))
        if not line.startswith("++"):
            assert self.settings["auto"] == self.settings["savecfg"] == "0" and "\r" not in line
            # The adapter drops a plus that is not escaped.
            self.instruments[address].receive(re.sub(r"\x1b(.)|\+", lambda match: match[1] or "", line))
        elif line == "++read eoi":
            self.reads += 1
            self.reading_until = time.monotonic() + int(self.settings["read_tmo_ms"]) / 1000
        elif line == "++clr":
            self.instruments[address].clear()
            self.waiting[address] = []
        elif line == "++loc":
            self.instruments[address].remote = False
        else:
            self.settings.update([line[2:].split()])
        return self.pass_on()

    def pass_on(self):
        if time.monotonic() > self.reading_until:
            return b""
        address = int(self.settings["addr"])
        self.waiting[address] += self.instruments[address].replies()
        if not self.waiting[address]:
            return b""
        self.reading_until = 0.0
        return self.waiting[address].pop(0).encode() + b"\n"


def test_two_instruments_share_one_adapter(transport, rows, tmp_path):
    bench = simulated_bench()
    plan = BiasPlan((CurveSet(v_gs=(1.0, 1.5, 2.0), v_ds=(3.0,)),), part="ald1106")
    with (
        serve_wire(Adapter({24: bench["drain"], 25: bench["gate"]}), transport) as port,
        connect(Connection("GPIB0::24::INSTR", adapter=port)) as drain,
        connect(Connection("GPIB0::25::INSTR", adapter=port)) as gate,
    ):
        table = rows(acquire(drain, plan, tmp_path, chip="A", device="Q1", gate=gate).file)
    assert (
        table["V_GS (V)"].tolist() == pytest.approx([1, 1.5, 2], abs=2e-3) and table["I_D (A)"].min() > 1e-5
    )
    assert not any(each.settings.output or each.remote or each.error_log for each in bench.values())


def test_a_list_may_take_longer_than_the_adapter_waits(tmp_path):
    adapter = Adapter({7: simulated_instrument(real_time=True)})
    with serve_wire(adapter, "socket") as port:
        name = f"PRLGX-TCPIP0::127.0.0.1::{port.split('::')[2]}::INTFC"
        with connect(Connection("GPIB::7", adapter=name, timeout=0.4)) as driver:
            assert acquire(driver, Plan((5e-6,), nplc=10), tmp_path, chip="A", device="Q1").end == "complete"
    assert adapter.instruments[7].error_log == []


def test_an_adapter_needs_a_gpib_address():
    with pytest.raises(InputError, match="no GPIB address"):
        Connection("ASRL1::INSTR", adapter="ASRL2::INSTR")
