"""A lab's own instrument, behind nothing but the four methods of the protocol."""

import json
import math
from contextlib import contextmanager

import pytest

from bayesgm.hardware import (
    BiasPlan,
    CurveSet,
    Identity,
    OutputUnconfirmed,
    Reading,
    SourceMeter,
    acquire,
    check_bench,
)


class IdealMeter(SourceMeter):
    """It drives a square-law transistor, or a resistor."""

    identity = Identity("Ideal,SMU 1,SIMULATED,1.0")

    def __init__(self, ohms=None):
        self.ohms, self.on = ohms, False

    def configure(self, setup):
        self.source = setup.source

    def apply(self, level, full_scale):
        assert abs(level) <= 1.05 * full_scale
        self.level, self.on = level, True

    def read(self):
        assert self.on
        if self.source == "VOLT":
            return Reading(level=self.level, voltage=self.level, current=1e-4 * max(self.level - 0.7, 0) ** 2)
        volts = self.level * self.ohms if self.ohms else 0.7 + math.sqrt(self.level / 1e-4)
        return Reading(level=self.level, voltage=volts, current=self.level)

    def turn_off(self):
        self.on = False


def test_it_serves_the_command_line(run, rows, tmp_path, monkeypatch):
    meter = IdealMeter()
    monkeypatch.setattr(math, "connect_ideal", contextmanager(lambda _: iter([meter])), raising=False)
    (tmp_path / "plan.txt").write_text("1e-4\n4e-4\n")
    words = [
        "acquire",
        "--resource",
        "anything",
        "--plan",
        tmp_path / "plan.txt",
        "--chip",
        "A",
        "--device",
        "Q1",
    ]
    result = run(*words, "--out", tmp_path / "data", "--json", "--driver", "math:connect_ideal")
    assert (
        rows(json.loads(result.stdout)["sweeps"][0]["file"])["V_GS (V)"].tolist() == [1.7, 2.7]
        and not meter.on
    )
    missing = run(*words, "--out", tmp_path / "data", "--driver", "no_such_module:connect")
    assert missing.exit_code == 2 and "cannot be loaded" in missing.stderr


def test_it_serves_voltage_plans_and_the_bench_check(rows, tmp_path):
    plan = BiasPlan((CurveSet(v_gs=(1.7, 2.7)),))
    assert rows(acquire(IdealMeter(), plan, tmp_path, chip="A", device="Q1").file)["I_D (A)"].tolist() == [
        1e-4,
        4e-4,
    ]
    assert [check.passed for check in check_bench(IdealMeter(1e3), resistor=1e3).checks] == [True] * 6


def test_any_failure_to_turn_off_is_told_loudly(tmp_path):
    drain, gate = IdealMeter(), IdealMeter()
    drain.turn_off = lambda: 1 / 0
    plan = BiasPlan((CurveSet(v_gs=(1.7, 2.7), v_ds=(1.0,)),))
    with pytest.raises(OutputUnconfirmed, match="At the drain: THE OUTPUT MAY STILL BE ON"):
        acquire(drain, plan, tmp_path, chip="A", device="Q1", gate=gate)
    assert not gate.on
