import json
from pathlib import Path

import numpy as np
import pytest

import bayesgm
from bayesgm.data.simulate import PARTS, measure
from bayesgm.fit.mle.series import fit_series

REFERENCE = Path(__file__).parents[1] / "fit" / "samples" / "simulated-nmos.csv"
PUBLISHED = ("--method", "grid", "--as-published", "--weak-below", "500mV")


def write(path, top=1e-3, sign=1):
    i = np.geomspace(1e-10, top, 80)
    v = measure(PARTS["ald1106"].centre, i, np.random.default_rng(0))
    header = "# simulated: true\nV_GS (V),I_D (A)"
    np.savetxt(path, sign * np.column_stack([v, i]), delimiter=",", header=header, comments="")
    return path


def test_json_equals_the_python_result(run, tmp_path):
    file = write(tmp_path / "p.csv", sign=-1)
    sweep = bayesgm.read_sweep(file)
    axes = {"v_norm": (0.03, 0.05, 41), "i_norm": (1e-6, 1e-6), "m": (0.5, 0.7), "size": 30}
    for words, expected in [
        ("", bayesgm.fit_mle(sweep)),
        ("--weighting relative --i-min 10n", bayesgm.fit_mle(sweep, weighting="relative", i_min=1e-8)),
        ("--method grid", bayesgm.fit_grid(sweep)),
        (
            "--method grid --v-norm 30m:50mV:41 --i-norm 1u --m .5:.7 --size 30",
            bayesgm.fit_grid(sweep, **axes),
        ),
        ("--by temperature --at 300", fit_series(file, by="temperature", at=[300])),
    ]:
        result = run("fit", file, *words.split(), "--json")
        assert result.exit_code == 0
        assert json.loads(result.stdout) == expected.to_dict()
        assert "simulated" in result.stderr


def test_the_published_table(run):
    result = run("fit", REFERENCE, *PUBLISHED)
    rows = [line.split() for line in result.stdout.splitlines()]
    assert result.exit_code == 0
    assert ["g_m", "l1", "39.71", "1.289", "0.6010", "11.8", "2.2", "0.967", "0.073"] in rows
    assert result.stdout.count("Original ACM") == 2


def test_an_edge_is_marked_and_warned_of(run):
    result = run("fit", REFERENCE, *PUBLISHED, "--m", "0.5:0.59")
    assert "0.5900*" in result.stdout
    assert "edge of the m axis" in result.stderr


@pytest.mark.parametrize("method", ["mle", "grid"])
def test_an_untrusted_fit_exits_1_and_is_still_written(run, tmp_path, method):
    file = write(tmp_path / "$x_[red].csv", top=1e-7)
    result = run("fit", file, "--method", method, "--plot", tmp_path / "fit.png")
    assert result.exit_code == 1
    assert "never leaves weak inversion" in result.stderr
    assert "$x_[red].csv" in result.stdout
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_series_is_tabulated_and_drawn(run, tmp_path):
    files = [write(tmp_path / name) for name in ("a.csv", "b.csv")]
    result = run("fit", *files, "--by", "v_sb", "--at", "1,250mV", "--plot", tmp_path / "series.svg")
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()[3:5]] == ["0.25", "1"]
    assert "Simulated data" in (tmp_path / "series.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--refine", "--refine needs --method grid"),
        ("--method grid --by v_sb", "--by needs --method mle"),
        ("--method grid --as-published", "--weak-below"),
        ("--method grid --m 1:2:3:4", "not an axis"),
        ("--method grid --i-norm 1uV:2u", "not a quantity"),
        ("--by temperature", "--at"),
        ("--by temperature --at warm", "not a quantity"),
        ("second.csv", "need --by"),
    ],
)
def test_bad_input_exits_2(run, words, message):
    result = run("fit", REFERENCE, *words.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
