import hashlib
import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import bayesgm
from bayesgm.data.layouts.families import read_families

QUICK = ("--draws", 1000, "--tune", 250, "--seed", 1)


def test_help_and_import_stay_light():
    code = "import sys\nfrom bayesgm.cli.main import cli\n"
    code += "cli(['--help'], standalone_mode=False)\nprint(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "fit-family" in loaded and not {"pymc", "numpy", "pyvisa"} & set(loaded)


def test_a_compiled_model_is_sampled_without_pymc_and_with_the_real_arviz(example_results):
    code = "import sys, bayesgm; bayesgm.fit_family(sys.argv[1], draws=500, seed=1); print(*sys.modules)\n"
    code += "import arviz; assert sys.modules['nutpie.sample'].arviz is arviz and arviz.__file__"
    words = [sys.executable, "-c", code, example_results[0].parent / "data"]
    loaded = subprocess.run(words, capture_output=True, text=True, check=True).stdout.split()
    assert "nutpie" in loaded and not {"pymc", "pytensor"} & set(loaded)


def test_every_public_name_exists():
    assert all(getattr(bayesgm, name) is not None for name in bayesgm.__all__)


def test_the_example_is_fitted_and_labelled(example_results):
    folder, done = example_results
    assert done.exit_code == 0 and "data (simulated): 12 of 12 devices used, on 3 chips" in done.stdout
    assert "Sampling" in done.stderr and "Sampling" not in done.stdout
    family = json.loads((folder / "summary.json").read_text())["families"]["data"]
    assert family["simulated"] and family["window"] == pytest.approx([1e-9, 19e-3])
    assert set(family["parameters"]["m"]["centre"]) == {"median", "lower", "upper"}
    digest = hashlib.sha256((folder.parent / "data" / "chip1" / "Q1.csv").read_bytes()).hexdigest()
    assert family["devices"][0]["sweeps"][0]["sha256"] == digest and family["provenance"]["seed"] == 1


def test_the_example_never_lands_on_measurements(run, tmp_path):
    (tmp_path / "chip1").mkdir()
    (tmp_path / "chip1" / "Q1.csv").write_text("mine")
    assert run("example", tmp_path).exit_code == 2 and (tmp_path / "chip1" / "Q1.csv").read_text() == "mine"
    assert [run("example", tmp_path / "new").exit_code for _ in range(2)] == [0, 0]


def test_the_report_is_rebuilt_from_the_saved_fit_alone(run, example_results, tmp_path):
    for name in ("summary.json", "posterior.nc"):
        shutil.copy(example_results[0] / name, tmp_path)
    assert run("report", tmp_path).exit_code == 0
    for name in ("report.html", "tables/variance.csv"):
        assert (tmp_path / name).read_bytes() == (example_results[0] / name).read_bytes()


def test_results_among_the_sweeps_are_not_read_as_sweeps(example_results, tmp_path):
    for source in (example_results[0], example_results[0].parent / "data"):
        shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    (family,) = read_families(tmp_path)
    assert len(family.takes) == 12 and "earlier results" in family.notes[0]


def test_predict_prints_what_python_returns(run, example_results, example_fit, tmp_path):
    done = run(
        "predict",
        example_results[0],
        "--current",
        "50mA",
        "--json",
        "--csv",
        tmp_path / "mc.csv",
        "--draws",
        7,
    )
    assert json.loads(done.stdout) == bayesgm.predict(example_fit, 0.05).to_dict()
    assert "outside the fitted window" in done.stderr and len(pd.read_csv(tmp_path / "mc.csv")) == 7
    assert (
        "is 90.0 %, and its lower bound is"
        in run("predict", example_results[0], "--gm", "200u", "--yield", 0.9).stdout
    )


def test_several_families_with_a_bad_file_and_a_bad_family(run, tmp_path):
    for part, chips in (("ald1106", 2), ("ald1107", 2), ("cd4007n", 1)):
        run("example", tmp_path / "data" / part, "--part", part, "--chips", chips, "--devices", chips)
    (tmp_path / "data" / "ald1106" / "chip1" / "Q7.csv").write_text("V_GS (V),I_D (A)\n")
    done = run("fit-family", tmp_path / "data", "--out", tmp_path / "out", "--json", *QUICK)
    families = json.loads(done.stdout)["families"]
    assert done.exit_code == 1 and "NOT FITTED" in done.stderr and list(families) == ["ald1106", "ald1107"]
    assert [d["used"] for d in families["ald1106"]["devices"] if d["device"] == "Q7"] == [False]
    assert bayesgm.load(tmp_path / "out", "ald1107").to_dict() == families["ald1107"]
    assert "2 families" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "--family" in run("predict", tmp_path / "out", "--current", "1u").stderr


def test_poor_convergence_is_loud_and_still_saved(run, example_results, tmp_path):
    done = run(
        "fit-family", example_results[0].parent / "data", "--out", tmp_path, "--draws", 20, "--seed", 1
    )
    assert done.exit_code == 1 and "NOT TO BE TRUSTED" in done.stderr and "Raise --draws" in done.stderr
    assert "Not to be trusted" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run("predict", tmp_path, "--current", "1u").exit_code == 1


def test_a_dask_scheduler_and_a_priors_file_give_the_local_answer(run, example_results, tmp_path):
    from distributed import LocalCluster

    (tmp_path / "priors.toml").write_text('v_norm = "40mV"\nchip_sd = [0.02, 0.1, 0.01, 0.03]\n')
    data = example_results[0].parent / "data"
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
        options = "--scheduler", cluster.scheduler_address, "--priors", tmp_path / "priors.toml"
        done = run("fit-family", data, "--out", tmp_path / "out", "--json", *options, *QUICK)
    priors = bayesgm.Priors(v_norm=0.04, chip_sd=(0.02, 0.1, 0.01, 0.03))
    local = bayesgm.fit_family(data, priors=priors, draws=1000, tune=250, seed=1)
    assert json.loads(done.stdout)["families"]["data"] == local.to_dict()


@pytest.mark.slow
def test_workers_read_and_fit_several_families_without_seeing_the_files(run, tmp_path, monkeypatch):
    from distributed import LocalCluster

    for part in ("ald1106", "ald1107"):
        run("example", tmp_path / "data" / part, "--part", part, "--chips", 2, "--devices", 2)
    with LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as cluster:
        # The worker stays in the earlier folder, where the relative path leads nowhere.
        monkeypatch.chdir(tmp_path)
        done = run(
            "fit-family", "data", "--out", "out", "--json", "--scheduler", cluster.scheduler_address, *QUICK
        )
    for name, found in json.loads(done.stdout)["families"].items():
        assert found == bayesgm.fit_family("data", family=name, draws=1000, tune=250, seed=1).to_dict()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit-family", "absent", "--out", "out"], "absent"),
        (["fit-family", "data", "--out", "file/out"], "is a file"),
        (["fit-family", "data", "--out", "out", "--i-min", "5mV"], "not a quantity in A"),
        (["fit-family", "data", "--out", "out", "--priors", "file"], "file: There is no prior 'mm'"),
        (["report", "data"], "holds no saved fit"),
        (["predict", "data"], "Nothing to predict"),
        (["predict", "data", "--current", "1u", "--yield", "0.9"], "Give that with --gm"),
        (["extract", "data/chip1/Q1.csv", "--temperature", "25"], "23C or 296K"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    run("example", "data", "--chips", 1)
    (tmp_path / "file").write_text("mm = 1")
    done = run(*words)
    assert done.exit_code == 2 and message in done.stderr and not (tmp_path / "out").exists()


def test_predict_loads_nothing_that_only_fitting_needs(example_results):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    code += "from bayesgm.cli.main import main; main()"
    words = [sys.executable, "-c", code, "predict", example_results[0], "--current", "1u"]
    loaded = set(subprocess.run(words, capture_output=True, text=True, check=True).stdout.split())
    assert "h5py" in loaded and not loaded & {
        *("xarray", "pandas", "dask", "pint", "numba", "matplotlib", "arviz"),
        *("scipy.optimize", "scipy.interpolate"),
        *("bayesgm.family.estimates.pooling", "bayesgm.data.reading.read"),
    }


def test_the_command_shows_its_helpers_progress_and_shares_several_reports(run, tmp_path):
    parts, out, alone = ("ald1106", "ald1107"), tmp_path / "out", tmp_path / "alone"
    for part in parts:
        run(
            "example",
            tmp_path / "data" / part,
            "--part",
            part,
            "--chips",
            2,
            "--devices",
            2,
            "--no-output-curves",
        )
    code = "import contextlib, sys, bayesgm.cli.console as console, bayesgm.cli.main as cli\n"
    code += (
        "console.progress = lambda: contextlib.nullcontext(lambda *words: print(words, file=sys.stderr))\n"
    )
    words = [sys.executable, "-c", code + "cli.main()", "fit-family", tmp_path / "data", "--out", out, *QUICK]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    assert "('Sampling', 0, 5000)" in done.stderr and "('Writing the report', 2, 2)" in done.stderr
    bayesgm.write_report([bayesgm.load(out, family=part) for part in parts], alone)
    tables = [path.relative_to(alone) for path in alone.rglob("*.md")]
    assert tables and all((alone / path).read_bytes() == (out / path).read_bytes() for path in tables)
    shared, own = ((folder / "report.html").read_text("utf-8").count("<img") for folder in (out, alone))
    assert shared == own > 20
