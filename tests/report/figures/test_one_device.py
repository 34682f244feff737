import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayesgm import InputError, Sweep, fit_grid, fit_mle
from bayesgm.data.screening.screen import UnusableSweep
from bayesgm.data.simulate import PARTS, measure
from bayesgm.fit.mle.series import fit_series
from bayesgm.laws import modified_acm as acm
from bayesgm.report.figures import one_device as device_plots
from bayesgm.report.figures.one_device import plot_cost_surface, plot_device, plot_grid, plot_series

CURRENT = np.geomspace(1e-9, 1e-3, 60)
SWEEP = Sweep(measure(PARTS["ald1106"].centre, CURRENT, np.random.default_rng(0)), CURRENT)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_mle_is_drawn_with_its_band_and_the_original_acm():
    fit = fit_mle(SWEEP)
    figure, ax = plt.subplots()
    assert plot_device(fit, ax) is figure
    lines = {line.get_label(): line.get_data() for line in figure.axes[0].lines}
    i, gm = lines["maximum likelihood"]
    assert gm == pytest.approx(fit.gm(i))
    assert lines["$m$ = 0.5, not refitted"][1] == pytest.approx(
        acm.gm(i, fit.v_norm.median, fit.i_norm.median)
    )
    assert [len(panel.collections) for panel in figure.axes] == [1, 1, 1]


def test_a_sweep_too_short_to_merge_is_still_drawn(monkeypatch):
    def too_short(screened):
        raise UnusableSweep(screened.source, "too few points")

    monkeypatch.setattr(device_plots, "measured_points", too_short)
    i, gm = plot_device(fit_mle(SWEEP)).axes[0].lines[0].get_data()
    assert gm == pytest.approx(acm.gm(i, 0.0396, 1.29e-6, 0.58), rel=0.1)


def test_the_error_panel_and_the_surface_agree_with_the_table():
    fit = fit_grid(SWEEP, size=30)
    _, _, error, surface, _ = plot_grid(fit, cost="gm_linf").axes
    best = fit.fits["gm_linf"]
    assert np.abs(error.lines[1].get_ydata()).max() == pytest.approx(best.gm_error_max)
    assert surface.collections[0].get_array().min() == pytest.approx(best.gm_error_max)
    assert surface.lines[0].get_xydata().tolist() == [[best.i_norm, best.m]]


def test_a_fixed_parameter_leaves_no_surface():
    fit = fit_grid(SWEEP, m=(0.5, 0.5))
    assert len(plot_grid(fit).axes) == 3
    with pytest.raises(InputError, match="range of both"):
        plot_cost_surface(fit)


def test_a_series_has_a_line_for_each_temperature():
    sweeps = [Sweep(SWEEP.v_gs, SWEEP.i_d, v_sb=v, temperature=t) for v in (0, 1) for t in (250, 300)]
    figure = plot_series(fit_series(sweeps, by="v_sb"))
    assert [text.get_text() for text in figure.axes[2].get_legend().get_texts()] == ["250 K", "300 K"]
