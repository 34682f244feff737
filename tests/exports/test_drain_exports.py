"""The drain's effect in the exports, against `predict`, the simulated transistor and measured amplifiers."""

import shutil
from itertools import product

import numpy as np
import pandas as pd
import pytest
from amplifiers import errors, libraries
from export import drain_errors
from ngspice_runs import CIRCUITS, converges, ngspice, operating_points, printed
from simulated import QUICK

import bayesgm

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


@pytest.fixture(scope="module")
def fit():
    return bayesgm.fit_family(bayesgm.simulate_family(chips=5, devices=2, output_curves=True), **QUICK)


@pytest.fixture(scope="module")
def library(fit, tmp_path_factory):
    return bayesgm.export(fit, tmp_path_factory.mktemp("drain") / "fet.lib", name="fet").file


@pytest.fixture(scope="module")
def sized_fit():
    table = bayesgm.simulate_conditions(chips=1, devices=1, output_curves=True)
    return bayesgm.fit_family(table, **QUICK)


@needs_ngspice
def test_ngspice_follows_the_fit_from_the_linear_region_up(fit, library):
    assert np.all(drain_errors(fit, library) < [1, 1, 5])


@needs_ngspice
def test_it_follows_each_size_and_temperature(sized_fit, tmp_path):
    path = bayesgm.export(sized_fit, tmp_path / "fet.lib", name="fet").file
    for conditions in sorted({sweep.conditions for sweep in sized_fit.used_sweeps}, key=repr)[::7]:
        (width, length), kelvins = conditions.geometry, conditions.temperature
        moved = sized_fit.at(width=width, length=length, temperature=kelvins)
        found = drain_errors(moved, path, words=f"w={width} l={length}", setup=f".temp {kelvins - 273.15}")
        assert np.all(found[[0, 2]] < [1, 5]), conditions


@needs_ngspice
@pytest.mark.parametrize("section", ["tt", "ss", "ff", "mc"])
def test_both_conductances_are_positive_in_every_section(section, library):
    biases = list(product((0.3, 0.6, 1, 3, 9, 15), (0, 0.01, 0.2, 2, 12)))
    current, gm, gds = operating_points(library, biases, section=section, v_sb=1)
    driven = np.array(biases)[:, 1] > 0
    assert np.all(gds > 0) and np.all(gm[driven] > 0) and np.all(np.abs(current[~driven]) < 1e-14)


@needs_ngspice
def test_it_is_odd_and_smooth_through_zero(library):
    netlist = f".lib {library} tt\nVx x 0 0\nEs s 0 x 0 -1\nVd x d 0\nVg g 0 1.5\nVb b 0 -1\nX1 d g s b fet"
    steps = "".join(f"alter Vx {x}\nop\nprint i(vd)\n" for x in np.linspace(-0.01, 0.01, 41))
    current = printed(ngspice(netlist, steps), "i(vd)")
    assert current == pytest.approx(-current[::-1], abs=1e-6 * current[-1])
    # A step in the second derivative would stand alone among the third differences.
    third = np.abs(np.diff(current, 3))
    assert np.abs(np.diff(third)).max() < 0.3 * third.max()


@needs_ngspice
@pytest.mark.slow
def test_monte_carlo_runs_scatter_in_gain_as_predict_says(fit, library):
    netlist = (
        f".lib {library} mc\nI1 0 d 10u\nVin in 0 2.5\nEg g 0 d in 1e4\nVac gate g 0 ac 1\nX1 d gate 0 0 fet"
    )
    runs = (
        "setseed 1\nrepeat 200\nreset\nop\nprint v(g)\nac lin 1 1 1\nprint vm(d) vm(gate)\ndestroy all\nend"
    )
    output = ngspice(netlist, runs)
    gains, predicted = (
        printed(output, "vm(d)") / printed(output, "vm(gate)"),
        bayesgm.predict(fit, 1e-5, v_ds=2.5),
    )
    assert len(gains) == 200 and np.median(gains) == pytest.approx(predicted.gain.median, rel=0.04)
    assert np.mean([gain in predicted.gain for gain in gains]) == pytest.approx(0.95, abs=0.04)


@needs_ngspice
def test_an_unmeasured_body_effect_follows_the_textbook(library, fit):
    """In weak inversion, n is I / (g_m kT/q), and n - 1 falls as one over the root of phi + V_SB - 0.2 V."""
    slope_factors = []
    for v_sb, v_gs in ((0, 0.35), (3, 1.28)):
        (current,), (gm,), _ = operating_points(library, [(v_gs, 1.0)], v_sb=v_sb)
        assert 1e-11 < current < 1e-8
        slope_factors.append(current / gm / 0.0259)
    assert (slope_factors[1] - 1) / (slope_factors[0] - 1) == pytest.approx((0.6 / 3.6) ** 0.5, rel=0.1)
    falling = [operating_points(library, [(6, 6)], v_sb=v_sb)[0][0] for v_sb in (-0.3, 0, 0.3, 3)]
    assert np.all(np.diff(falling) < 0) and "assumed by the textbook law" in library.read_text()


@needs_ngspice
def test_the_measured_amplifiers_are_predicted_and_circuits_converge(shared, tmp_path):
    files = libraries(tmp_path, **QUICK)
    for name in ("Five transistors", "Current mirrors"):
        _, r_out, gains = errors(files, name)
        assert abs(r_out) < 0.25 and abs(gains[0]) < 0.25
    # The first amplifier's G_m is just over a tenth too high, as the manual says.
    assert abs(errors(files, "Current mirrors")[0]) < 0.1
    for circuit, current in product(CIRCUITS, (1e-7, 1e-4)):
        assert converges(dict(enumerate(files)), circuit, "ald1106", "ald1107", 5, current), (
            circuit,
            current,
        )


@needs_ngspice
def test_the_start_up_begins_again_once_after_a_wild_step(library):
    def swept(volts):
        netlist = f".lib {library} tt\nVd d 0 5\nVg g 0 1\nX1 d g 0 0 fet"
        output = ngspice(netlist, f"dc Vd 5 {volts} {volts - 5}\nrusage totiter\nprint i(Vd)[1]")
        direct = ngspice(netlist, f"alter Vd {volts}\nop\nprint i(Vd)")
        assert "stepping" not in output
        assert printed(output, "i(vd)[1]") == pytest.approx(printed(direct, "i(vd)"), rel=2e-3)
        return printed(output, "Total iterations")[0]

    # 2 kV looks like an overshoot, but a source can force it.
    assert 70 < swept(50) < 100 and 140 < swept(2000) < 170


def test_lambda_replaces_a_fitted_conductance_and_says_so(fit, example_fit, tmp_path):
    assert any("replaces" in flag for flag in bayesgm.export(fit, tmp_path / "a.lib", lambda_=0.02).flags)
    assert "gain is rough" in "".join(bayesgm.export(example_fit, tmp_path / "a.va", lambda_=0.02).limits)


def test_the_csv_table_has_the_gain_at_each_drain_voltage(fit, tmp_path):
    table = pd.read_csv(bayesgm.export(fit, tmp_path / "a.csv", v_ds=["50m", 2.5]).file)
    for v_ds in (0.05, 2.5):
        row, wanted = (
            table.set_index(["v_ds", "current"]).loc[v_ds, 1e-5],
            bayesgm.predict(fit, 1e-5, v_ds=v_ds),
        )
        for name in ("v_gs", "gm", "gds", "gain", "v_dsat"):
            ends = getattr(wanted, name)
            assert row[[f"{name}_lower", name, f"{name}_upper"]].to_numpy(float) == pytest.approx(
                [ends.lower, ends.median, ends.upper], abs=0.12 * (ends.upper - ends.lower)
            )
    assert table["v_gs"].max() < 1.01 * bayesgm.predict(fit, fit.window[1]).v_gs.median
    with pytest.raises(bayesgm.InputError, match="every drain voltage"):
        bayesgm.export(fit, tmp_path / "a.lib", v_ds=1)


def test_pygmid_has_the_gain_by_length_and_the_linear_region(sized_fit, tmp_path):
    pygmid = pytest.importorskip("pygmid")
    table = pygmid.Lookup(str(bayesgm.export(sized_fit, tmp_path / "a.mat", chip="chip1").file))
    assert table["VDS"][0] <= 0.01 and table["VDS"][-1] == pytest.approx(sized_fit.top_v_ds)
    gains = []
    for length, v_ds in product((0.18, 2), (table["VDS"][9], 0.9)):
        wanted = bayesgm.predict(sized_fit, 2e-6, length=length / 1e6, v_ds=v_ds, chip="chip1")
        gains.append(table.look_up("GM_GDS", VGS=wanted.v_gs.median, VDS=v_ds, L=length))
        assert gains[-1] == pytest.approx(wanted.gain.median, rel=0.05)
    assert gains[3] > 5 * gains[1] > 50 * gains[0]
