"""Cross-validation and the window's top, on simulated families."""

import json
from dataclasses import replace

import pytest
from simulated import QUICK, family, forced_current

import bayesgm
from bayesgm.use.analysis.window_top import parameters_by_top


def fitted(design, change):
    sweeps = {
        key: forced_current(device=change(key[0], device), seed=n)
        for n, (key, device) in enumerate(family(design)[0].items())
    }
    return sweeps, bayesgm.fit_family(sweeps, **QUICK)


@pytest.mark.parametrize("refit", [True, False])
def test_a_chip_of_another_kind_is_the_one_that_is_missed(refit):
    _, fit = fitted([2] * 6, lambda chip, d: replace(d, i_norm=d.i_norm * (1.8 if chip == "chip3" else 1)))
    found = bayesgm.cross_validate(fit, refit=refit)
    shares = {chip.chip: chip.gm_held / chip.gm_values for chip in found.chips}
    assert shares.pop("chip3") < 0.7 and min(shares.values()) > 0.85
    assert json.loads(json.dumps(found.to_dict()))["refitted"] == refit


def test_two_chips_are_too_few():
    with pytest.raises(bayesgm.InputError, match="at least 3"):
        bayesgm.cross_validate(bayesgm.fit_family(family([2, 2])[1], **QUICK))


def test_a_lower_top_gives_what_a_refit_does():
    sweeps, fit = fitted([3] * 4, lambda chip, device: replace(device, resistance=200))
    lower, refit = parameters_by_top(fit)[1e-3], bayesgm.fit_family(sweeps, i_max=1e-3, **QUICK)
    assert fit.parameters["m"].centre.median - lower["m"].median > 0.02
    assert lower["m"].median == pytest.approx(refit.parameters["m"].centre.median, abs=0.002)
    assert lower["i_norm"].median == pytest.approx(refit.parameters["i_norm"].centre.median, rel=0.02)
