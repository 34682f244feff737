"""Folders, manifests, long tables and DataFrames."""

import hashlib

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import I_D, I_LINEAR, SAVED, V, rows, saved, workbook

from bayesgm import InputError
from bayesgm.data.layouts.families import read_families
from bayesgm.data.sweep import is_output

PLAIN = SAVED["plain.csv"][1]
OUTPUT = "Vd,Vg,Id\n" + rows("{},1,{}")


def folder(root, files):
    for name, content in files.items() if isinstance(files, dict) else dict.fromkeys(files, PLAIN).items():
        saved(root, content, name)
    return root


def names(family):
    return [f"{take.chip}/{take.device}{'' if take.sweep else '!'}" for take in family.takes]


def test_chips_devices_and_takes_in_natural_order(tmp_path):
    files = ["chip10/Q1.csv", "chip2/Q10.csv", "chip2/Q2.take2.csv", "chip2/Q2.csv", "chip2/W0.5"]
    (family,) = read_families(folder(tmp_path / "ald", files))
    assert (family.name, family.notes) == ("ald", ())
    assert names(family) == ["chip2/Q2", "chip2/Q2", "chip2/Q10", "chip2/W0.5", "chip10/Q1"]
    assert family.takes[1].sweep.source.endswith("Q2.take2.csv")
    assert family.takes[0].sweep.sha256 == hashlib.sha256(PLAIN).hexdigest()


def test_a_folder_of_families(tmp_path):
    families = read_families(folder(tmp_path, ["n/01/Q1.csv", "n/02/Q1.csv", "p/01/Q1.csv"]))
    assert {family.name: names(family) for family in families} == {"n": ["01/Q1", "02/Q1"], "p": ["01/Q1"]}


def test_a_flat_folder_is_one_chip(tmp_path):
    (family,) = read_families(folder(tmp_path / "A", ["Q1.csv", "Q2.csv"]))
    assert names(family) == ["A/Q1", "A/Q2"]
    assert "one chip" in family.notes[0]


def test_strays_are_mentioned_and_bad_files_do_not_stop_the_rest(tmp_path):
    strays = {
        "a/notes.txt": "fine",
        "a/.DS_Store": b"\0",
        "a/~$Q1.xlsx": b"\0",
        "README.md": "x",
        "a/old/Q1.csv": PLAIN,
    }
    results = {"out/summary.json": "{}", "out/posterior.nc": b"\0", "out/devices.csv": "a,b\n1,2\n"}
    data = {
        "a/Q1.csv": PLAIN,
        "a/Q2.csv": b"\0\1",
        "a/Q3.csv": "Vd,Id\n" + rows("{},{}"),
        "b/Q1.csv": PLAIN,
        "leakage.json": "{}",
    }
    (family,) = read_families(folder(tmp_path, strays | results | data))
    assert names(family) == ["a/Q1", "a/Q2!", "a/Q3!", "b/Q1"]
    assert "output curve" in family.takes[2].problem
    assert all(name in " ".join(family.notes) for name in [*strays, "out/"])


def test_files_that_share_a_name_are_not_merged_as_takes(tmp_path):
    files = {"a/Q1.csv": OUTPUT, "a/Q1.txt": PLAIN, "a/Q1.xlsx": SAVED["plain.xlsx"][1]}
    (family,) = read_families(folder(tmp_path, files))
    assert names(family) == ["a/Q1", "a/Q1"]
    assert [(take.sweep.source[-3:], is_output(take.sweep)) for take in family.takes] == [
        ("csv", True),
        ("txt", False),
    ]
    assert "Q1.xlsx" in family.notes[0]


def test_a_file_of_several_devices_in_a_folder_is_named(tmp_path):
    (family,) = read_families(folder(tmp_path, {"a/all.csv": "Vg,Q1,Q2\n" + rows("{0},{1},{1}")}))
    assert "one of several runs or devices from 'a/all.csv'" in family.notes[0]


@pytest.mark.parametrize(
    ("files", "cause"), [({"a/x.md": "x"}, "no data files"), ({"a/Q1.csv": OUTPUT}, "output")]
)
def test_a_folder_without_a_sweep_is_refused(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        read_families(folder(tmp_path, files))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_manifest_forms_and_paths(tmp_path, separator, encoding):
    folder(tmp_path, ["raw/a.csv", "raw/Ü.csv"])
    table = [
        ("Device", "FILE", "Chip"),
        ("Q1", "raw\\a.csv", "01"),
        ("Q1", f'"{tmp_path / "raw/a.csv"}"', "01"),
        ("Q1", "RAW/ü.CSV", "1"),
        ("1e3", "C:\\Users\\lab\\raw\\a.csv", "NA"),
        ("Q2", "raw/absent.csv", "NA"),
    ]
    text = "Parts of May\r\n\r\n" + "\r\n".join(map(separator.join, table))
    (family,) = read_families(saved(tmp_path, text.encode(encoding), "may.csv"))
    assert (family.name, names(family)) == ("may", ["01/Q1", "01/Q1", "1/Q1", "NA/1e3", "NA/Q2!"])
    assert "no such file" in family.takes[-1].problem


def test_a_windows_path_is_not_matched_by_its_file_name_alone(tmp_path):
    folder(tmp_path, ["Q1.csv"])
    (family,) = read_families(saved(tmp_path, "file,chip,device\nQ1.csv,a,Q1\nD:\\b\\Q1.csv,b,Q1\n", "m.csv"))
    assert names(family) == ["a/Q1", "b/Q1!"]


def test_a_manifest_carries_options_and_families(tmp_path):
    wide = "Vg,Q1,Q2\n" + rows("{},{},{}", V, I_D * 1e6, I_LINEAR * 1e6)
    folder(tmp_path, {"wide.csv": wide, "stacked.csv": SAVED["stacked.csv"][1]})
    text = (
        "file;family;chip;device;run;i-unit;V_DS (mV);who\n"
        "wide.csv;n;a;Q1;Q1;uA;;me\nwide.csv;n;a;Q2;Q2;uA;;\nstacked.csv;p;a;Q1;;;50,0;\n"
    )
    saved(tmp_path, text, "manifest.csv")
    n, p = read_families(tmp_path, i_unit="A")
    assert_allclose([take.sweep.i_d for take in n.takes + p.takes], [I_D, I_LINEAR, I_LINEAR])
    assert "Followed manifest.csv" in n.notes[0]
    assert "'who'" in n.notes[1]


def test_a_manifest_as_a_workbook_or_a_frame(tmp_path):
    path = str(saved(tmp_path, PLAIN))
    book = saved(tmp_path, workbook({"List": [("file", "chip", "device"), (path, "01", 2)]}), "list.xlsx")
    for data in (book, pd.DataFrame({"file": [path], "chip": ["01"], "device": [2]})):
        assert names(read_families(data)[0]) == ["01/2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,device\na.csv,Q1\n", "no chip column"),
        ("file,chip,device\n", "lists no files"),
        ("file,chip,device\na.csv,,Q1\n", "line 2 gives no chip"),
        ("file,chip,device\na,b.csv,1,Q1\n", "line 2 has 4 cells"),
        ("file,chip,device,i_unit\na.csv,1,Q1,volts\n", "line 2: `i_unit`"),
        (PLAIN, "holds one device"),
        ("chip,device,Vg,Id\n" + rows(",Q1,{},{}"), "has no 'chip'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_manifest_or_table_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_families(saved(tmp_path, text))


LONG = (
    "Chip,Device,take,file,V_GS (V),I_D (µA),simulated\n"
    + rows("01,Q1,1,x,{},{},True", V, I_D * 1e6)
    + rows("01,Q1,2,x,{},{},True", V, I_D * 2e6)
    + rows("1,Q1,1,x,{},{},True", V, I_D * 3e6)
    + rows("1,Q2,1,x,{},,True")
)


def test_a_long_table_and_its_frame(tmp_path):
    path = saved(tmp_path, LONG)
    frame = pd.read_csv(path, dtype={"Chip": str})
    for data in (path, frame, frame.set_index(["Chip", "Device"]), frame.convert_dtypes()):
        (family,) = read_families(data)
        assert names(family) == ["01/Q1", "01/Q1", "1/Q1", "1/Q2!"]
        assert_allclose([take.sweep.i_d for take in family.takes[:3]], [I_D, 2 * I_D, 3 * I_D])
        assert all(take.sweep.simulated and len(take.sweep.sha256) == 64 for take in family.takes[:3])


def test_labels_written_once_and_a_total_row(tmp_path):
    body = "".join(rows(f"{c},Q1,{{}},{{}}", V[:1], I_D[:1]) + rows(",,{},{}", V[1:], I_D[1:]) for c in "aA")
    (family,) = read_families(saved(tmp_path, "chip,device,Vg (V),Id (A)\n" + body + "Total,,9,9\n"))
    assert names(family) == ["a/Q1", "A/Q1"]
    assert_array_equal(family.takes[1].sweep.i_d, I_D)
    assert all(part in " ".join(family.notes) for part in ("cell above", "'Total", "spell them alike"))


def test_a_wide_table_is_the_devices_of_one_chip(tmp_path):
    (family,) = read_families(saved(tmp_path, "Vg,Q1,Q2\n" + rows("{},{},{}", V, I_D, I_LINEAR)))
    assert names(family) == ["chip/Q1", "chip/Q2"]
    assert_array_equal(family.takes[1].sweep.i_d, I_LINEAR)


def test_sheets_are_not_guessed_to_be_devices(tmp_path):
    with pytest.raises(InputError, match="devices or repeats"):
        read_families(saved(tmp_path, SAVED["clarius.xlsx"][1]))


@pytest.mark.parametrize("data", [pd.DataFrame(), [1, 2], ""], ids=["empty", "list", "no name"])
def test_what_is_no_data(data):
    with pytest.raises(InputError):
        read_families(data)
