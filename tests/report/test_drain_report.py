"""Output curves and the gain in the plots, the report and the terminal, on simulated families."""

import json
import re
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from simulated import QUICK

import bayesgm
from bayesgm import plots
from bayesgm.data.simulate import PARTS
from bayesgm.data.simulate_conditions import unit_device
from bayesgm.report.figures.axes import off_screen
from bayesgm.use.analysis.drain import round_currents

ODD_NAME = "<b>$x_"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def results(run, tmp_path_factory):
    """Six devices with four output curves each. One has its curves at twice the current, and one is excluded."""
    folder = tmp_path_factory.mktemp("drain")
    table = bayesgm.simulate_family(devices=2, output_curves=True).replace({"chip": {"chip1": ODD_NAME}})
    table.loc[(table.chip == "chip2") & (table.device == "Q1") & (table["take"] == "output"), "I_D (A)"] *= 2
    table.to_csv(folder / "all.csv", index=False)
    done = run(
        "fit-family", folder / "all.csv", "--out", folder / "out", "--seed", 1, "--exclude", "chip3/Q2"
    )
    return folder / "out", " ".join(done.stdout.split())


@pytest.fixture(scope="module")
def fit(results):
    return bayesgm.load(results[0])


@pytest.fixture(scope="module")
def process():
    table = bayesgm.simulate_conditions(chips=2, devices=1, output_curves=True)
    return bayesgm.fit_family(table[(table["V_SB (V)"] == 0) & (table.temperature > 273)], **QUICK)


def true_gain(device, current, v_ds):
    gates = np.linspace(0.1, 4, 4000)
    gate, step = np.interp(current, device.current(gates, v_ds), gates), 1e-3
    rises = [
        device.current(gate + a, v_ds + b) - device.current(gate - a, v_ds - b) for a, b in step * np.eye(2)
    ]
    return rises[0] / rises[1]


def line_at(line, x):
    return np.interp(x, *line.get_data())


def test_output_curves_show_the_readings_the_model_and_its_error(fit):
    top, middle, bottom = plots.output_curves(fit, device="chip2/Q2").axes
    curves = [curve for curve in fit.drain_curves if (curve.chip, curve.device) == ("chip2", "Q2")]
    assert len(top.lines) == 2 * len(curves) == 8 and top.get_title().startswith("chip2/Q2")
    for k, curve in enumerate(curves):
        readings, model = (line.get_ydata() for line in top.lines[2 * k : 2 * k + 2])
        assert readings == pytest.approx(curve.i) and model == pytest.approx(readings, rel=0.05)
        assert bottom.lines[k].get_ydata() == pytest.approx(readings / model - 1)
    truth = np.diff(np.log(PARTS["ald1106"].centre.current(curves[1].v_gs[0], [2.9, 3.1]))) / 0.2
    assert line_at(middle.lines[3], 3.0) == pytest.approx(truth[0], rel=0.35)


def test_a_family_shows_the_reference_and_its_worst_fit(process):
    figure = plots.output_curves(process, width="1u", length="2u", temperature="125C")
    titles = [ax.get_title() for ax in figure.axes[:3]]
    assert "W = 1 µm, L = 2 µm\n398 K" in titles[0] and "3 of 24 sets" in figure.get_supxlabel()
    squares = {}
    for curve in process.drain_curves:
        squares.setdefault((curve.chip, curve.device, curve.conditions), []).extend(
            np.log(curve.i / curve.modelled) ** 2
        )
    worst = 100 * max(np.mean(own) for own in squares.values()) ** 0.5
    assert any(title.endswith(f"{worst:.1f} % rms") for title in titles)


def test_the_gain_is_that_of_predict_and_holds_the_truth(fit):
    figure = plots.gain(fit, v_ds="2.5V")
    (ax,) = figure.axes
    assert "V_DS = 2.5 V" in figure.get_supxlabel()
    edges = ax.collections[0].get_paths()[0].vertices
    for current in (1e-7, 1e-5):
        assert line_at(ax.lines[0], current) == pytest.approx(
            bayesgm.predict(fit, current, v_ds=2.5).gain.median, rel=0.05
        )
        band = edges[np.abs(np.log(edges[:, 0] / current)) < 0.15, 1]
        assert band.min() < true_gain(PARTS["ald1106"].centre, current, 2.5) < band.max() < 4 * band.min()


def test_the_gain_ends_where_the_gate_would_leave_the_window(fit):
    current, gain = plots.gain(fit, v_ds=0.1).axes[0].lines[0].get_data()
    assert fit.window[1] / 100 < current[np.isfinite(gain)].max() < fit.window[1] / 5
    assert "measured up to" in plots.gain(fit, v_ds=20).get_supxlabel()


def test_the_gain_rises_with_the_length_as_simulated(process):
    by_current, by_length = plots.gain(process, v_ds=1.0, temperature=300).axes
    assert [line.get_label() for line in by_current.lines] == ["L = 180 nm", "L = 500 nm", "L = 2 µm"]
    line = next(line for line in by_length.lines if line.get_label() == "100 nA per square")
    width = 1e6 * process.design.reference.width
    truth = [true_gain(unit_device(width, own, 300, 0, np.zeros(4)), 1e-7, 1.0) for own in line.get_xdata()]
    assert line.get_ydata() == pytest.approx(truth, rel=0.3) and truth[2] > 5 * truth[0]


@pytest.mark.parametrize("plot", [plots.output_curves, plots.gain])
def test_nothing_is_cut_off_or_overlaps(fit, process, plot):
    for each in (fit, process):
        with off_screen(), plt.rc_context({"font.size": 9.5}):
            figure = plot(each)
            FigureCanvasAgg(figure).draw()
        boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.texts)]
        assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
        assert not any(one.padded(-1).overlaps(other) for one, other in combinations(boxes, 2))
        assert figure.get_supxlabel().count("Simulated data.") == 1
    own, (ax, other) = plt.subplots(1, 2)
    assert plot(process, ax) is own and not other.has_data()


def test_a_plot_says_what_it_lacks(fit, example_fit):
    with pytest.raises(bayesgm.InputError, match="Measure three output curves"):
        plots.gain(example_fit)
    with pytest.raises(bayesgm.InputError, match="chip2/Q1 has no output curve in use"):
        plots.output_curves(fit, device="chip2/Q1")
    with pytest.raises(bayesgm.InputError, match="has no device 'Q9'"):
        plots.output_curves(fit, device="Q9")


def test_the_table_is_that_of_predict(fit):
    row = bayesgm.tables(fit)["drain"].set_index("current").loc[1e-5]
    predicted = bayesgm.predict(fit, 1e-5).summary()
    for name in ("v_gs", "gds", "gain", "v_dsat"):
        assert list(row[[name, f"{name}_lower", f"{name}_upper"]]) == pytest.approx(
            list(predicted.loc[name]), rel=0.1
        )


@pytest.mark.parametrize(
    ("window", "currents"),
    [((2e-9, 5e-6), [1e-8, 1e-7, 1e-6]), ((2e-12, 2e-3), [1e-9, 1e-6, 1e-3]), ((2e-6, 8e-6), [4e-6])],
)
def test_round_currents(window, currents):
    assert round_currents(window, 4) == pytest.approx(currents)


def test_every_curve_is_counted_once_everywhere(results):
    folder, printed = results
    used, left_out, sweeps = (
        pd.read_csv(folder / "tables" / f"{name}.csv") for name in ("drain_curves", "left_out", "sweeps")
    )
    (family,) = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["families"].values()
    assert len(used) == sum(len(device["drain_curves"]) for device in family["devices"]) == 16
    assert len(left_out) == sum(not s["used"] for device in family["devices"] for s in device["sweeps"]) == 9
    assert sweeps["used"].value_counts().to_dict() == {True: 5, False: 9}
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Drain curves in use: 16<" in page and "Curves left out: 9<" in page and ODD_NAME not in page
    assert page.count("<img") == 13 and "5 of 6 devices used" in printed


def test_like_reasons_are_said_once(results):
    printed = results[1]
    assert printed.count("above the device's transfer curve") == printed.count("excluded on request") == 1
    assert (
        re.search(r"4 curves left out, in [^:]*chip2/Q1", printed)
        and "chip3/Q2: 5 curves left out" in printed
    )
    assert "comes from 16 output curves, up to" in printed and "Took" not in printed
    assert "Gain" in printed


def test_without_drain_curves_the_report_says_what_to_measure(example_results):
    page = (example_results[0] / "report.html").read_text(encoding="utf-8")
    assert page.count("Measure three output curves") == 1 and "Gain" not in example_results[1].stdout
    assert not list((example_results[0] / "tables").glob("drain*"))


def test_measured_curves_at_a_body_bias_are_counted_and_every_table_states_v_ds(shared, run, tmp_path):
    manifest = shared / "data" / "drain" / "ihp-nmos-hv" / "manifest.csv"
    printed = " ".join(run("fit-family", manifest, "--out", tmp_path, "--seed", 1).stdout.split())
    assert "4 devices: Took 3 of a file's 15 curves, and left out 12 at another body bias" in printed
    assert printed.count("Took") == 1
    for path in (tmp_path / "tables").glob("*.md"):
        numbers = pd.read_csv(path.with_suffix(".csv"))
        if path.stem == "drain_curves":
            assert numbers["v_ds_max"].max() == pytest.approx(3.5, abs=0.1)
        else:
            assert r"V\_DS = 3.3 V" in path.read_text(encoding="utf-8") and numbers["v_ds"].max() == 3.3
    fit = bayesgm.load(tmp_path)
    assert all("V_DS = 3.3 V" in text.get_text() for text in plots.families([fit]).axes[0].get_yticklabels())
