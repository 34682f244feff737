"""From the simulated bench, through PyVISA and the files, into the fits."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import bayesgm
from bayesgm.data.simulate import PARTS
from bayesgm.hardware.simulator import serve, simulated_instrument
from bayesgm.hardware.simulator.accuracy import Unit
from bayesgm.hardware.simulator.bench import acquire_simulated
from bayesgm.hardware.simulator.tray import Tray
from bayesgm.models.parameters import GM_NAMES

TYPICAL = PARTS["ald1106"].centre


@pytest.mark.parametrize(("part", "transport", "seed"), [("ald1106", "socket", 2), ("ald1107", "pty", 3)])
def test_three_chips_of_four_devices_give_back_their_family(part, transport, seed, run, tmp_path):
    if transport == "pty" and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    with serve(simulated_instrument(part, seed=seed), transport=transport) as server:
        for chip in "ABC":
            for device in ("Q1", "Q2", "Q3", "Q4"):
                words = ("--resource", server.resource, "--plan", part, "--chip", chip, "--device", device)
                assert run("acquire", *words, "--out", tmp_path).exit_code == 0
    fit = bayesgm.fit_family(tmp_path, seed=1)
    assert fit.trusted and fit.simulated

    devices, tray, held = fit.to_dict()["devices"], Tray(PARTS[part], seed), 0
    assert len(devices) == 12 and all(row["used"] for row in devices)
    for name, chip_sd, device_sd in zip(GM_NAMES, *PARTS[part].spreads(), strict=False):
        estimates = fit.parameters[name]
        assert getattr(PARTS[part].centre, name) in estimates.centre
        assert chip_sd in estimates.sd_chip and device_sd in estimates.sd_device
        for row in devices:
            truth = getattr(tray.device(row["chip"], row["device"]), name)
            held += row[name]["lower"] <= truth <= row[name]["upper"]
            assert row[name]["upper"] / row[name]["lower"] < 1.05
    assert held >= 32


def test_the_fit_allows_for_the_offset_at_a_nanoamp(tmp_path):
    seed = max(range(50), key=lambda seed: abs(Unit.draw(seed).meters["CURR"].offset[0]))
    offset = Unit.draw(seed).meters["CURR"].offset[0]
    assert abs(offset) > 280e-12
    result = acquire_simulated(TYPICAL, tmp_path, chip="A", device="Q1", seed=seed)
    fit = bayesgm.fit_mle(bayesgm.read_sweep(result.file))
    assert fit.current_offset == pytest.approx(offset, abs=20e-12)
    assert fit.v_norm.median == pytest.approx(TYPICAL.v_norm, rel=1e-3)


@pytest.mark.parametrize(("part", "ohms"), [("ald1106", 220e6), ("ald1107", 220e6), ("ald1106", 2.5e9)])
def test_a_recorded_leakage_is_corrected_for(part, ohms, run, tmp_path):
    run("leakage", "--simulate", "--sim-leakage", ohms, "--out", tmp_path)
    truth = PARTS[part].centre
    result = acquire_simulated(truth, tmp_path, chip="A", device="Q1", plan=part, leakage=ohms)
    sweep = bayesgm.read_sweep(result.file)
    corrected, raw = (
        np.abs(bayesgm.fit_mle(s).v_norm.median / truth.v_norm - 1)
        for s in (sweep, replace(sweep, leakage=None))
    )
    assert corrected < 5e-4 and corrected < raw / 3
