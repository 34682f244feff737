"""Manifests and priors files of format 1 keep opening, and later formats are refused."""

from pathlib import Path

import pytest

from bayesgm import InputError, Priors
from bayesgm.data.layouts.families import read_families
from bayesgm.family.priors import read_priors

SAMPLES = Path(__file__).parent / "samples"


def test_a_manifest(run, tmp_path):
    run("example", tmp_path)
    text, path = (SAMPLES / "manifest-format-1.csv").read_text(), tmp_path / "list.csv"
    path.write_text(text)
    (family,) = read_families(path)
    assert family.name == "simulated"
    assert [(t.chip, t.device, Path(t.sweep.source).name, t.sweep.leakage) for t in family.takes] == [
        ("01", "Q1", "Q1.csv", 5e10),
        ("01", "Q2", "Q2.csv", None),
        ("01", "Q2", "Q3.csv", None),
        ("02", "Q1", "Q1.csv", None),
    ]
    path.write_text(text.replace("format: 1", "format: 2,,,"))
    with pytest.raises(InputError, match=r"list\.csv: .*format 2.*Upgrade"):
        read_families(path)


def test_a_priors_file(tmp_path):
    sample = SAMPLES / "priors-format-1.toml"
    assert read_priors(sample) == Priors(
        v_norm=0.04, i_norm=2e-6, chip_sd=(0.02, 0.1, 0.01, 0.03), sd_shape=2
    )
    second = read_priors(SAMPLES / "priors-format-2.toml")
    assert second.chip_spread == (0.05, 0.03) and second.on_parameters == ("device",)
    (tmp_path / "later.toml").write_text(sample.read_text().replace("format = 1", "format = 3"))
    with pytest.raises(InputError, match=r"later\.toml: .*format 3.*Upgrade"):
        read_priors(tmp_path / "later.toml")
