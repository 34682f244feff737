import json
from pathlib import Path

import numpy as np
import pytest

from bayesgm import read_sweep
from bayesgm.hardware import Identity, Reading, measure_leakage
from bayesgm.hardware.leakage import estimate_leakage
from bayesgm.hardware.leakage_record import recorded_leakage
from bayesgm.hardware.simulator import simulated_instrument
from bayesgm.hardware.simulator.accuracy import Unit
from bayesgm.support.errors import InputError

SAMPLE = Path(__file__).parent / "samples" / "leakage-format-1.json"
IDENTITY = Identity(simulated_instrument().identity)
STEPS = np.array([0, 2.5, 5, 7.5, 10, -2.5, -5, -7.5, -10])
LEVELS = np.repeat([*STEPS, *STEPS[::-1]], 2)


def estimate(volts, amps):
    return estimate_leakage(
        [
            Reading(level=v, voltage=v, current=i, time=0.0, status=23556)
            for v, i in zip(volts, amps, strict=True)
        ],
        IDENTITY,
    )


@pytest.mark.parametrize(("ohms", "i_min"), [(220e6, 48e-9), (2.5e9, 7e-9)])
def test_the_thesis_dirty_boards(ohms, i_min, bench, transport):
    instrument = simulated_instrument(socket="open", leakage=ohms, capacitance=1e-9)
    with bench(instrument, transport=transport) as (driver, _):
        result = measure_leakage(driver)
    assert result.resistance.median == pytest.approx(ohms, rel=0.005) and not result.flags
    assert result.i_min == pytest.approx(i_min, rel=0.02)
    assert result.i_min_corrected == pytest.approx(3e-9, rel=0.02)
    assert not instrument.settings.output and not instrument.error_log


@pytest.mark.parametrize("ohms", [12e9, 1e14])
def test_a_clean_board_gives_only_a_bound(ohms, run):
    result = json.loads(run("leakage", "--simulate", "--sim-leakage", ohms, "--json").stdout)
    assert result["resistance"] is None and 10e9 < result["lower_bound"] < ohms and result["simulated"]


@pytest.mark.parametrize("ohms", [220e6, 2.5e9, 20e9])
def test_intervals_and_bounds_hold_over_many_instruments(ohms):
    rng, held = np.random.default_rng(1), 0
    for seed in range(200):
        unit = Unit.draw(seed)
        volts = unit.sources["VOLT"].source(LEVELS, rng, 2)
        result = estimate(
            unit.meters["VOLT"].read(volts, rng, 2), unit.meters["CURR"].read(volts / ohms, rng)
        )
        held += ohms in result.resistance if ohms < 10e9 else result.lower_bound < ohms
    assert held >= 185


def test_a_drift_adds_no_slope_and_a_wandering_current_is_flagged():
    drift = np.linspace(0, 1e-10, len(LEVELS))
    assert estimate(LEVELS, LEVELS / 2.5e9 + drift).resistance.median == pytest.approx(2.5e9)
    noisy = estimate(LEVELS, LEVELS / 2.5e9 + 3e-9 * np.random.default_rng(0).standard_normal(len(LEVELS)))
    assert noisy.resistance is None and "straight line" in noisy.flags[0]


@pytest.mark.parametrize("socket", ["part", "short"])
def test_a_socket_that_is_not_empty(socket, run, tmp_path):
    result = run("leakage", "--simulate", "--sim-socket", socket, "--out", tmp_path)
    assert result.exit_code == 1 and "Take the part out" in result.stderr and not list(tmp_path.iterdir())


def test_the_latest_record_is_stamped_into_sweeps_and_earlier_ones_are_kept(run, tmp_path):
    (tmp_path / "plan.txt").write_text("1e-6\n1e-5\n1e-4\n")
    stamped = []
    for device, ohms in enumerate(("220M", "2.5G", "50G")):
        assert run("leakage", "--simulate", "--sim-leakage", ohms, "--out", tmp_path).exit_code == 0
        run(
            "acquire",
            "--simulate",
            "--plan",
            tmp_path / "plan.txt",
            "--chip",
            "A",
            "--device",
            device,
            "--out",
            tmp_path,
        )
        stamped.append(read_sweep(tmp_path / "A" / f"{device}.csv").leakage)
    assert stamped == [pytest.approx(220e6, rel=0.005), pytest.approx(2.5e9, rel=0.005), None]
    earlier = json.loads((tmp_path / "leakage.json").read_text())["earlier"]
    assert [record["resistance"]["median"] for record in earlier] == pytest.approx(stamped[:2], rel=1e-5)


def test_the_stored_sample_is_still_read(tmp_path):
    (tmp_path / "leakage.json").write_bytes(SAMPLE.read_bytes())
    record = recorded_leakage(tmp_path)
    assert record.to_dict() | {"earlier": []} == json.loads(SAMPLE.read_text()) | {
        "trusted": True,
        "meter_offset": 3e-10,
    }
    assert record.summary().loc["resistance", "value"] == pytest.approx(2.5e9, rel=0.005)
    with pytest.raises(InputError, match="leakage is simulated, but the instrument is real"):
        recorded_leakage(tmp_path, simulated=False)


@pytest.mark.parametrize(
    ("text", "remedy"), [("{", "Move it away"), ("[]", "Move it away"), ('{"format": 2}', "Upgrade")]
)
def test_a_bad_record_is_refused_and_left_alone(text, remedy, run, tmp_path):
    (tmp_path / "leakage.json").write_text(text)
    result = run("leakage", "--simulate", "--out", tmp_path)
    assert (
        result.exit_code == 2 and remedy in result.stderr and (tmp_path / "leakage.json").read_text() == text
    )
