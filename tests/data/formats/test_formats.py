"""Each format, on simulated files."""

import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import I_D, I_LINEAR, SAVED, V, current, rows, saved, workbook, workspace

from bayesgm import InputError, read_sweep
from bayesgm.data.reading.read import read_measurement, read_sweeps


@pytest.mark.parametrize("name", SAVED)
def test_a_format_is_told_from_its_content(tmp_path, name):
    kind, data = SAVED[name]
    path = saved(tmp_path, data, "no-ending")
    sweep = read_sweep(path)
    assert read_measurement(path).format == kind
    assert_allclose(sweep.v_gs, V, rtol=1e-12)
    assert_allclose(sweep.i_d, I_D, rtol=1e-12)
    assert sweep.v_ds in (None, 1.2)
    assert sweep.sha256 == hashlib.sha256(data).hexdigest()


def test_plain_text_loads_no_heavy_library(tmp_path):
    path = saved(tmp_path, SAVED["plain.csv"][1])
    script = (
        "import sys, bayesgm.data.layouts.families as layouts, bayesgm; bayesgm.read_sweep(sys.argv[1]);"
        "layouts.read_families(sys.argv[2]);"
        "print(sorted({'pandas', 'scipy', 'openpyxl', 'xlrd', 'h5py'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, path, tmp_path], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


def test_mdm_gives_size_temperature_type_and_body_biases(tmp_path):
    path = saved(tmp_path, SAVED["iccap.mdm"][1])
    whole = read_measurement(path)
    assert (whole.width, whole.length, whole.temperature, whole.polarity) == (10e-6, 130e-9, 300.15, 1)
    sweeps = read_sweeps(path, by="v_sb")
    assert [(sweep.v_sb, sweep.v_ds) for sweep in sweeps] == [(0, 1.2), (1, 1.2)]
    assert_array_equal(sweeps[1].i_d, current(V - 0.3))


def test_mdm_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        read_sweep(saved(tmp_path, SAVED["iccap.mdm"][1][:-200]))


@pytest.mark.parametrize("line", ["T=296.546", "Temperature (K),296.546,,,", '"T = 23.396 °C"', "296.546 K"])
def test_a_temperature_line_over_names_and_units(tmp_path, line):
    table = "VD,ID,VG,IG,GD\nV,mA,V,A,mS\n" + "".join(
        rows(f"{{}},{{}},{gate},0,0.5", V, gate * V) for gate in (1, 2)
    )
    whole = read_measurement(saved(tmp_path, f"{line}\n{table}"))
    assert whole.temperature == pytest.approx(296.546)
    assert [(curve.swept, curve.bias("v_gs")) for curve in whole.curves] == [("v_ds", 1), ("v_ds", 2)]
    assert_allclose(whole.curves[1].i_d, 2e-3 * V)
    assert_allclose(whole.curves[1].gds, 5e-4)
    assert whole.curves[1].gm is None


def test_a_temperature_that_could_be_celsius_is_not_used(tmp_path):
    sweep = read_sweep(saved(tmp_path, "T = 77\nVg (V),Id (A)\n" + rows("{},{}")))
    assert sweep.temperature is None
    assert "77 has no unit" in sweep.notes[0]


def test_the_committed_sweep_file_of_format_1():
    sweep = read_sweep(Path(__file__).with_name("simulated-sweep-format-1.csv"))
    assert (sweep.forced, sweep.simulated, sweep.temperature, sweep.leakage) == ("current", True, 295.5, 5e10)
    assert_array_equal(sweep.i_d, [-1e-9, -1e-9, -1e-6, np.nan, -9.1e-3])
    assert_array_equal(sweep.v_gs, [-0.4012, -0.4015, -0.7, -1.5, -10.5])
    assert sweep.clipped.tolist() == [False, False, False, False, True]
    assert sweep.notes == ("The sweep stopped at the compliance limit.",)


def test_own_file_without_its_end_is_partial_and_loses_the_torn_row(tmp_path):
    text = SAVED["own.csv"][1].decode()
    sweep = read_sweep(saved(tmp_path, text[: text.rindex(",2.5,") + 2]), leakage="2G")
    assert_array_equal(sweep.v_gs, V[:-1])
    assert "partial" in sweep.notes[0]
    assert sweep.leakage == 2e9
    stopped = read_sweep(saved(tmp_path, text.replace("complete", "partial, interrupted")))
    assert stopped.notes == ("The sweep is partial: interrupted.",)


def test_own_file_of_a_newer_version_is_refused(tmp_path):
    with pytest.raises(InputError, match="Upgrade bayesgm"):
        read_sweep(saved(tmp_path, SAVED["own.csv"][1].replace(b"format: 1", b"format: 3")))


@pytest.mark.parametrize("joint", ["\n", ","])
def test_2400_sentinels_and_status_words(tmp_path, joint):
    amperes, status = I_D.copy(), np.full(len(V), 39940)
    amperes[3], amperes[4], status[-1], status[-2] = 9.9e37, 9.91e37, 39948, 39940 + 65536
    text = rows("{:+E},{:+E},+9.910000E+37,{:+E},{:+E}", V, amperes, V, status).strip()
    sweep = read_sweep(saved(tmp_path, text.replace("\n", joint)))
    assert_array_equal(sweep.i_d, np.where(amperes > 1, np.nan, I_D))
    assert np.flatnonzero(sweep.clipped).tolist() == [22, 23]
    assert sweep.forced == "current"


def test_2400_pairs_on_one_line(tmp_path):
    assert_array_equal(read_sweep(saved(tmp_path, rows("{:+E},{:+E}").strip().replace("\n", ","))).i_d, I_D)


def test_two_unlabelled_channels_need_their_columns_named(tmp_path):
    names = ",".join(f"SMU-{n} {what}" for n in (1, 2) for what in ("Voltage (V)", "Current (A)"))
    path = saved(tmp_path, names + "\n" + rows("1.2,{1},{0},1e-13"))
    with pytest.raises(InputError, match="`v_column` and `i_column`"):
        read_sweep(path)
    sweep = read_sweep(path, v_column="smu-2 voltage", i_column=2)
    assert_array_equal([sweep.v_gs, sweep.i_d], [V, I_D])
    assert sweep.v_ds == 1.2


def test_kite_gives_a_stepped_drain_only_in_its_settings(tmp_path):
    data = [("GateV(1)", "DrainI(1)", "GateV(2)", "DrainI(2)"), *zip(V, I_LINEAR, V, I_D, strict=True)]
    settings = [
        ("Device Terminal", "Drain", "Gate"),
        ("Forcing Function", "Voltage Step", "Voltage Sweep"),
        ("Start/Level", "0.05", "0.2"),
        ("Step", "1.15", "0.1"),
    ]
    sweep = read_sweep(saved(tmp_path, workbook({"Data": data, "Settings": settings})))
    assert sweep.v_ds == 1.2
    assert_array_equal(sweep.i_d, I_D)


def test_easyexpert_records_are_runs(tmp_path):
    text = SAVED["easyexpert.csv"][1].decode()
    path = saved(tmp_path, text + text.replace("e-11", "e-12"))
    assert "'record 1'" in read_sweep(path).notes[0]
    assert read_sweep(path, run="record 2").i_d[0] == pytest.approx(I_D[0] / 10)


def test_labview_with_decimal_commas_a_time_column_and_no_channel_names(tmp_path):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n"
    table = "X_Value\tUntitled\tUntitled 1\tComment\n" + rows("{}\t{}\t{}", range(len(V)), V, I_D)
    sweep = read_sweep(saved(tmp_path, head + table.replace(".", ",")))
    assert_array_equal([sweep.v_gs, sweep.i_d], [V, I_D])


def test_a_workbook_with_notes_and_numbers_stored_as_text(tmp_path):
    cells = [
        (v if k % 2 else str(v).replace(".", ","), None, i)
        for k, (v, i) in enumerate(zip(V, I_D, strict=True))
    ]
    sheets = {"Notes": [("Simulated: true",)], "Q1": [("Title",), (), ("Vg", None, "Id"), *cells]}
    sweep = read_sweep(saved(tmp_path, workbook(sheets)))
    assert_array_equal([sweep.v_gs, sweep.i_d], [V, I_D])


@pytest.mark.parametrize(
    "variables",
    [
        {"VG": V[:, None], "ID": np.column_stack([I_LINEAR, I_D]), "VD": [0.05, 1.2]},
        {"vgs": V, "ids": np.array([I_LINEAR, I_D]), "vds": [0.05, 1.2], "junk": np.ones(3, complex)},
        {"readings": np.column_stack([V, I_D]), "Vds": 1.2},
    ],
)
def test_matlab_matrices(tmp_path, variables):
    sweep = read_sweep(saved(tmp_path, workspace(variables)))
    assert_array_equal([sweep.v_gs, sweep.i_d], [V, I_D])
    assert sweep.v_ds == 1.2


def test_matlab_devices_of_different_lengths(tmp_path):
    path = saved(tmp_path, workspace({"Vg_Q1": V, "Id_Q1": I_D, "Vg_Q2": V[:20], "Id_Q2": I_LINEAR[:20]}))
    assert_array_equal(read_sweep(path, run="Q2").i_d, I_LINEAR[:20])


def test_matlab_7_3(tmp_path):
    import h5py

    path = tmp_path / "new.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Vg"], file["Id"] = V[None], I_D[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_sweep(path).i_d, I_D)
