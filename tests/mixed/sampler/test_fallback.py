"""The fit survives a broken fast path, a damaged cache and a home that cannot be written."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from simulated import family

import bayesgm
from bayesgm.mixed.sampler import nutpie_bridge
from bayesgm.mixed.sampler.diagnostics import Diagnostics
from bayesgm.support.disk import caches
from bayesgm.support.remarks import Kind

FIT = """
import sys, bayesgm
fit = bayesgm.fit_family(bayesgm.simulate_family(chips=2, devices=2), seed=1, draws=300, tune=200)
bayesgm.write_report(fit, sys.argv[1])
print(fit.provenance["sampler"]["name"], "pymc" in sys.modules, fit.parameters["m"].centre.median)
"""


@pytest.mark.slow
def test_pymc_takes_over_and_gives_the_same_posterior(monkeypatch):
    sweeps = family([3] * 5)[1]
    fast = bayesgm.fit_family(sweeps, seed=1)

    def broken(*_):
        raise TypeError("CompiledPyMCModel has changed")

    monkeypatch.setattr(nutpie_bridge, "_nutpie_model", broken)
    # Short chains seldom meet the limit on R-hat, and running them again would take minutes.
    monkeypatch.setattr(Diagnostics, "chains_agree", True)
    with pytest.warns(UserWarning, match="fast sampler is not in use .*CompiledPyMCModel has changed"):
        slow = bayesgm.fit_family(sweeps, seed=1, draws=250, tune=150)
    assert [fit.provenance["sampler"]["name"] for fit in (fast, slow)] == ["nutpie", "pymc"]
    assert slow.notes[-1].kind is Kind.SLOW_SAMPLER
    for name in ("m_centre", "i_norm_new", "sd_chip", "sd_device", "correlation_device"):
        ours, theirs = (np.quantile(f.posterior[name], [0.25, 0.5, 0.75], axis=(0, 1)) for f in (fast, slow))
        # The Monte Carlo error is about 0.05 of the distance between the quartiles.
        assert np.all(np.abs(theirs - ours) < 0.25 * (ours[2] - ours[0])), name


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["empty", "cut short", "zeroed"],
)
@pytest.mark.parametrize("name", ["code.bin", "checksums.json"])
def test_a_damaged_folder_is_never_handed_out(tmp_path, monkeypatch, damage, name):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def found():
        with caches.checked_folder("key") as folder:
            if (folder / "code.bin").exists():
                return folder
            (folder / "code.bin").write_bytes(b"machine code")
            return None

    assert found() is None
    file = found() / name
    file.write_bytes(damage(file.read_bytes()))
    assert found() is None and (found() / "code.bin").read_bytes() == b"machine code"


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt_without_a_writable_home(tmp_path):
    nutpie_bridge.machine_code(4)
    shutil.copytree(caches.cache_root() / "compiled", tmp_path / "cache" / "bayesgm" / "compiled")
    for file in (tmp_path / "cache").rglob("*.nbc"):
        data = file.read_bytes()
        file.write_bytes(data[:2000] + bytes(len(data[2000:-2000])) + data[2000:][-2000:])
    # Not even root can make a folder below a file.
    (tmp_path / "file").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    environment |= {"HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}
    environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")

    def printed(code):
        words = [sys.executable, "-c", code, tmp_path / "out"]
        done = subprocess.run(words, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    rebuilt, again = printed(FIT), printed(FIT)
    assert (rebuilt[:2], again[:2]) == (["nutpie", "True"], ["nutpie", "False"])
    assert float(rebuilt[2]) == pytest.approx(float(again[2]))


def test_without_a_home_the_cache_is_private_and_temporary(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(caches.platformdirs, "user_cache_path", lambda *_: tmp_path / "file" / "cache")
    with caches.checked_folder("private-test") as folder:
        assert caches.cache_root() in folder.parents and caches.cache_root().stat().st_mode & 0o077 == 0
