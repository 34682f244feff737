import numpy as np
import pytest

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware import InstrumentError, Plan, acquire, connect, load_plan, measure_leakage
from bayesgm.hardware.simulator import serve, simulated_instrument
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
