"""Units that programs have mangled, and headers and tables that are easy to misread. All files are simulated."""

import shutil
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesgm import InputError, read_measurement, read_sweep
from bayesgm.data.layouts import folder_walk
from bayesgm.data.layouts.inspection import inspect_file
from bayesgm.data.layouts.manifest import manifest_of
from bayesgm.data.read_options import read_options

CASES = Path(__file__).parents[2] / "cases"
V = np.linspace(0, 2, 21)
I_D = 1e-6 * np.logaddexp(0, (V - 0.6) / 0.08) ** 2


@pytest.fixture
def file(tmp_path):
    def saved(header, row="{v},{i}", scale=1, footer=""):
        rows = "".join(row.format(v=v, i=scale * i) + "\n" for v, i in zip(V, I_D, strict=True))
        (tmp_path / "sweep.csv").write_text(f"{header}\n{rows}{footer}", encoding="utf-8")
        return tmp_path / "sweep.csv"

    return saved


@pytest.mark.parametrize("path", sorted((CASES / "units").iterdir()), ids=lambda path: path.name)
def test_mangled_milliamperes(path):
    assert read_sweep(path).i_d.max() == pytest.approx(378e-6, rel=0.01)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        *(
            (name, 1e3)
            for name in ("mA_Id", "Id_mA_Q1", "Id.mA", "Id_x0028_mA_x0029_", "Id（毫安）", "Id (mΑ)")
        ),
        *((name, 1e6) for name in ("id_u_a", "drain_current_micro_amps", "Id..µA.", "Id, мкА", "Id{uA}")),
        *((name, 1) for name in ("Id_A_", "id_a", "Id_M1", "Id_n", "Id (chip 3)", "Id_m_2")),
    ],
)
def test_a_unit_is_read_wherever_it_stands(file, name, scale):
    assert_allclose(read_sweep(file(f"Vg;{name}", "{v};{i}", scale)).i_d, I_D)


@pytest.mark.parametrize(
    "name",
    [
        "Id__A_",
        "Id (m)",
        "Id_u",
        "Id (miliamperios)",
        "Id_x1000",
        "Id_1e3",
        "Id (ミリ)",
        "Id_uA_um_",
        "Id_n_A",
        "ID_M_A",
        "Id M A",
    ],
)
def test_what_may_be_a_unit_is_refused_and_the_advice_works(file, name):
    path = file(f"Vg_V_,{name}", scale=1e3)
    with pytest.raises(InputError, match="i_unit"):
        read_sweep(path)
    assert_allclose(read_sweep(path, i_unit="mA").i_d, I_D)


def test_an_option_is_not_advised_for_columns_of_different_units(file):
    path = file("Vg,Id_Q1,Id_Q2 (zA)", "{v},{i},{i}")
    for options in ({}, {"i_unit": "uA"}):
        with pytest.raises(InputError, match="into each of") as caught:
            read_sweep(path, **options)
        assert "i_unit" not in str(caught.value)


@pytest.mark.parametrize("name", ["per_width_column.csv", "density_column.csv"])
def test_a_derived_column_is_no_device(name):
    (curve,) = inspect_file(CASES / name).measurement.curves
    assert curve.i_d.max() == pytest.approx(121e-6, rel=0.01)


def curves_of(name):
    return inspect_file(CASES / name).measurement.curves


def test_a_log_of_devices_and_sections():
    curves = curves_of("sections.txt")
    assert [(c.run, c.swept, len(c)) for c in curves] == [
        (run, swept, 31) for run in ("nA", "nB") for swept in ["v_gs"] * 2 + ["v_ds"] * 3
    ]
    sweeps = [read_sweep(CASES / "sections.txt", run=run) for run in ("nA", "nB")]
    assert [sweep.conditions.geometry for sweep in sweeps] == [(5e-6, 1e-6), (2e-6, 2e-6)]
    assert sweeps[0].i_d.max() == pytest.approx(201e-6, rel=0.01) and "micrometres" in sweeps[0].notes[0]


def test_names_that_are_cut_off_are_not_believed():
    (curve,) = curves_of("ocean_print.dat")
    assert curve.v_gs.max() == 1.8 and curve.i_d.max() == pytest.approx(86.6e-6, rel=0.001)
    assert np.isnan(curve.v_ds).all()


@pytest.mark.parametrize(("header", "row"), [("V(g,s),Id", "{v},{i}"), ('"Vg" (V) Id (A)', "{v} {i}")])
def test_a_name_that_the_separator_splits(file, header, row):
    assert_allclose(read_sweep(file(header, row)).i_d, I_D)


def test_steps_within_names():
    curves = curves_of("kickstart_family.csv")
    assert [(c.swept, len(c), round(c.bias("v_gs"), 3)) for c in curves] == [
        ("v_ds", 17, v) for v in (1, 2, 3)
    ]


def test_statistics_are_no_readings(file):
    assert [len(curve) for curve in curves_of("kickstart_footer.csv")] == [41]
    sweep = read_sweep(file("Note,Vg,Id", "ok,{v},{i}", footer="Mean,1,1e-4\nStd. dev.,0.6,1e-4\n"))
    assert len(sweep) == len(V) and "skipped" in sweep.notes[0]
    assert len(read_sweep(file("Vg,Id,Note", "{v},{i},", footer="0,0,Min\n2,1e-4,Max\n"))) == len(V)


def test_a_separator_at_the_end_of_each_row_shifts_nothing(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Index,Vg,Id\n" + "".join(f"{k},{V[k]},{I_D[k]},\n" for k in range(len(V)))
    )
    assert_allclose(read_sweep(tmp_path / "a.csv").i_d, I_D)


def test_terminals_from_the_settings():
    curves = curves_of("easyexpert_default_names.csv")
    assert [(c.swept, c.bias("v_ds"), c.bias("v_sb")) for c in curves] == [
        ("v_gs", 0.05, v) for v in (0, 1, 2)
    ]


def test_which_voltage_is_swept():
    (curve,) = curves_of("output_gate_in_compliance.csv")
    assert curve.swept == "v_ds" and curve.clipped.all()
    assert [(c.swept, len(c)) for c in curves_of("family_through_resistor.csv")] == [("v_ds", 20)] * 10


def test_a_quoted_cell_of_many_lines_and_stray_quotes(file):
    remark = '"' + "\n".join(f'line ""{k}"" of a remark' for k in range(30)) + '"'
    assert_allclose(read_sweep(file("Vg,Id,Note", "{v},{i}," + remark)).i_d, I_D)
    assert len(read_sweep(file('Vg,Id,"Note', footer='made on a 4" wafer\n'))) == len(V)


def conditions(title, cells):
    text = f"file;chip;device;{title}\n" + "".join(f"{k}.csv;A;Q{k};{cell}\n" for k, cell in enumerate(cells))
    return [next(iter(row[2].values())) for row in manifest_of(text.encode(), read_options({})).rows]


@pytest.mark.parametrize(
    ("title", "cells", "cause"),
    [
        ("W (nm)", ["500", "1,000"], "thousands"),
        ("W (nm)", ["500", "1.000"], "thousands"),
        ("W", ["1,000nm", "1,000nm"], "thousands"),
        ("Temperature", ["25", "125", "200"], "kelvins or degrees"),
        ("Temperature", ["25", "150", "300"], "kelvins or degrees"),
    ],
)
def test_an_ambiguous_number_stops_a_manifest(title, cells, cause):
    with pytest.raises(InputError, match=cause):
        conditions(title, cells)


@pytest.mark.parametrize(
    ("title", "cells", "values"),
    [
        ("W (um)", ["0,5", "1,250"], [0.5e-6, 1.25e-6]),
        ("W (um)", ["1.000", "2.000"], [1e-6, 2e-6]),
        ("T (K)", ["300", "298.150"], [300, 298.15]),
        ("Temperature", ["77", "295"], [77, 295]),
    ],
)
def test_a_clear_number_does_not(title, cells, values):
    assert conditions(title, cells) == pytest.approx(values)


def test_sizes_without_a_unit_in_an_mdm_header(file):
    header = 'BEGIN_HEADER\nICCAP_INPUTS\nICCAP_VALUES\nW "10"\nL "0.09"\nEND_HEADER\nBEGIN_DB\n#vg id'
    found = read_measurement(file(header, "{v} {i}", footer="END_DB\n"))
    assert (found.width, found.length) == (10e-6, 90e-9) and "micrometres" in found.notes[0]


def test_hdf5_under_the_header_of_matlab_7(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as saved:
        for name, values in (("Vg", V), ("Id", I_D)):
            saved.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as saved:
        saved.write(b"MATLAB 7.0 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_allclose(read_sweep(path).i_d, I_D)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("kind", ["ascii", "binary"])
@pytest.mark.parametrize("vectors", ["", "v(g) v(d) i(vd)"])
def test_raw_files_of_ngspice(tmp_path, kind, vectors):
    netlist = f"""square law
        .model n nmos level=1 vto=0.7 kp=1e-4
        m1 d g s 0 n w=10u l=1u
        vs s 0 0
        vd d 0 2
        vg g 0 1
        .control
        set filetype={kind}
        save all @m1[id] @m1[gm]
        dc vg 0 2 0.1 vd 2 3 1
        write a.raw {vectors}
        set appendwrite
        op
        write a.raw
        .endc
        .end"""
    (tmp_path / "a.cir").write_text("\n".join(map(str.strip, netlist.split("\n"))))
    subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=False)
    found = read_measurement(tmp_path / "a.raw")
    assert found.simulated and [curve.bias("v_ds") for curve in found.curves] == [2, 3]
    assert_allclose(abs(found.curves[1].i_d), 5e-4 * np.maximum(V - 0.7, 0) ** 2, atol=1e-10)


def ltspice(flags, encoding):
    names = {"v1": V, "V(n001)": V, "V(d)": 0 * V + 2, "Id(M1)": I_D, "Ig(M1)": 0 * V, "I(V2)": -I_D}
    listing = "".join(f"\t{k}\t{name}\tvoltage\n" for k, name in enumerate(names))
    header = (
        f"Title: * a.asc\nPlotname: DC transfer characteristic\nFlags: real forward {flags}\nNo. Variables: 6\n"
        f"No. Points:   21\nOffset: 0.0\nCommand: Linear Technology Corporation LTspice XVII\nVariables:\n{listing}"
    )
    rows = np.array(list(names.values())).T
    if flags == "ascii":
        cells = "".join(f"{k}\t" + "".join(f"\t{cell:.9e}\n" for cell in row) for k, row in enumerate(rows))
        return f"{header}Values:\n{cells}".replace("\n", "\r\n").encode(encoding)
    if flags == "fastaccess":
        data = rows[:, 0].astype("<f8").tobytes() + rows[:, 1:].T.astype("<f4").tobytes()
    else:
        data = b"".join(struct.pack("<6d" if flags == "double" else "<d5f", *row) for row in rows)
    return f"{header}Binary:\n".encode(encoding) + data


@pytest.mark.parametrize("encoding", ["utf-16-le", "ascii"])
@pytest.mark.parametrize("flags", ["", "double", "fastaccess", "ascii"])
def test_raw_files_of_ltspice(tmp_path, flags, encoding):
    (path := tmp_path / "a.raw").write_bytes(data := ltspice(flags, encoding))
    sweep = read_sweep(path)
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D], rtol=1e-6)
    assert sweep.v_ds == 2
    path.write_bytes(data[:-60])
    with pytest.raises(InputError, match="cut short"):
        read_sweep(path)


def test_too_many_files_are_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr(folder_walk, "MAX_FILES", 5)
    for k in range(6):
        (tmp_path / f"chip{k % 3}").mkdir(exist_ok=True)
        (tmp_path / f"chip{k % 3}" / f"Q{k}.csv").touch()
    refused = run("fit-family", tmp_path, "--out", tmp_path / "out")
    assert refused.exit_code == 2 and f"{tmp_path}: it has over 200,000 files" in refused.stderr
