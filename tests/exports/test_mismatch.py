"""A real pair, in `predict` and in SPICE: its positions, unusual devices, and a mismatch that is only stated."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from ngspice_runs import monte_carlo
from simulated import QUICK, family

import bayesgm
from bayesgm.support.remarks import Kind, of_kind

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
POSITIONS = {"Q1": 0.0, "Q2": 0.01, "Q3": 0.0, "Q4": -0.01}
UNUSUAL = -0.2


@pytest.fixture(scope="module")
def fit():
    sweeps = family([4] * 4)[1]
    shifts = {key: POSITIONS[key[1]] + UNUSUAL * (key == ("chip2", "Q3")) for key in sweeps}
    return bayesgm.fit_family(
        {key: replace(s, v_gs=s.v_gs + shifts[key]) for key, s in sweeps.items()}, **QUICK
    )


@pytest.fixture(scope="module")
def singles():
    return bayesgm.fit_family(family([1] * 4)[1], **QUICK)


def test_a_pair_has_the_difference_between_its_positions(fit):
    found = bayesgm.predict(fit, 1e-6)
    assert np.sqrt(2 * (0.0015**2 + np.var([*POSITIONS.values()], ddof=1))) in found.mismatch.v_gs
    assert np.sqrt(2) * 0.0015 in found.random_mismatch.v_gs


@needs_ngspice
def test_monte_carlo_runs_have_positions_and_unusual_devices(fit, tmp_path):
    v_gs = monte_carlo(bayesgm.export(fit, tmp_path / "a.lib", name="fet").file, 1e-6, 75, words=[""] * 8)[0]
    unusual = v_gs - np.median(v_gs, axis=1, keepdims=True) < UNUSUAL / 3
    assert unusual.mean() == pytest.approx(1 / 16, abs=0.025)
    pairs = (v_gs[:, ::2] - v_gs[:, 1::2])[~(unusual[:, ::2] | unusual[:, 1::2])]
    assert pairs.std() == pytest.approx(bayesgm.predict(fit, 1e-6).mismatch.v_gs.median, rel=0.15)
    assert "z_pick = 0.0" in bayesgm.export(fit, tmp_path / "a.va").file.read_text()


@needs_ngspice
@pytest.mark.parametrize("stated", [{"mismatch_v_th": 0.003}, {"mismatch_beta": 0.02}])
def test_a_stated_mismatch_is_that_of_a_pair(singles, stated, tmp_path):
    exported = bayesgm.export(singles, tmp_path / "a.lib", name="fet", **stated)
    v_gs, gm = monte_carlo(exported.file, 1e-4, 40, words=[""] * 8)
    expected = stated.get("mismatch_v_th") or stated["mismatch_beta"] * 1e-4 / np.median(gm)
    assert np.std(v_gs[:, ::2] - v_gs[:, 1::2]) == pytest.approx(expected, rel=0.15)


def test_the_command_takes_a_mismatch_in_percent(singles, run, tmp_path):
    singles.save(tmp_path)
    done = run("export", tmp_path, "--out", tmp_path / "a.lib", "--mismatch-beta", "1.5%", "--json")
    assert "1.5 % in current factor" in done.stdout


def test_a_mismatch_that_was_not_measured_is_named(singles, tmp_path):
    found = bayesgm.predict(singles, 1e-6)
    assert found.mismatch is None and any(
        "--mismatch-v-th" in w for w in of_kind(found.warnings, Kind.NO_SIBLINGS)
    )
    for name, options in (("a.lib", {"mismatch_beta": 2.0}), ("a.csv", {"mismatch_v_th": 0.002})):
        with pytest.raises(bayesgm.InputError, match="mismatch"):
            bayesgm.export(singles, tmp_path / name, **options)
