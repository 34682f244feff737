"""The measured ALD1106 chips. shared/data/README.md describes their flaws."""

import numpy as np
import pytest

import bayesgm
from bayesgm.models.parameters import GM_NAMES


@pytest.fixture(scope="module")
def fit(shared):
    return bayesgm.fit_family(shared / "data" / "ald1106", seed=1)


def test_it_converges_near_the_prototypes_centre(fit):
    check = fit.diagnostics
    assert fit.trusted and check.r_hat_max <= 1.01 and check.ess_bulk_min >= 1000 and check.divergences == 0
    centre = [fit.parameters[name].centre.median for name in GM_NAMES]
    assert np.all(np.abs(np.divide(centre, [0.042, 1.3e-6, 0.56]) - 1) < [0.05, 0.2, 0.02])
    threshold = fit.parameters["v_ref"]
    assert 0.03 < threshold.sd_chip.median < 0.07 and 0.0005 < threshold.sd_device.median < 0.003


def test_the_known_flaws_are_named(fit):
    devices = {device.label: device for device in fit.devices}
    assert {label for label, device in devices.items() if not device.used} == {"chip2/Q3", "chip9/Q4"}
    for label, word in {
        "chip2/Q3": "copy",
        "chip9/Q4": "not a transistor",
        "chip3/Q1": "unusual",
        "chip2/Q2": "leaks",
    }.items():
        assert word in devices[label].flags[0]


def test_a_chip_left_out_is_predicted(fit, shared):
    held = []
    for chip in fit.chips:
        options = {"i_min": fit.window[0], "i_max": fit.window[1], "draws": 500, "tune": 250}
        rest = bayesgm.fit_family(shared / "data" / "ald1106", seed=1, exclude=chip, **options)
        for device in (device for device in fit.devices if device.chip == chip and device.used):
            own = fit.device_estimates[device.index]
            held += [own[name].median in rest.parameters[name].new_device for name in GM_NAMES]
    assert np.mean(held) >= 0.85
