"""Editors see the public names, and each function's documentation is complete and runs."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_type_hints

import matplotlib.pyplot as plt
import pytest
from simulated import QUICK, family, forced_current, long_table

import bayesgm
import bayesgm.plots
from bayesgm import InputError, Sweep, hardware
from bayesgm.acm import gm
from bayesgm.data.read_options import OPTION_NAMES, ReadingKeywords
from bayesgm.hardware import simulator
from bayesgm.support.option_names import for_python
from bayesgm.support.results import Result

ROOT = Path(__file__).parents[1]
MODULES = bayesgm, bayesgm.acm, bayesgm.plots, hardware, simulator
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}

SCRIPT = """\
import bayesgm
import bayesgm.plots
from bayesgm import hardware
from bayesgm.acm import gm

sweep = bayesgm.read_sweep("a.csv", v_unit="mV", v_column=2)
fit: bayesgm.FamilyFit = bayesgm.fit_family({("a", "1"): sweep}, seed=1)
median: float = bayesgm.predict(fit, 1e-6).gm.median
flags: tuple[str, ...] = bayesgm.fit_mle("a.csv", decimal="comma").flags
bayesgm.plots.gm(fit).savefig("gm.png")
bayesgm.fit_famly("data")  # attr-defined
bayesgm.fit_family("data", imax=1e-3)  # call-arg
bayesgm.fit_family("data", i_max="1mA")  # arg-type
bayesgm.fit_ekv("a.csv", v_colum="Vg")  # call-arg
bayesgm.extract("a.csv", forced="both")  # arg-type
bayesgm.fit_grid(sweep).trustd  # attr-defined
bayesgm.plots.gm(sweep)  # arg-type
gm(1e-6, v_nrom=0.04)  # call-arg
hardware.load_plan("ald1106", complience=5)  # call-arg
"""


def test_a_type_checker_sees_the_installed_package(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("bayesgm", "hardware"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    offline = "--no-deps", "--no-build-isolation", "--no-index"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, source], check=True
    )
    assert {path.relative_to(site / "bayesgm") for path in (site / "bayesgm").rglob("*.py")} == {
        *(path.relative_to(source / "bayesgm") for path in (source / "bayesgm").rglob("*.py")),
        *(path.relative_to(source) for path in (source / "hardware").rglob("*.py")),
    }
    revealed = "".join(f"reveal_type({name})\n" for name in PUBLIC)
    (tmp_path / "script.py").write_text(f"{SCRIPT}import bayesgm.hardware.simulator\n{revealed}")
    words = [sys.executable, "-m", "mypy", "script.py"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    said = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    wanted = {(str(n), line.split("# ")[1]) for n, line in enumerate(SCRIPT.splitlines(), 1) if "#" in line}
    assert set(re.findall(r"script.py:(\d+): error: .*\[([\w-]+)\]", said)) == wanted, said
    assert said.count("Revealed type") == len(PUBLIC) and 'Revealed type is "Any"' not in said


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if ".plots." not in name])
def test_each_function_is_documented_and_its_example_runs(name, tmp_path, monkeypatch, each_fit_once):
    text = inspect.getdoc(FUNCTIONS[name])
    sections = dict(re.findall(r"^(\w+)\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", text, re.S | re.M))
    assert {"Parameters", "Returns", "Raises", "Examples"} <= set(sections)
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^\S.*", sections["Parameters"], re.M))))
    parameters = set(inspect.signature(FUNCTIONS[name]).parameters)
    assert described == ({"path", *OPTION_NAMES} if name == "bayesgm.read_sweep" else parameters)
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    plt.close("all")
    assert tried and not failed


def test_the_plots_describe_their_shared_arguments_once(tmp_path, monkeypatch, each_fit_once):
    for name in bayesgm.plots.__all__:
        plot = getattr(bayesgm.plots, name)
        for argument in list(inspect.signature(plot).parameters)[1:]:
            assert f"`{argument}`" in plot.__doc__ or f"{argument}\n" in bayesgm.plots.__doc__, (
                name,
                argument,
            )
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(bayesgm.plots)
    plt.close("all")
    assert tried and not failed


def test_the_typed_reading_options_are_the_real_ones():
    assert tuple(get_type_hints(ReadingKeywords)) == OPTION_NAMES


def test_every_result_is_exported_with_a_verdict_and_flags():
    results = set(Result.__subclasses__())
    assert len(results) >= 10 and results <= {value for value in PUBLIC.values() if isinstance(value, type)}
    for result in results:
        assert {"trusted", "flags"} <= {*dir(result), *(field.name for field in fields(result))}


def test_every_fit_takes_a_path_or_a_sweep(tmp_path):
    sweep = forced_current()
    rows = "".join(
        f"{1e3 * v!r},{i!r}\n" for v, i in zip(sweep.v_gs.tolist(), sweep.i_d.tolist(), strict=True)
    )
    (path := tmp_path / "a.csv").write_text(f"Vg,Id\n{rows}")
    assert bayesgm.fit_mle(path, v_unit="mV").m.median == pytest.approx(bayesgm.fit_mle(sweep).m.median)
    assert bayesgm.fit_grid(path, v_unit="mV").fits["gm_l1"].m == bayesgm.fit_grid(sweep).fits["gm_l1"].m
    swing = bayesgm.extract(path, v_unit="mV")["swing"].median
    assert bayesgm.extract(sweep)["swing"].median == pytest.approx(swing)
    assert bayesgm.fit_ekv(Sweep(sweep.v_gs, sweep.i_d, v_ds=10.0)).rows == len(sweep)
    with pytest.raises(InputError, match="already in memory"):
        bayesgm.fit_mle(sweep, v_unit="mV")


def test_a_family_in_memory_is_fitted_as_its_table_is():
    sweeps = family([2, 2])[1]
    assert (
        bayesgm.fit_family(sweeps, **QUICK).parameters
        == bayesgm.fit_family(long_table(sweeps), **QUICK).parameters
    )
    for wrong, message in (
        ({"Q1": forced_current()}, "is not .chip, device."),
        ({("a", "1"): "a.csv"}, "not a Sweep"),
    ):
        with pytest.raises(InputError, match=message):
            bayesgm.fit_family(wrong)


def test_python_is_told_keywords_and_the_shell_flags(run, tmp_path):
    (path := tmp_path / "a--run.csv").write_text("one,two,three\n" + "1,2,3\n" * 9)
    with pytest.raises(InputError, match=r"a--run\.csv: .* give `v_column` and `i_column`"):
        bayesgm.read_sweep(path)
    assert "give --v-column and --i-column" in run("fit", path).stderr
    assert for_python("Took '--run' of --run.csv (--i-max).") == "Took '--run' of --run.csv (`i_max`)."


def test_each_flag_in_a_message_is_a_keyword():
    keywords = {name for value in PUBLIC.values() if callable(value) for name in keywords_of(value)}
    sources = [path for name in ("bayesgm", "hardware") for path in (ROOT / name).rglob("*.py")]
    named = set()
    for path in (path for path in sources if "cli" not in path.relative_to(ROOT).parts):
        text = path.read_text(encoding="utf-8").replace("`", "").replace('"', " ")
        named |= set(re.findall(r"`(\w+)`", for_python(text)))
    assert named - keywords - set(OPTION_NAMES) == {"fit_mle"}


def keywords_of(value):
    is_error = isinstance(value, type) and issubclass(value, Exception)
    return () if is_error else inspect.signature(value).parameters


def test_the_equations_can_be_imported_by_name():
    assert gm(3e-6, 0.04, 1e-6) == pytest.approx(5e-5)
