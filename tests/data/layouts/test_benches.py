"""Where a sweep's bench comes from."""

from pathlib import Path

from simulated import QUICK

import bayesgm


def test_a_manifest_names_the_benches(run, tmp_path):
    run("example", tmp_path, "--chips", 2, "--devices", 2)
    rows = [f"chip{c}/Q{d}.csv,chip{c},Q{d},meter {d}" for c in (1, 2) for d in (1, 2)]
    (tmp_path / "manifest.csv").write_text("\n".join(["file,chip,device,Bench", *rows]))
    fit = bayesgm.fit_family(tmp_path, **QUICK)
    assert [(bench.bench, bench.sweeps) for bench in fit.benches] == [("meter 1", 2), ("meter 2", 2)]


def test_our_own_sweep_files_name_their_instrument():
    samples = Path(__file__).parents[2] / "hardware" / "samples"
    assert "MODEL 2400" in bayesgm.read_sweep(next(samples.glob("*sweep*.csv"))).bench
