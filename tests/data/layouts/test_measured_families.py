"""Families in instruments' own files, read and fitted."""

import re

import numpy as np
import pytest
from scipy.optimize import least_squares

import bayesgm
from bayesgm.data.layouts.families import read_families
from bayesgm.family.estimates.roles import drain_takes


@pytest.fixture
def sky130(shared, tmp_path):
    """A manifest, with the test module as the chip."""
    lines = ["file,chip,device"]
    for path in sorted((shared / "data/sky130-pfet").glob("*.mdm")):
        module, pads = re.search(r"\((\d+)_(\d+_\d+)_", path.name).groups()
        lines.append(f'"{path}",{module},{pads}')
    (manifest := tmp_path / "sky130.csv").write_text("\n".join(lines))
    return manifest


def rough_fit(sweep):
    """I_norm and m from ln g_m above 100 nA. Every reading counts alike, so strong inversion weighs most."""
    i = np.abs(sweep.i_d)
    gm = i * np.gradient(np.log(i), sweep.v_gs * np.sign(sweep.v_ds))
    on = np.arange(len(i)) > np.flatnonzero(i < 1e-7).max()

    def misfit(x):
        return np.log(2 * i[on] / (1 + (1 + i[on] / np.exp(x[1])) ** x[2]) / gm[on]) - x[0]

    _, log_i_norm, m = least_squares(misfit, [-3, -10, 0.6]).x
    return np.exp(log_i_norm), m


def test_the_curves_read_give_the_independent_rough_fits(shared, sky130):
    def typical(data):
        takes = dict(enumerate(read_families(data)[0].takes))
        return np.median([rough_fit(takes[n].sweep) for n in takes.keys() - drain_takes(takes)], axis=0)

    i_norm, m = typical(shared / "data/cmos28")
    assert (i_norm, m) == (pytest.approx(0.5e-3, rel=0.2), pytest.approx(0.67, abs=0.02))
    assert 0.62 <= typical(sky130)[1] <= 0.68


def converged(data):
    answer = bayesgm.fit_family(data, seed=1).to_dict()
    diagnostics = answer["diagnostics"]
    assert diagnostics["r_hat_max"] <= 1.01
    assert diagnostics["ess_bulk_min"] >= 1000
    assert diagnostics["divergences"] == 0
    assert all(device["used"] for device in answer["devices"])
    return [device["chip"] for device in answer["devices"]]


def test_cmos28_converges_with_one_device_a_chip(shared):
    assert converged(shared / "data/cmos28") == ["chip1", "chip2", "chip3", "chip4"]


def test_sky130_converges_through_a_manifest(sky130):
    assert converged(sky130) == ["8397"] + ["8404"] * 3 + ["8405"] * 3 + ["8413"] * 9
