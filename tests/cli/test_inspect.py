"""`bayesgm inspect`, on simulated files and on every public measurement."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import SAVED, rows, saved

from bayesgm import read_sweep
from bayesgm.cli.reading import reading_options
from bayesgm.data.read_options import OPTION_NAMES


@pytest.fixture
def inspected(run):
    def inspect(*words):
        result = run("inspect", *words, "--json")
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout)

    return inspect


def test_the_flags_are_the_keywords_of_the_readers():
    command = reading_options(lambda: None)
    assert {option.name for option in command.__click_params__} == set(OPTION_NAMES)


def test_the_text_shows_format_columns_curves_and_screening(run, tmp_path):
    result = run("inspect", saved(tmp_path, SAVED["iccap.mdm"][1]), "--i-max", "1mA")
    for part in ("IC-CAP MDM, nMOS, W = 10 µm, L = 130 nm, 300.15 K", "I_D", "4 *", "above the window"):
        assert part in result.stdout


def test_options_reach_the_reader(inspected, tmp_path):
    path = saved(tmp_path, "x,y,[red]\x1b\n" + rows("{},{},0"))
    answer = inspected(path, "--v-column", "x", "--i-column", "2", "--i-unit", "mA", "--v-ds", "-1.5")
    assert answer["columns"][1] == {"name": "y", "role": "I_D", "unit": "mA"}
    assert (answer["chosen"], answer["curves"][0]["v_gs"]) == (1, [0.2, 2.5])


def test_an_ambiguous_file_exits_with_2(run, tmp_path):
    result = run("inspect", saved(tmp_path, "x,\x1b[31my\n" + rows("{},{}")), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "--v-column" in result.stderr
    assert "\x1b" not in result.stderr


def test_a_manifest_is_named_as_one(run, tmp_path):
    assert "is a manifest" in run("inspect", saved(tmp_path, "file,chip,device\na.csv,1,2\n")).stderr


# Format, curves, and of the chosen curve (or else the last): points, V_GS, V_DS and largest |I_D|.
FORMATS = {
    "formats/clarius-transfer.xls": ("Keithley 4200 Clarius", 9, 101, [0, 5], [1.5, 1.5], 3.8274e-4),
    "formats/kite-output.xls": ("Keithley 4200 KITE", 7, 51, [6, 6], [0, 10], 4.91e-3),
    "formats/easyexpert-short-pmos.csv": ("EasyEXPERT CSV", 7, 241, [-0.9, 0.3], [-0.9, -0.9], 0.025254),
    "formats/easyexpert-graphene.csv": ("EasyEXPERT CSV", 11, 101, [5, 5], [-5, 5], 0.00285714),
    "formats/kickstart-led.csv": ("KickStart CSV", 1, 126, [2.5708e-6, 2.26272], None, 0.020004),
    "formats/units-in-cells.txt": ("delimited text", 13, 41, [0, 1.2], [1.2, 1.2], 116.82e-6),
    "formats/wide-table.txt": ("delimited text", 7, 241, [-0.3, 0.9], [0.9, 0.9], 0.021424),
    "formats/no-header.dat": ("delimited text", 1, 401, [1.6, 3.2], None, 0.10004),
    "formats/workspace.mat": ("MATLAB workspace", 4, 250, [0.2, 3], None, 1.90104e-3),
    "ekv/outputNMOS.txt": ("delimited text", 10, 101, [5, 5], [0, 5], 0.004513173),
}


@pytest.mark.parametrize("name", FORMATS)
def test_measured_formats(inspected, shared, name):
    kind, curves, points, v_gs, v_ds, top = FORMATS[name]
    answer = inspected(shared / "data" / name)
    curve = answer["curves"][(answer["chosen"] or 0) - 1]
    assert (answer["format"], len(answer["curves"]), curve["points"]) == (kind, curves, points)
    assert curve["v_gs"] == pytest.approx(v_gs, rel=1e-3)
    assert curve["v_ds"] == (v_ds and pytest.approx(v_ds))
    assert max(map(abs, curve["i_d"])) == pytest.approx(top, rel=1e-3)
    assert (curve["kind"] == "output") == ("no transfer curve" in (answer["problem"] or ""))


def test_a_file_that_measured_something_else(inspected, shared):
    answer = inspected(shared / "data/formats/pymeasure-layout.csv")
    assert (answer["format"], answer["curves"]) == ("PyMeasure results", [])
    assert [column["name"] for column in answer["columns"]] == ["Iteration", "Random Number"]
    assert "no gate voltage" in answer["problem"]


def test_no_mosfet_gets_no_confident_fit(run, shared):
    for name in ("kickstart-led.csv", "easyexpert-graphene.csv", "pymeasure-layout.csv", "kite-output.xls"):
        assert run("fit", shared / "data/formats" / name).exit_code != 0


def test_the_workspace_equals_its_converted_files(shared):
    for device in ("Q1", "Q2", "Q3", "Q4"):
        sweep = read_sweep(shared / "data/formats/workspace.mat", run=device)
        table = np.loadtxt(shared / f"data/ald1106/chip6/{device}.csv", delimiter=",", skiprows=1)
        assert_allclose([sweep.v_gs, sweep.i_d], table.T, rtol=1e-9)


def test_every_measured_csv_against_numpy(inspected, shared):
    ald, cmos = (sorted((shared / "data" / name).glob("*/*.csv")) for name in ("ald1106", "cmos28"))
    assert (len(ald), len(cmos)) == (36, 4)
    for path in ald + cmos:
        table = np.loadtxt(path, delimiter=",", skiprows=1 if path in ald else 7, encoding="utf-8-sig")
        expected = table if path in ald else table[np.isclose(table[:, 1], 0.9)][:, [0, 2]]
        sweep = read_sweep(path)
        assert_array_equal([sweep.v_gs, sweep.i_d], expected.T)
        assert (inspected(path)["screening"] is None) == path.match("chip9/Q4.csv")


def test_every_measured_mdm_against_its_text_and_name(inspected, shared):
    paths = sorted((shared / "data").glob("*/*.mdm"))
    assert len(paths) == 26
    for path in paths:
        answer = inspected(path)
        blocks = re.findall(r"BEGIN_DB(.*?)#(.*?)\n(.*?)END_DB", path.read_text(), re.DOTALL)
        assert len(answer["curves"]) == len(blocks)
        for curve, (held, names, body) in zip(answer["curves"], blocks, strict=True):
            values = dict(zip(names.lower().split(), np.loadtxt(body.splitlines()).T, strict=True))
            values |= {name.lower(): float(level) for name, level in re.findall(r"VAR (\w+) +(\S+)", held)}
            for key, read in {"i_d": "id", "v_gs": "vg", "v_ds": "vd"}.items():
                assert curve[key] == [np.min(values[read]), np.max(values[read])]
            assert curve["v_sb"] == [-values["vb"]] * 2
        if "idvg" in path.name.lower():
            chosen = answer["curves"][answer["chosen"] - 1]
            assert chosen["v_sb"] == [0, 0]
            assert abs(chosen["v_ds"][0]) == max(abs(curve["v_ds"][0]) for curve in answer["curves"])
        if named := re.search(r"_([np])mos.*W(\w+)_L(\w+)_S.*~(\d+)K", path.name):
            sizes = [float(size.replace("u", ".")) * 1e-6 for size in named.group(2, 3)]
            assert [answer["width"], answer["length"]] == pytest.approx(sizes)
            assert round(answer["temperature"]) == int(named[4])
            assert answer["polarity"] == (1 if named[1] == "n" else -1)
