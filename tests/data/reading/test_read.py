"""Splitting a file into curves, and choosing among them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import I_D, I_LINEAR, SAVED, V, current, rows, saved

from bayesgm import InputError, read_sweep
from bayesgm.data.reading.read import read_measurement, read_sweeps

DRAINS = (0.0, 0.05, 1.2)


def family(template="{g},{d},{i}", drains=DRAINS, sign=1, source=0.0):
    return "".join(
        template.format(g=source + sign * g, d=source + sign * d, i=sign * i) + "\n"
        for d in drains
        for g, i in zip(V, current(V, d), strict=True)
    )


def test_the_saturated_curve_is_taken_and_named(tmp_path):
    path = saved(tmp_path, "Vg (V),Vd (V),Id (A)\n" + family())
    assert "V_DS = 1.2 V, of 3 curves" in read_sweep(path).notes[0]
    for options in ({"curve": 2}, {"v_ds": "50mV"}):
        sweep = read_sweep(path, **options)
        assert_array_equal(sweep.i_d, I_LINEAR)
        assert "saturation alone" in sweep.notes[-1]
    with pytest.raises(InputError, match=r"one of 0, 0\.05, 1\.2"):
        read_sweep(path, v_ds=0.6)
    with pytest.raises(InputError, match="holds 3 curves"):
        read_sweep(path, curve=4)


def test_the_order_of_the_rows_does_not_matter(tmp_path):
    lines = family().splitlines()
    for order in (sorted(lines), np.random.default_rng(0).permutation(lines)):
        sweep = read_sweep(saved(tmp_path, "Vg,Vd,Id\n" + "\n".join(order)))
        assert_array_equal(sweep.i_d[np.argsort(sweep.v_gs)], I_D)


def test_an_option_states_a_bias_that_the_file_lacks(tmp_path):
    path = saved(tmp_path, SAVED["plain.csv"][1])
    assert np.isnan(read_measurement(path).curves[0].v_ds).all()
    curve = read_measurement(path, v_ds=5, v_sb=1).curves[0]
    assert (curve.bias("v_ds"), curve.bias("v_sb")) == (5, 1)


def test_a_pmos_against_ground(tmp_path):
    path = saved(tmp_path, "Vg,Vd,Id\n" + family(sign=-1, source=1.2))
    for options in ({}, {"source_voltage": 1.2}):
        sweep = read_sweep(path, **options)
        assert_allclose([sweep.v_gs, sweep.i_d], [-V, -I_D])
        assert sweep.v_ds == -1.2
        assert any("source is taken to be at 1.2 V" in note for note in sweep.notes) == (not options)


@pytest.mark.parametrize("drains", [(1.2,), (2.5, 1.2)])
def test_a_source_potential_that_cannot_be_told_is_asked_for(tmp_path, drains):
    path = saved(tmp_path, "Vg,Vd,Id\n" + family(drains=drains, sign=-1, source=2.5))
    with pytest.raises(InputError, match="`source_voltage`"):
        read_sweep(path)
    assert read_sweep(path, source_voltage=2.5).v_ds == -drains[0]


@pytest.mark.parametrize(
    ("header", "template", "sign"),
    [
        ("Vg,Vd,Vs,Vb,Id", "{0},{1},3,2,{2}", 1),
        ("Vsg,Vsd,Vbs,Isd", "{3},1.2,-1,{2}", -1),
        ("Vgb,Vdb,Vsb,Id", "{4},2.2,1,{2}", 1),
    ],
)
def test_voltages_are_made_relative_to_the_source(tmp_path, header, template, sign):
    sweep = read_sweep(saved(tmp_path, header + "\n" + rows(template, V + 3, V * 0 + 4.2, I_D, V, V + 1)))
    assert_allclose([sweep.v_gs, sweep.i_d], [sign * V, sign * I_D])
    assert (sweep.v_ds, sweep.v_sb) == (sign * 1.2, 1)


@pytest.mark.parametrize("drain", ["tied", "noisy", "sagging"])
def test_a_drain_that_moves_without_being_stepped_leaves_one_curve(tmp_path, drain):
    gate, amperes = np.repeat(V, 10), np.repeat(I_D, 10)
    levels = {"tied": gate, "noisy": 5 + 0.005 * (np.arange(240) % 3), "sagging": 5 - 100 * amperes}[drain]
    assert len(read_sweep(saved(tmp_path, "Vg,Vd,Id\n" + rows("{},{},{}", gate, levels, amperes)))) == 240


def test_a_stray_reading_at_a_higher_drain_is_not_the_sweep(tmp_path):
    assert_array_equal(read_sweep(saved(tmp_path, "Vg,Vd,Id\n" + family() + "0.2,2,1e-10\n")).i_d, I_D)


def test_up_and_down_is_one_sweep_and_repeats_are_named(tmp_path):
    there = "Vg (V),Id (A)\n" + rows("{},{}")
    sweep = read_sweep(saved(tmp_path, there + rows("{},{}", V[::-1], I_D[::-1])))
    assert (len(sweep), sweep.notes) == (48, ())
    sweep = read_sweep(saved(tmp_path, there + rows("{},{}", V, I_D * 1.01)))
    assert len(sweep) == 48
    assert "repeats" in sweep.notes[0]


def test_sweeps_that_differ_without_a_stated_bias_are_not_merged(tmp_path):
    path = saved(tmp_path, "Vg,Id\n" + rows("{},{}", V, I_LINEAR) + rows("{},{}"))
    with pytest.raises(InputError, match="`curve`"):
        read_sweep(path)
    assert_array_equal(read_sweep(path, curve=2).i_d, I_D)


@pytest.mark.parametrize(
    "text",
    [
        "Vg,A,B\n" + rows("{},{},{}", V, I_D, 2 * I_D),
        "Vg,Id_A,Id_B\n" + rows("{},{},{}", V, I_D, 2 * I_D),
        "A,,B,\nVg,Id,Vg,Id\n" + rows("{0},{1},{0},{2}", V, I_D, 2 * I_D),
        "device,Vg,Id\n" + rows("A,{},{}") + rows("B,{},{}", V, 2 * I_D),
    ],
    ids=["columns", "suffixes", "groups", "rows"],
)
def test_one_of_several_devices_is_taken_and_named(tmp_path, text):
    path = saved(tmp_path, text)
    assert "of 'A'" in read_sweep(path).notes[-1]
    assert_array_equal(read_sweep(path, run="b").i_d, 2 * I_D)
    whole = read_measurement(path)
    assert [curve.run for curve in whole.curves] == ["A"]
    assert "skipped 'B'" in whole.notes[-1]
    with pytest.raises(InputError, match="one of 'A', 'B'"):
        read_sweep(path, run="C")


def test_a_sweep_at_each_temperature(tmp_path):
    path = saved(tmp_path, "Vg,Id,T (°C)\n" + rows("{},{},85") + rows("{},{},-40", V, 2 * I_D))
    sweeps = read_sweeps(path, by="temperature")
    assert [sweep.temperature for sweep in sweeps] == [233.15, 358.15]
    assert_array_equal(sweeps[0].i_d, 2 * I_D)
    assert "358.15 K" in read_sweep(path).notes[-1]
