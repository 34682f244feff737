import numpy as np
import pytest
from simulated import forced_current

from bayesgm import InputError, read_sweep
from bayesgm.data.layouts.families import read_families

VOLTS, FARADS = np.linspace(0, 2, 9), np.linspace(1e-12, 3e-12, 9)


def listed(folder, header, columns):
    sweep = forced_current()
    np.savetxt(folder / "dc.csv", np.c_[sweep.v_gs, sweep.i_d], delimiter=",", header="Vg,Id", comments="")
    rows = np.column_stack(np.broadcast_arrays(*columns))
    np.savetxt(folder / "cv.csv", rows, delimiter=",", header=header, comments="", encoding="utf-8")
    (folder / "manifest.csv").write_text("file,chip,device\ndc.csv,A,Q1\ncv.csv,A,cv\n")
    (family,) = read_families(folder)
    assert len(family.takes) == 1
    return family


@pytest.mark.parametrize(
    ("header", "per_volt", "per_farad", "kind"),
    [
        ("V_GS (V),C_gg (F)", 1, 1, "c_gg"),
        ("Vg [mV],Cgc [fF]", 1e3, 1e15, "c_gc"),
        ("Voltage,Capacitance (pF)", 1, 1e12, "c_gg"),
        ("vg_v,cgg_pf", 1, 1e12, "c_gg"),
        ("Bias,Cp/pF", 1, 1e12, "c_gg"),
        ("V,C (µF)", 1, 1e6, "c_gg"),
        ("V,pF", 1, 1e12, "c_gg"),
        ("vb,cbd", 1, -1, "c_db"),
    ],
)
def test_a_column_in_farads_is_read_in_its_unit(tmp_path, header, per_volt, per_farad, kind):
    (curve,) = listed(tmp_path, header, [per_volt * VOLTS, per_farad * FARADS]).cv_curves
    assert curve.kind == kind and curve.v == pytest.approx(VOLTS) and curve.c / FARADS == pytest.approx(1)
    with pytest.raises(InputError, match="C-V sweep"):
        read_sweep(tmp_path / "cv.csv")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Vg,Cgg", [VOLTS, 1e12 * FARADS]),
        ("Vg,Cgg (F/cm2)", [VOLTS, FARADS]),
        ("Vg,Vd,Cgg (F)", [VOLTS, 1.0, FARADS]),
        ("Vg,Cgd (F)", [VOLTS, FARADS]),
        ("Vg,Cgg (F)", [1e3 * VOLTS, FARADS]),
        ("Time,Cgg (F)", [VOLTS, FARADS]),
        ("Vg,Cgg (F)", [np.nan * VOLTS, FARADS]),
    ],
)
def test_an_unclear_sweep_is_left_out_and_named(tmp_path, header, columns):
    family = listed(tmp_path, header, columns)
    assert not family.cv_curves and any("cv.csv" in note for note in family.notes)


def test_a_sweep_of_current_may_have_a_capacitance_beside_it(tmp_path):
    (tmp_path / "a.csv").write_text("Vg,Id,Cgg (F)\n" + "".join(f"{n},{n}e-6,1e-12\n" for n in range(1, 9)))
    assert read_sweep(tmp_path / "a.csv").i_d[-1] == 8e-6
