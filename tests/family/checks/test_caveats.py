"""Each caveat is raised by its fault, stays silent without it, and reaches the predictions. All is simulated."""

from dataclasses import replace

import numpy as np
import pytest
from simulated import PART, QUICK, family, forced_current

import bayesgm
from bayesgm import Sweep

ALWAYS = {"one_take", "preprocessed", "reading"}


def fitted(change=lambda n, device: device, read=lambda sweep: sweep, design=(4,) * 6):
    devices = family(list(design))[0]
    sweeps = {
        key: read(forced_current(device=change(n, device), seed=n))
        for n, (key, device) in enumerate(devices.items())
    }
    return bayesgm.fit_family(sweeps, **QUICK)


def remarks(fit):
    return {remark.kind: remark for remark in (*fit.problems, *fit.notes) if remark.kind not in ALWAYS}


def shifted(device, volts):
    return replace(device, v_ref=device.v_ref + volts)


def test_a_sound_family_has_none():
    fit = fitted()
    assert not remarks(fit) and not bayesgm.predict(fit, 1e-5).warnings


def test_a_position_that_is_always_high_reaches_every_output(tmp_path):
    fit = fitted(lambda n, device: shifted(device, 0.005 * (n % 4 == 1)))
    note = remarks(fit)["position_effect"]
    assert "Q2" in note and "V_GS" in note and note in bayesgm.predict(fit, 1e-5).warnings
    assert "Q2" in note and note.split(".")[0][:25] in bayesgm.write_report(fit, tmp_path).read_text(
        encoding="utf-8"
    )


def test_an_effect_of_position_stays_out_of_the_random_mismatch():
    plain, fit = fitted(), fitted(lambda n, device: shifted(device, 0.006 * (n % 4 == 1)))
    assert 0.0045 in fit.trends.positions["Q2"]["v_ref"] and plain.trends.positions is None
    ours, without = (bayesgm.predict(each, 1e-6, chip="chip1") for each in (fit, plain))
    assert ours.random_mismatch.v_gs.median == pytest.approx(without.mismatch.v_gs.median, rel=0.25)
    # A measured device keeps its own position's effect, and a new one may be at any position.
    second = [each.device_estimates[1]["v_ref"].median for each in (fit, plain)]
    assert second[0] - second[1] == pytest.approx(0.006, abs=1e-4)
    assert ours.v_gs.upper - ours.v_gs.lower > 1.3 * (without.v_gs.upper - without.v_gs.lower)


def test_a_drift_from_sweep_to_sweep():
    assert "order_effect" in remarks(fitted(lambda n, device: shifted(device, 0.002 * n)))


def test_two_widths_in_one_folder_are_not_trusted():
    fit = fitted(lambda n, device: replace(device, i_norm=device.i_norm * (1 + n % 2)))
    assert not fit.trusted and "two_populations" in remarks(fit)
    with pytest.warns(UserWarning, match="Monte Carlo"):
        assert not bayesgm.monte_carlo(fit, 10).attrs["trusted"]


def test_two_chips_far_apart_strain_the_prior_and_leave_the_yield_open():
    fit = fitted(lambda n, device: shifted(device, 0.3 * (n // 4)), design=(4, 4))
    bias = bayesgm.predict(fit, gm=2e-4, gm_yield=0.99)
    assert {"wide_chip_spread", "few_chips"} <= {warning.kind for warning in bias.warnings}
    assert bias.yield_interval.lower < 0.95
    assert "wide_chip_spread" not in {w.kind for w in bayesgm.predict(fit, 1e-5, chip="chip1").warnings}


def test_a_leak_warns_at_low_currents_only():
    fit = fitted(read=lambda sweep: Sweep(sweep.v_gs, sweep.i_d + sweep.v_gs / 1e9))
    note = remarks(fit)["bent_bottom"]
    assert note in bayesgm.predict(fit, 3e-9).warnings and note not in bayesgm.predict(fit, 1e-4).warnings


def test_self_heating_warns_at_high_currents_only():
    def heated(sweep):
        kelvins = 150 * sweep.v_gs * sweep.i_d
        return Sweep(sweep.v_gs, sweep.i_d * (1 + kelvins / 300) ** -1.5)

    fit = fitted(read=heated)
    note = remarks(fit)["self_heating"]
    assert note in bayesgm.predict(fit, 1e-2).warnings and note not in bayesgm.predict(fit, 1e-5).warnings


def test_one_chip_does_not_carry_the_window():
    devices = family([4, 4, 4])[0]
    sweeps = {
        key: forced_current(np.geomspace(1e-9, 1e-2 if key[0] == "chip1" else 1e-4, 80), device, n)
        for n, (key, device) in enumerate(devices.items())
    }
    assert bayesgm.fit_family(sweeps, **QUICK).window[1] == pytest.approx(1e-4)


def test_takes_end_the_upper_limit():
    sweeps = {
        key: [forced_current(PART.currents(), device, [n, take]) for take in (1, 2)]
        for n, (key, device) in enumerate(family([3, 3])[0].items())
    }
    assert not bayesgm.predict(bayesgm.fit_family(sweeps, **QUICK), 1e-5).mismatch_is_upper_limit
