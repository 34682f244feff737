"""Conditions from manifests, long tables and the files themselves, with units as people write them."""

import numpy as np
import pandas as pd
import pytest

import bayesgm
from bayesgm import InputError
from bayesgm.data.layouts.families import read_families

V_GS = np.linspace(0.2, 1.2, 12)
READINGS = pd.DataFrame({"Vg (V)": V_GS, "Id (A)": 1e-5 * np.logaddexp(0, 10 * (V_GS - 0.6)) ** 2})


def from_manifest(folder, title, cells, heading=""):
    (folder / "a.csv").write_text(heading + READINGS.to_csv(index=False))
    rows = pd.DataFrame({"file": "a.csv", "chip": "c", "device": range(len(cells)), title: cells})
    rows.to_csv(folder / "manifest.csv", index=False)
    return read_families(folder)[0].takes


def from_long_table(folder, title, cells):
    rows = [READINGS.assign(chip="c", device=n, **{title: cell}) for n, cell in enumerate(cells)]
    pd.concat(rows).to_csv(folder / "long.csv", index=False)
    return read_families(folder / "long.csv")[0].takes


@pytest.mark.parametrize("read", [from_manifest, from_long_table])
@pytest.mark.parametrize(
    ("title", "cells", "name", "values"),
    [
        ("temperature", ["85", "295"], "temperature", [85, 295]),
        ("temperature", ["85C", "-40 °C", "300K", "77 k"], "temperature", [358.15, 233.15, 300, 77]),
        ("Temp (°C)", ["25", "−40", "85,5"], "temperature", [298.15, 233.15, 358.65]),
        ("Temp (Â°C)", ["25", "85"], "temperature", [298.15, 358.15]),
        ("T [K]", ["4.2", "77"], "temperature", [4.2, 77]),
        ("Temp_degF", ["32", "212"], "temperature", [273.15, 373.15]),
        ("width", ["10u", "1e-6", "0.5 µm", "180nm", "2UM"], "width", [1e-5, 1e-6, 5e-7, 1.8e-7, 2e-6]),
        ("W (um)", ["10", "0.15"], "width", [1e-5, 1.5e-7]),
        ("L_nm", ["30", "1u"], "length", [3e-8, 1e-6]),
        ("Gate length (µm)", ["0.13", "10"], "length", [1.3e-7, 1e-5]),
        ("multiplier", ["1", "4"], "multiplier", [1, 4]),
        ("Wafer ID", ["W01", "W01"], "wafer", ["W01", "W01"]),
        ("lot", ["7", "7"], "lot", ["7", "7"]),
    ],
)
def test_a_column_gives_its_values(read, title, cells, name, values, tmp_path):
    assert [getattr(take.sweep, name) for take in read(tmp_path, title, cells)] == pytest.approx(values)


@pytest.mark.parametrize("read", [from_manifest, from_long_table])
@pytest.mark.parametrize(
    ("title", "cells", "message"),
    [
        ("temperature", ["25", "85", "125"], "kelvins or degrees Celsius"),
        ("temperature", ["-40", "250"], "kelvins or degrees Celsius"),
        ("temperature", ["85C", "300"], "kelvins or degrees Celsius"),
        ("temperature", ["300", "hot"], "'hot', which is not clearly a temperature"),
        ("Temp (C)", ["25", "-300"], "not clearly a temperature"),
        ("width", ["10", "2"], "like 10u"),
        ("width (mil)", ["1", "2"], "correct the unit in the title"),
        ("length", ["1u", "0"], "not clearly a length"),
        ("multiplier", ["1", "0.5"], "not clearly a multiplier"),
    ],
)
def test_an_unclear_value_stops_the_reading(read, title, cells, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, title, cells)


@pytest.mark.parametrize("read", [from_manifest, from_long_table])
@pytest.mark.parametrize(
    ("title", "cells"),
    [("temperature", ["23", "24"]), ("temp", ["room", "room"]), ("W", ["10", "10"]), ("L", "ab")],
)
def test_an_unclear_column_that_does_not_vary_is_passed_over(read, title, cells, tmp_path):
    assert {
        take.sweep.conditions.describe(["temperature", "width", "length"])
        for take in read(tmp_path, title, cells)
    } == {""}
    notes = read_families(next(tmp_path.glob("[ml]*.csv")))[0].notes
    assert any("is not used" in note and title in note for note in notes)


def test_an_empty_cell_repeats_its_own_devices_value_and_no_other(tmp_path):
    table = pd.concat(
        [READINGS.assign(chip="c", device=name, width=width) for name, width in (("A", "2u"), ("B", ""))]
    )
    table.iloc[[0, 5], -1] = ""
    (tmp_path / "a.csv").write_text(table.to_csv(index=False) + "9,9,Total,,24\n")
    takes = read_families(tmp_path / "a.csv")[0].takes
    assert [(take.device, take.sweep.width, len(take.sweep)) for take in takes] == [
        ("A", 2e-6, 12),
        ("B", None, 12),
    ]


def test_the_manifest_overrides_the_file_and_says_so(tmp_path):
    stated, silent = from_manifest(tmp_path, "temperature", ["85C", ""], "# T = 27 C\n")
    assert (stated.sweep.temperature, silent.sweep.temperature) == pytest.approx((358.15, 300.15))
    assert any("The file states 300 K" in note for note in stated.sweep.notes)


def test_a_file_gives_each_temperature_and_on_request_each_body_bias(tmp_path):
    table = bayesgm.simulate_conditions(chips=1, devices=1)
    table = table[table["device"] == table["device"].iloc[0]]
    (tmp_path / "chip").mkdir()
    table[["temperature", "V_SB (V)", "V_GS (V)", "I_D (A)"]].to_csv(
        tmp_path / "chip" / "Q1.csv", index=False
    )
    for options, biases in (({}, [0]), ({"v_sb": "all"}, [0, 0.4, 0.9])):
        found = [(t.sweep.temperature, t.sweep.v_sb) for t in read_families(tmp_path, **options)[0].takes]
        assert found == [(kelvins, v_sb) for kelvins in (233.15, 300.15, 398.15) for v_sb in biases]
    with pytest.raises(InputError, match="only a family"):
        bayesgm.read_sweep(tmp_path / "chip" / "Q1.csv", v_sb="all")


def test_a_name_on_two_wafers_is_two_chips_and_with_two_sizes_two_devices():
    rows = [
        READINGS.assign(wafer=w, chip="1", device="A", width=width) for w in "xy" for width in ("1u", "2u")
    ]
    (family,) = read_families(pd.concat(rows))
    assert [(take.chip, take.device) for take in family.takes] == [
        (chip, device) for chip in ("x:1", "y:1") for device in ("A:W1u", "A:W2u")
    ]
    assert len(family.notes) == 2
