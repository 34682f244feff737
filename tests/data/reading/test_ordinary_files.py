"""Files that are easy to misread. All are simulated."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgm
from bayesgm import InputError, read_measurement, read_sweep

CASES = Path(__file__).parents[2] / "cases"
V = np.linspace(0, 2, 21)
I_D = 1e-6 * np.logaddexp(0, (V - 0.6) / 0.08) ** 2


def table(pattern, scale=1):
    return "".join(
        pattern.format(v=v, i=scale * i, k=k) + "\n" for k, (v, i) in enumerate(zip(V, I_D, strict=True))
    )


@pytest.fixture
def file(tmp_path):
    def saved(text):
        (tmp_path / "sweep.txt").write_text(text, encoding="utf-8")
        return tmp_path / "sweep.txt"

    return saved


def levels(path, name):
    return [curve.bias(name) for curve in read_measurement(path).curves]


@pytest.mark.parametrize("name", ["mobility_column.csv", "mobility_column_control.csv"])
def test_a_threshold_beside_a_mobility_has_a_useful_interval(name):
    v_th = bayesgm.extract(CASES / name)["v_th"]
    assert 3.0 in v_th and v_th.upper - v_th.lower < 0.2


@pytest.mark.parametrize("title", ["mu_FE [cm²/Vs]", "u cm^2/V.s", "mu_cm2_per_Vs", "u0", "Mobility (m2/Vs)"])
def test_a_unit_or_a_parameter_is_no_terminal(file, title):
    assert_allclose(read_sweep(file(f"Vg,Id,{title}\n" + table("{v},{i},{k}"))).v_gs, V)


def test_a_doubtful_source_column_stops_the_reading(file):
    path = file("Vg,Id,flux Vs\n" + table("{v},{i},{k}"))
    with pytest.raises(InputError, match="may or may not be the source"):
        read_sweep(path)
    assert_allclose(read_sweep(path, source_voltage=0).v_gs, V)


def test_a_model_parameter_and_a_swept_source_are_no_gate():
    (curve,) = read_measurement(CASES / "u0_column.csv").curves
    assert curve.swept == "v_ds" and np.isnan(curve.v_gs).all()
    with pytest.raises(InputError, match="gate is not swept"):
        read_sweep(CASES / "source_sweep.csv")


@pytest.mark.parametrize("row", ["{v},{i},9.91e37", "+9.910000E+37,{v},{i}"])
def test_a_column_without_readings_does_not_count(file, row):
    sweep = read_sweep(file(table(row)))
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D])


def test_an_offset_does_not_hide_the_source():
    assert read_sweep(CASES / "pmos_ground_offset.csv").v_ds == pytest.approx(-1.2)


def test_a_dead_part_is_called_dead(file):
    noise = np.random.default_rng(1).normal(0, 1e-10, (3, len(V)))
    rows = [
        f"{v},{d},{i}\n"
        for d, each in zip((0, 0.5, 1), noise, strict=True)
        for v, i in zip(V, each, strict=True)
    ]
    with pytest.raises(InputError, match="dead") as refusal:
        read_sweep(file("Vg,Vd,Id\n" + "".join(rows)))
    assert "source_voltage" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "bias", "expected", "points"),
    [
        ("ltspice_stepped_output.txt", "v_gs", [0, 0.9, 1.2, 1.5, 1.8], 31),
        ("ltspice_stepped_transfer.txt", "v_ds", [0.05, 0.9, 1.8], 37),
        ("cadence_xy.csv", "v_ds", [0.05, 1.8], 37),
        ("status_columns.txt", "v_ds", [0.1, 1.5], 41),
        ("ngspice_print_blocks.txt", "v_ds", [None], 19),
        ("formatted_empty.xlsx", "v_ds", [None], 154),
    ],
)
def test_exports(name, bias, expected, points):
    assert levels(CASES / name, bias) == pytest.approx(expected)
    assert {len(curve) for curve in read_measurement(CASES / name).curves} == {points}


def test_the_current_among_names_that_are_cut_off(file):
    padded = (CASES / "ngspice_print_blocks.txt").read_text().replace("\n", "  \n")
    assert len(read_sweep(file(padded))) == 19
    assert read_sweep(CASES / "ngspice_print_blocks.txt").i_d.max() == pytest.approx(521.8935e-6)


@pytest.mark.parametrize("title", ["I(Vd)", "-i(vds)", "vd#branch", "Ix(u1:D)", "/I0/M0/D", "I(Vdd)"])
def test_a_simulators_names_for_the_drain_current(file, title):
    sweep = read_sweep(file(f"V(g)\t{title}\n" + table("{v}\t{i}")))
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D])


def test_x_and_y_pairs_at_held_gates_are_output_curves(file):
    header = ",".join(f"/M0/D (vgs={gate}) {axis}" for gate in ("900m", "1.2") for axis in "XY")
    assert levels(file(header + "\n" + table("{v},{i},{v},{i}")), "v_gs") == pytest.approx([0.9, 1.2])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_what_ngspice_itself_writes(tmp_path):
    (tmp_path / "a.cir").write_text(
        "square law\nM1 d g 0 0 n W=10u L=1u\n.model n nmos vto=0.5 kp=100u\nVd d 0 3\nVg g 0 0\n.control\n"
        "save all @m1[id] @m1[gm]\ndc Vg 0 2 0.02\nprint i(vd) > print.txt\n"
        "print @m1[gm] v(g) v(d) i(vg) @m1[id] > blocks.txt\nwrdata one.txt i(vd)\n"
        "wrdata two.txt @m1[gm] @m1[id]\nset wr_vecnames\nwrdata named.txt i(vd) v(d)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=True)
    for name in ("print", "blocks", "one", "two", "named"):
        sweep = read_sweep(tmp_path / f"{name}.txt")
        assert_allclose(sweep.v_gs, np.linspace(0, 2, 101), atol=1e-9, err_msg=name)
        assert_allclose(
            abs(sweep.i_d), 5e-4 * np.maximum(sweep.v_gs - 0.5, 0) ** 2, 1e-4, 1e-10, err_msg=name
        )


@pytest.mark.parametrize(
    ("header", "row"), [("Vg\tId\n", "{v}\tN\t{i}"), ("Vg\tId\tStatus\n", "{v}\t{i}\tN"), ("", "{v}\tN\t{i}")]
)
def test_a_reading_with_a_faulty_status_is_missing(file, header, row):
    before, _, after = table(row).rpartition("N")
    sweep = read_sweep(file(f"{header}{before}C{after}"))
    assert_allclose(sweep.i_d, [*I_D[:-1], np.nan])
    assert "status C" in " ".join(sweep.notes)


def test_settings_in_rows_of_names_and_values():
    found = bayesgm.extract(CASES / "name_value_settings.csv")
    assert (found.width, found.length, found.temperature) == pytest.approx((20e-6, 2e-6, 298.15))
    assert 105e-6 in found["mu_cox"]


def test_readings_at_a_stated_limit_are_clipped(file):
    rows = "".join(f"{v},{min(i, 2e-4)}\n" for v, i in zip(V, I_D, strict=True))
    sweep = read_sweep(file("Name,Vd,IdMax\nValue,500m,2e-4\nVg,Id\n" + rows))
    assert sweep.v_ds == 0.5 and list(sweep.clipped) == list(I_D > 2e-4)


def test_settings_in_a_footer(file):
    found = bayesgm.extract(CASES / "bias_in_footer.txt")
    assert (found["v_th"].median, found["mu_cox"].median) == pytest.approx((0.626, 104e-6), rel=0.005)
    sweep = read_sweep(file("Vg,Id\n" + table("{v},{i}") + "W [um]:,5\nL = 180n\n# T = 85 C\nVds,1.2\n"))
    assert (sweep.width, sweep.length, sweep.temperature, sweep.v_ds) == pytest.approx(
        (5e-6, 1.8e-7, 358.15, 1.2)
    )


@pytest.mark.parametrize("block", ["Vg,Id\n{rows}Vd = {level}\n", "Vd = {level}\nVg,Id\n{rows}"])
def test_each_table_gets_its_own_bias_from_above_or_below(file, block):
    text = "".join(block.format(rows=table("{v},{i}", level), level=level) for level in (1, 2, 3))
    curves = read_measurement(file(text)).curves
    assert [(curve.bias("v_ds"), round(curve.i_d[-1] / I_D[-1])) for curve in curves] == [
        (1, 1),
        (2, 2),
        (3, 3),
    ]


def test_readings_that_are_commented_out_are_counted(file):
    lines = table("{v},{i}").splitlines()
    sweep = read_sweep(file("\n".join(["Vg,Id", "#" + lines[0], *lines[1:-1], "# " + lines[-1]])))
    assert len(sweep) == len(V) - 2 and "line 2 are commented out, and were skipped, like 1 more" in " ".join(
        sweep.notes
    )
