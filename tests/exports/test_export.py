import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesgm
from bayesgm.exports.explicit_curve import ExplicitCurve, SampledCurves, base_forms
from bayesgm.exports.header import comment_lines
from bayesgm.laws.modified_acm import MODIFIED_ACM
from bayesgm.observe.curves import DeviceCurves
from bayesgm.observe.misfit_basis import PHYSICAL, MisfitBasis
from bayesgm.support.remarks import Kind, Remark


@given(st.floats(0.01, 0.1), st.floats(-8, -3), st.floats(0.4, 0.95), st.integers(0, 99))
def test_the_explicit_curve_inverts_any_fitted_curve(v_norm, log_i_norm, m, seed):
    i_norm = 10**log_i_norm
    basis = MisfitBasis.build(
        MODIFIED_ACM, (i_norm / 1e3, i_norm * 300), np.r_[0, np.log(i_norm), m, 0], PHYSICAL
    )
    misfit = 0.03 * np.random.default_rng(seed).standard_normal(basis.weights.shape[1])
    fitted = DeviceCurves.of(np.r_[np.log([v_norm, i_norm]), m, 0.7, misfit], basis, i_norm)
    sampled, base = SampledCurves.of(fitted), base_forms(fitted)
    curve = ExplicitCurve.spanning(base, sampled)
    form, currents = curve.completed(base, sampled), np.geomspace(*basis.window, 17)
    log_current, slope = curve.evaluate(form, fitted.v_gs(currents))
    assert np.exp(log_current[0]) == pytest.approx(currents, rel=3e-3)
    assert slope * currents == pytest.approx(fitted.gm(currents), rel=5e-3)
    assert np.all(curve.evaluate(form, np.linspace(-2, 60, 4000)[None])[1] > 0)


def test_the_table_has_the_bands_of_predict(run, example_results, example_fit, tmp_path):
    result = run("export", example_results[0], "--format", "gmid", "--out", tmp_path / "table", "--json")
    table = pd.read_csv(json.loads(result.stdout)["file"]).set_index("current")
    assert (table.index[0], table.index[-1]) == pytest.approx(example_fit.window) and table["simulated"].all()
    predicted = bayesgm.predict(example_fit, 1e-5)
    for name in ("gm", "gm_over_i", "v_gs"):
        wanted = getattr(predicted, name)
        found = table.loc[1e-5, [f"{name}_lower", name, f"{name}_upper"]].to_numpy(float)
        assert found == pytest.approx(
            [wanted.lower, wanted.median, wanted.upper], abs=0.04 * (wanted.upper - wanted.lower)
        )


def test_the_table_has_each_length_and_body_bias(conditions_fit, tmp_path):
    table = pd.read_csv(bayesgm.export(conditions_fit.at(temperature=350), tmp_path / "a.csv").file)
    assert table.groupby(["length", "v_sb"]).ngroups == 6 and set(table["temperature"]) == {350}
    assert np.allclose(table["current_over_width"] * table["width"], table["current"], rtol=1e-5, atol=0)


def test_a_device_of_another_size_keeps_its_own(conditions_fit, tmp_path):
    done = bayesgm.export(conditions_fit, tmp_path / "a.lib", device="chip1/W10_L2_A")
    text = done.file.read_text()
    assert (
        "W = 10 µm, L = 2 µm" in " ".join(done.limits)
        and "params: m=1 w=1e-05 l=2e-06 chip=1" in text
        and "temper" in text
    )


@pytest.mark.parametrize("ending", ["lib", "va"])
def test_names_stay_text_and_problems_are_told(ending, example_fit, tmp_path):
    name, problem = "1 µ\n.control\r\nshell x\u2028`define y\\", Remark("bad\n.include z", Kind.POOR_FIT)
    done = bayesgm.export(replace(example_fit, name=name, problems=(problem,)), tmp_path / f"a.{ending}")
    lines = done.file.read_text(encoding="ascii").splitlines()
    assert done.name == "fet_1_control_shell_x_define_y" and not done.trusted and "bad" in done.flags[0]
    told = [line for line in lines if re.search(r"\.control|shell x|`define|include z", line)]
    assert len(told) >= 2 and all(line.startswith(("* ", "// ")) for line in told)
    assert "NOT TO BE TRUSTED" in "".join(lines[:4])


@given(st.text())
def test_any_text_becomes_plain_comment_lines(text):
    assert all(line.isascii() and line.isprintable() and "\\" not in line for line in comment_lines([text]))


@pytest.mark.parametrize("name", ["a.lib", "a.va", "a.csv", "a.mat"])
def test_only_an_earlier_export_is_replaced(name, example_fit, tmp_path):
    for _ in range(2):
        bayesgm.export(example_fit, tmp_path / name)
    (tmp_path / name).write_text("* my own model\n")
    with pytest.raises(bayesgm.InputError, match="may hold your own work"):
        bayesgm.export(example_fit, tmp_path / name)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--name 1x", "such as fet_1x"),
        ("--name nmos", "no keyword"),
        ("--device chip9/Q1", "Choose from chip1/Q1"),
        ("--chip chip9", "no chip 'chip9'"),
        ("--chip chip1 --device chip1/Q1", "either --chip or --device"),
        ("--lambda -0.1", "lambda is -0.1"),
        ("--probability 95", "Give a fraction"),
        ("--current 1", "outside the window"),
        ("--temperature 85C", "states no temperature"),
    ],
)
def test_bad_input(words, cause, run, example_results, tmp_path):
    result = run("export", example_results[0], "--out", tmp_path / "a.lib", *words.split())
    assert result.exit_code == 2 and cause in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [1, 2])
def test_fits_of_every_stored_format_can_be_exported(number, run, tmp_path):
    sample = Path(__file__).parents[1] / "family" / "samples" / f"simulated-fit-format-{number}"
    for name in ("a.lib", "a.csv"):
        assert (
            run("export", sample, "--out", tmp_path / name).exit_code in (0, 1) and (tmp_path / name).exists()
        )
