import csv
import html
import os
import re
import shutil
import subprocess
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from simulated import QUICK, family, long_table

import bayesgm
from bayesgm import plots
from bayesgm.report.figures.axes import figure_of, off_screen

PLOTS = [
    "gm",
    "v_gs",
    "residuals",
    "densities",
    "pairs",
    "forest",
    "variance",
    "prior_posterior",
    "predictive_check",
    "traces",
]
NAMES = ["<b>bold</b>", "$x_", "[red]", "=1+1", "_a|b\\c$^$"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_is_labelled_and_takes_an_axes(example_fit, name, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("a plot called show"))
    figure = figure_of(getattr(plots, name)(example_fit))
    assert any(ax.get_ylabel() for ax in figure.axes)
    assert "Simulated data. At V_DS as swept. Window 1 nA" in figure.get_supxlabel()
    own, (ax, other) = plt.subplots(1, 2)
    drawn = getattr(plots, name)(example_fit, ax)
    assert drawn is (ax if isinstance(drawn, Axes) else own) and not other.has_data()


@pytest.fixture(scope="module")
def long_names():
    sweeps = family([2] * 10)[1]
    table = long_table({(f"WAFER 17 QUADRANT NW {chip}", name): s for (chip, name), s in sweeps.items()})
    return bayesgm.fit_family(table, **QUICK)


@pytest.mark.parametrize("name", [*PLOTS, "families"])
def test_in_the_report_nothing_is_cut_off_or_overlaps(long_names, name):
    with off_screen(), plt.rc_context({"font.size": 9.5}):
        figure = figure_of(getattr(plots, name)([long_names] * 2 if name == "families" else long_names))
        FigureCanvasAgg(figure).draw()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.padded(-1).overlaps(other) for one, other in combinations(boxes, 2))


def test_the_gm_plot_draws_the_model_in_engineering_units(example_fit):
    figure = plots.gm(example_fit)
    figure.canvas.draw()
    current, gm = figure.axes[0].lines[1].get_data()
    assert gm == pytest.approx(bayesgm.acm.gm(current, 0.0396, 1.29e-6, 0.58), rel=0.06)
    assert "1 µA" in [label.get_text() for label in figure.axes[2].get_xticklabels()]


@pytest.mark.filterwarnings("ignore")
def test_arviz_plots_the_idata(example_fit):
    import arviz as az

    az.plot_forest(example_fit.idata, var_names=["m"], combined=True)
    assert any(ax.has_data() for ax in plt.gcf().axes)


def test_the_repeatability_table_is_the_plain_statistics(example_fit, example_results):
    files = sorted((example_results[0].parent / "data").glob("*/Q2.csv"))
    m = [bayesgm.fit_mle(bayesgm.read_sweep(file)).m.median for file in files]
    row = bayesgm.tables(example_fit)["repeatability"].set_index("position").loc["Q2"]
    assert list(row[["m_mean", "m_sd", "m_cv"]]) == pytest.approx(
        [np.mean(m), np.std(m, ddof=1), np.std(m, ddof=1) / np.mean(m)]
    )
    by_grid = [bayesgm.fit_grid(bayesgm.read_sweep(file)).fits["v_l1"].m for file in files]
    row = bayesgm.tables(example_fit, unpooled="v_l1")["repeatability"].set_index("position").loc["Q2"]
    assert row["m_mean"] == pytest.approx(np.mean(by_grid))


def test_a_model_that_holds_shows_only_noise(example_fit):
    # 0.2 % of noise at both ends of a chord half an e-fold long.
    assert bayesgm.tables(example_fit)["devices"]["gm_error_mean"].max() < 0.006


def test_names_stay_text_everywhere(run, tmp_path):
    sweeps = family([2] * 5)[1]
    table = long_table(
        {(NAMES[int(chip[-1]) - 1], NAMES[int(device[-1])]): s for (chip, device), s in sweeps.items()}
    )
    table.assign(family=NAMES[0]).to_csv(tmp_path / "all.csv", index=False)
    done = run(
        "fit-family", tmp_path / "all.csv", "--out", tmp_path / "out", "--seed", 1, "--exclude", "[red]/$x_"
    )
    assert done.exit_code == 0 and "[red]/$x_: left out" in done.stdout
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>bold" not in page and all(html.escape(name) in page for name in NAMES)
    tables = tmp_path / "out" / "tables"
    assert "'=1+1" in [
        row["chip"] for row in csv.DictReader((tables / "chips.csv").open(encoding="utf-8-sig"))
    ]
    assert r"\<b\>bold" in (tables / "chips.md").read_text(encoding="utf-8")
    assert r"\$x\_ &" in (tables / "chips.tex").read_text(encoding="utf-8")
    assert "<b>bold" not in bayesgm.load(tmp_path / "out")._repr_html_()


@pytest.mark.parametrize("design", [[3], [1, 1, 1]])
def test_a_thin_design_says_what_is_not_identified(design, tmp_path):
    fit = bayesgm.fit_family(long_table(family(design)[1]), **QUICK)
    page = bayesgm.write_report(fit, tmp_path).read_text(encoding="utf-8")
    assert page.count("not identified") > 4 and not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))
    assert not plt.get_fignums()


def test_the_report_loads_in_chromium(example_results, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    page = (example_results[0] / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    # The report allows no script. This copy gets one, to ask the browser what it made of the page.
    probe = """<script>onload = () => document.title = [[...document.images].filter(i => i.naturalWidth).length,
        [...document.querySelectorAll('html, .table')]
        .filter(e => e.scrollWidth > e.clientWidth + 1).length]</script>"""
    (tmp_path / "page.html").write_text(
        re.sub('<meta http-equiv="Content-Security[^>]*>', probe, page), encoding="utf-8"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    words = [
        *flags.split(),
        "--disable-component-update",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1100,800",
    ]
    words += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    shown = subprocess.run(
        [browser, *words, "--dump-dom", (tmp_path / "page.html").as_uri()], capture_output=True, timeout=180
    )
    assert f"<title>{len(PLOTS) + 1},0</title>".encode() in shown.stdout
