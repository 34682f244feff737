"""Every layout delivers every curve of a device, or names what it leaves."""

import numpy as np
import pandas as pd
import pytest
from saved_files import saved
from simulated import drain_family, stacked

import bayesgm
from bayesgm.data.layouts.families import read_families
from bayesgm.data.layouts.folder_inspection import inspect_folder
from bayesgm.data.sweep import is_output
from bayesgm.family.estimates.roles import drain_takes

CURVES = drain_family([2, 2], (3.0, 0.05))[1]
# What each device must deliver: the kind of each curve, whether it shows the drain's effect, and its readings.
EXPECTED = sorted((n > 1, n > 0, len(curve)) for n, curve in enumerate(CURVES["chip1", "Q1"]))


def text(curves):
    return pd.concat(curves).to_csv(index=False)


def write(root, *patterns):
    """Each device's curves in saturation, in the linear region and of V_DS, in the files that the patterns name."""
    files = {}
    for (chip, device), own in CURVES.items():
        for pattern, curves in zip(patterns, (own[:1], own[1:2], own[2:]), strict=True):
            name = pattern.format(chip=chip, device=device, c=chip[-1], d=device[-1])
            files.setdefault((name, chip, device), []).extend(curves)
    for (name, _, _), curves in files.items():
        saved(root, text(curves), name)
    return pd.DataFrame(list(files), columns=["file", "chip", "device"])


def delivered(data):
    (family,) = read_families(data)
    found, of_drain = {}, drain_takes(dict(enumerate(family.takes)))
    for n, take in enumerate(family.takes):
        assert take.sweep, take.problem
        found.setdefault((take.chip, take.device), []).append(
            (is_output(take.sweep), n in of_drain, len(take.sweep))
        )
    return list(map(sorted, found.values()))


@pytest.mark.parametrize(
    "patterns",
    [
        ["{chip}/{device}.csv"] * 3,
        ["{chip}/{device}/a.csv", "{chip}/{device}/b.csv", "{chip}/{device}/c.csv"],
        ["A{c}/left{d}/IdVg_sat.csv", "A{c}/left{d}/IdVg_lin.csv", "A{c}/left{d}/IdVd.csv"],
        ["{chip}/{device}.csv", "{chip}/{device}/linear.csv", "{chip}/{device}/output.csv"],
        ["{chip}/{device}.csv", "{chip}/{device}.take2.csv", "{chip}/{device}.take3.csv"],
        ["{chip}/{device}_IdVg_sat.csv", "{chip}/{device}_IdVg_lin.csv", "{chip}/{device}_IdVd.csv"],
        ["{chip}_{device}.csv", "{chip}_{device}.csv", "{chip}_{device}-output.csv"],
    ],
    ids=lambda patterns: patterns[-1],
)
def test_a_folder_and_its_manifests(patterns, tmp_path):
    write(tmp_path / "data", *patterns).to_csv(tmp_path / "data" / "list.bak", index=False)
    inspection = inspect_folder(tmp_path / "data")
    assert not any(row["problem"] for row in inspection.rows)
    (tmp_path / "inspected.csv").write_text(inspection.manifest(tmp_path), "utf-8")
    for data in ("data", "data/list.bak", "inspected.csv"):
        assert delivered(tmp_path / data) == [EXPECTED] * 4


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_table_needs_no_column_that_tells_its_curves_apart(order, sign, tmp_path):
    table = stacked({key: [sign * curve for curve in own[::order]] for key, own in CURVES.items()})
    table.to_csv(tmp_path / "all.csv", index=False)
    assert delivered(table) == delivered(tmp_path / "all.csv") == [EXPECTED] * 4


def test_measurements_in_memory(tmp_path):
    files = write(tmp_path, *["{chip}/{device}.csv"] * 3)
    data = {(chip, device): bayesgm.read_measurement(tmp_path / name) for name, chip, device in files.values}
    assert delivered(data) == [EXPECTED] * 4


@pytest.mark.parametrize(("drain", "first"), [("tied", 1), ("empty", 2)])
def test_a_diode_connected_sweep_among_other_curves(drain, first):
    diode = bayesgm.simulate_family(chips=1, devices=1)[["V_GS (V)", "I_D (A)"]]
    diode["V_DS (V)"] = diode["V_GS (V)"] if drain == "tied" else np.nan
    table = stacked({key: [diode, *own[first:]] for key, own in CURVES.items()})
    assert delivered(table) == [[(False, False, len(diode)), *EXPECTED[first:]]] * 4


def test_a_diode_connected_sweep_with_a_drop_in_its_leads_stays_whole(tmp_path):
    table = bayesgm.simulate_family(chips=1, devices=1)
    table["V_DS (V)"] = table["V_GS (V)"] - 5 * table["I_D (A)"]
    table.to_csv(tmp_path / "Q1.csv", index=False)
    assert [len(curve) for curve in bayesgm.read_measurement(tmp_path / "Q1.csv").curves] == [len(table)]


def test_output_curves_that_state_no_gate_voltage_are_named(tmp_path):
    write(tmp_path, *["{chip}/{device}/IdVg.csv"] * 3)
    saved(tmp_path, text([CURVES["chip1", "Q1"][3].drop(columns="V_GS (V)")]), "chip1/Q1/IdVd.csv")
    (family,) = read_families(tmp_path)
    assert any("chip1/Q1/IdVd.csv" in note and "V_GS" in note for note in family.notes)


@pytest.mark.parametrize("options", [["--part", "ald1107"], ["--conditions"]], ids=["pmos", "conditions"])
def test_the_example_adds_output_curves_to_the_same_sweeps(options, run, tmp_path):
    for name in ("output-curves", "no-output-curves"):
        assert (
            run("example", tmp_path / name, "--chips", 1, "--devices", 1, f"--{name}", *options).exit_code
            == 0
        )
    both, plain = (read_families(tmp_path / name)[0].takes for name in ("output-curves", "no-output-curves"))
    assert [t.sweep.sha256 for t in both if not is_output(t.sweep)] == [t.sweep.sha256 for t in plain]
    assert {t.device for t in both if is_output(t.sweep)} == {t.device for t in plain}
