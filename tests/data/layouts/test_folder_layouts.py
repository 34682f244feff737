"""Folders as people keep them, and names that look like comments."""

import json
import os
import sys
from pathlib import Path

import pytest
from saved_files import SAVED, saved

import bayesgm
from bayesgm import InputError
from bayesgm.data.layouts.families import read_families

CASES = Path(__file__).parents[2] / "cases"
DEEP = "{chip}/{temperature}/{family}/{device}.csv"


def tree(root, paths):
    for path in paths:
        saved(root / "data", SAVED["plain.csv"][1], path)
    return root / "data"


def labels(data, **options):
    return [
        f"{f.name}:{t.chip}:{t.device}" for f in read_families(data, **options) for t in f.takes if t.sweep
    ]


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        (["chip1_Q2.csv", "Chip 2-Q1_b.csv"], ["data:Chip 2:Q1_b", "data:chip1:Q2"]),
        (["a/x/IdVg.csv", "b/x/transfer_2.csv"], ["data:a:x", "data:b:x"]),
        (["die1/M1/mon.csv", "die1/M1/tue.csv"], ["data:die1:M1", "data:die1:M1"]),
        (["n/a/x/IdVg.csv", "p/a/x/IdVg.csv"], ["n:a:x", "p:a:x"]),
        (["n/a/Q1.csv", "n/b/Q1.csv"], ["n:a:Q1", "n:b:Q1"]),
        (["n/chip1/IdVg.csv", "n/chip2/IdVg.csv"], ["n:chip1:IdVg", "n:chip2:IdVg"]),
        (["n/a/Q1_IdVg.csv", "n/a/Q2_IdVg.csv"], ["n:a:Q1_IdVg", "n:a:Q2_IdVg"]),
        (["chips/a/Q1.csv", "chips/b/Q1.csv"], ["chips:a:Q1", "chips:b:Q1"]),
        (["Q1/IdVg.csv", "Q2/IdVg.csv"], ["data:data:Q1", "data:data:Q2"]),
        (["x.csv", "y.csv", "old/x.csv", "old/y.csv", "old/z.csv"], ["data:data:x", "data:data:y"]),
    ],
)
def test_layouts_that_the_names_show(tmp_path, paths, expected):
    assert sorted(labels(tree(tmp_path, paths))) == expected


def test_a_folder_for_each_device():
    (family,) = read_families(CASES / "chip_device_dirs")
    assert [(take.chip, take.device) for take in family.takes] == [
        (f"chip{c}", f"Q{d}") for c in "12" for d in "1234"
    ]
    assert "{chip}/{device}/*" in family.notes[0]


def test_raw_subfolders_do_not_displace_the_sweeps():
    (family,) = read_families(CASES / "raw_subfolders")
    assert len(family.takes) == 6 and not any(
        "/raw/" in Path(t.sweep.source).as_posix() for t in family.takes
    )
    assert "chip1/raw/Q1b.csv" in family.notes[0]


def test_an_unclear_tree_asks_for_its_layout(tmp_path):
    for folder in (CASES / "deep_tree", tree(tmp_path, ["chip1/300K/Q1.csv", "chip2/300K/Q1.csv"])):
        with pytest.raises(InputError, match=r"chip1/300K.*`layout`"):
            read_families(folder)
    (family,) = read_families(CASES / "deep_tree", layout=DEEP)
    assert family.name == "nmos" and [take.sweep.temperature for take in family.takes] == [300] * 4
    assert "trial/1.csv" in " ".join(family.notes)


def test_conditions_in_file_names(tmp_path):
    data = tree(tmp_path, ["w1/a_W2u_L0p18u_m40C.csv"])
    ((take,),) = (
        f.takes for f in read_families(data, layout="{wafer}/{chip}_W{width}_L{length}_{temperature}")
    )
    found = take.sweep
    assert (found.wafer, found.width, found.length, found.temperature) == ("w1", 2e-6, 1.8e-7, 233.15)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("{chip}/{devise}", "no field"),
        ("{chip/{device}", "no field"),
        ("{chip}{device}", "side by side"),
        ("*/*", "no chip and no device"),
        ("{chip}/{device}.txt", "no file follows"),
        ("{temperature}/{device}", "300K or 85C"),
    ],
)
def test_wrong_patterns(tmp_path, layout, cause):
    with pytest.raises(InputError, match=cause):
        read_families(tree(tmp_path, ["27/Q1.csv"]), layout=layout)


def test_a_failed_fit_still_says_what_was_passed_over(tmp_path):
    with pytest.raises(InputError, match=r"(?s)usable device.*z/deep/Q2"):
        bayesgm.fit_family(tree(tmp_path, ["a/Q1.csv", "z/deep/Q2.csv"]))


def test_the_manifest_of_a_folder_reads_like_the_folder(run, tmp_path):
    data = tree(tmp_path, ["01/85C/n/=1+1.csv", "#2/27C/n/a,b.csv", "notes/x.csv"])
    shown = run("inspect", data, "--layout", DEEP, "--manifest", data / "list.csv", "--json")
    found = json.loads(shown.stdout)
    assert [row["temperature"] for row in found["files"]] == ["85C", "27C"] and found["passed_over"][0][
        "file"
    ] == "notes/x.csv"
    assert labels(data / "list.csv") == labels(data, layout=DEEP) == ["n:01:=1+1", "n:#2:a,b"]
    again = run("inspect", data, "--layout", DEEP, "--manifest", data / "list.csv")
    assert again.exit_code == 2 and "not replaced" in again.stderr


@pytest.mark.parametrize("name", ["list.csv", "long_all.csv", "long_first.csv", "long_last.csv"])
def test_names_are_not_comments(name):
    (family,) = read_families(CASES / "hash" / name)
    assert len({take.chip for take in family.takes}) == 4
    assert [len(take.sweep) for take in family.takes] == [len(family.takes[-1].sweep)] * 8


@pytest.mark.parametrize(
    "rows", ["file,chip,device\na.csv,A,1\n#a.csv,A,2\n", "chip,device,file\nA,1,a.csv\n#A,2,a.csv\n"]
)
def test_a_row_that_is_commented_out_is_counted(tmp_path, rows):
    (family,) = read_families(saved(tree(tmp_path, ["a.csv"]), rows, "list.csv"))
    assert len(family.takes) == 1 and "Line 3 of the manifest is commented out" in family.notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8(tmp_path):
    assert labels(tree(tmp_path, [os.fsdecode(b"M\xfcller/Q1.csv")])) == ["data:Müller:Q1"]


def test_a_hashed_name_below_units_and_with_a_missing_reading(tmp_path):
    header, first, *rest = (CASES / "hash" / "long_first.csv").read_text().splitlines()
    text = "\n".join([header, ",,V,A", first.rpartition(",")[0] + ",", *rest])
    assert labels(saved(tmp_path, text, "long_first.csv")) == labels(CASES / "hash" / "long_first.csv")


@pytest.mark.parametrize("path", ["chip1/Q1/{}.csv", "chip1/{}/IdVg.csv"])
def test_temperatures_are_not_taken_for_takes_or_devices(tmp_path, path):
    with pytest.raises(InputError, match="layout"):
        read_families(tree(tmp_path, [path.format("300K"), path.format("85C")]))
