import json

import pytest

from bayesgm.hardware import check_bench, load_plan
from bayesgm.hardware.simulator import simulated_instrument


def checked(bench, instrument, plan="ald1106", **options):
    with bench(instrument, timeout=0.5) as (driver, _):
        result = check_bench(driver, load_plan(plan), **options)
    assert not instrument.settings.output
    return {check.name: check for check in result.checks if check.name != "Interlock"}


def resistor(ohms=1e3, **options):
    return simulated_instrument(socket="open", leakage=ohms, **options)


def outcomes(checks, passed):
    return [name for name, check in checks.items() if check.passed is passed]


@pytest.mark.parametrize("plan", ["ald1107", "ald1106-body"])
@pytest.mark.parametrize("model", ["2400", "2420", "2450"])
def test_units_within_their_specification_pass(model, plan, bench):
    for seed in range(6):
        ohms = 1e3 * 10 ** (seed % 3)
        checks = checked(bench, resistor(1.008 * ohms, model=model, seed=seed), plan, resistor=ohms)
        assert not outcomes(checks, False) and len(outcomes(checks, True)) > 5


def test_a_kilohm_tests_every_range_of_the_default_plan(run):
    result = run("check-bench", "--simulate", "--resistor", "1k", "--json")
    passed = [check["name"] for check in json.loads(result.stdout)["checks"] if check["passed"]]
    ranges = [f"{size} range" for size in ("1 µA", "10 µA", "100 µA", "1 mA", "10 mA", "100 mA")]
    assert result.exit_code == 0 and passed == ["Link", "Error queue", *ranges]


def test_without_a_resistor_the_output_stays_off(bench):
    instrument = simulated_instrument()
    assert (
        outcomes(checked(bench, instrument), None) == ["Ranges"]
        and not instrument.terminals.stress.peak_voltage
    )


@pytest.mark.parametrize(("part", "size"), [("gain", 0.005), ("offset", 1e-7)])
def test_one_bad_range_is_named(part, size, bench):
    instrument = resistor()
    getattr(instrument.terminals.unit.meters["CURR"], part)[2] += size
    checks = checked(bench, instrument, resistor=1e3)
    assert outcomes(checks, False) == ["100 µA range"] and "calibrated" in checks["100 µA range"].remedy


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (("--sim-leakage", "100G"), "the circuit is open"),
        (("--sim-leakage", "1.1k"), "check the resistor's value"),
        (("--sim-socket", "short"), "check the resistor's value"),
    ],
)
def test_the_wrong_thing_in_the_socket(words, told, run):
    result = run("check-bench", "--simulate", "--resistor", "1k", *words)
    assert result.exit_code == 1 and told in result.stdout and "--log" in result.stderr


def test_a_noisy_link_fails_before_anything_is_applied(bench):
    with bench(resistor()) as (driver, wire):
        wire.faults[len(wire.lines) + 7] = "garble"
        result = check_bench(driver, resistor=1e3)
    assert "lower the baud rate" in result.flags[0] and result.checks[-1].passed is None
    assert not wire.instrument.terminals.stress.peak_voltage


@pytest.mark.parametrize(
    "words",
    ["--model 2450 --resistor 1k --sim-leakage 100G", "--resistor 10 --sim-leakage 100G", "--resistor 1T"],
)
def test_it_does_not_pass_without_having_tested_a_range(words, run):
    assert run("check-bench", "--simulate", *words.split()).exit_code == 1
