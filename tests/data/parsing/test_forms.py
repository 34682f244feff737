"""The same curve, saved or typed in other ways."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from saved_files import I_D, I_LINEAR, V, rows, saved

from bayesgm import InputError, read_sweep

MICRO = I_D * 1e6
VOLTS = {"V": 1, "mV": 1e3}
AMPERES = {"A": 1, "mA": 1e3, "µA": 1e6, "uA": 1e6, "nA": 1e9}


@st.composite
def saved_forms(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    separator = one(",", ", ", ";", "\t", " ", "   ", "|")
    mark = "." if "," in separator else one(".", ",")
    v_unit, i_unit = one(*VOLTS), one(*AMPERES)
    place = one("({})", "[{}]", "row", "cells")
    case = one(str, str.upper, str.lower)
    number = one("{:.9e}", "{:+.9E}", "{:.10g}")
    columns = [
        (one("Vgs", "VG", "GateV", "V_GS", "Voltage"), v_unit, V * VOLTS[v_unit]),
        (one("Id", "DrainI", "Current", "I_D", "Ids"), i_unit, I_D * AMPERES[i_unit]),
        *one([], [("Time", "s", np.arange(len(V)) * 0.25)], [("Ig", "A", I_D * 1e-6)]),
    ]
    columns = draw(st.permutations(columns))
    cells = [
        [case(name) + ("" if place in ("row", "cells") else " " + place.format(unit))]
        + ([unit] if place == "row" else [])
        + [number.format(x).replace(".", mark) + (f" {unit}" if place == "cells" else "") for x in values]
        for name, unit, values in columns
    ]
    quote = one("{}", '"{}"')
    tail = one("", separator)
    lines = [separator.join(map(quote.format, row)) + tail for row in zip(*cells, strict=True)]
    lines.insert(draw(st.integers(1, len(lines))), one("", "# range changed", separator * 2))
    lines = one([], ["Transfer curve of a test part", ""], ["# by the bench", "# 2024-05-01"]) + lines
    text = one("\n", "\r\n", "\r").join(lines + one([], [""], ["", ""]))
    return text.encode(
        one("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp437", "mac_roman")
    )


@settings(max_examples=300)
@given(saved_forms())
def test_random_forms_give_the_clean_values(tmp_path_factory, data):
    sweep = read_sweep(saved(tmp_path_factory.getbasetemp(), data))
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D], rtol=1e-8)


FORMS = {
    "words and spaces": "Gate Voltage (V) Drain Current (A)\n" + rows("{} {}"),
    "names in a comment": "# by me, today\n# Vg (V), Id (uA)\n" + rows("{},{}", V, MICRO),
    "a column called #": "#,Vg,Id\n" + rows("1,{},{}"),
    "an unnamed index": ",Vg,Id\n" + rows("{},{},{}", range(24), V, I_D),
    "row numbers without a cell in the header": '"Vg" "Id"\n' + rows('"{}" {} {}', range(1, 25), V, I_D),
    "quoted decimal commas": "Vg,Id\n" + rows('"{}";"{}"').replace(".", ",").replace(";", ","),
    "a declared separator": "sep=;\nVg;Id\n" + rows("{};{}"),
    "units after a slash": "U_GS / V;I_D / µA\n" + rows("{};{}", V, MICRO),
    "units after an underscore": "vgs_v,id_ua\n" + rows("{},{}", V, MICRO),
    "units in capitals": "VGS (MV),ID (ΜA)\n" + rows("{},{}", V * 1e3, MICRO),
    "units with a space": "Vg (m V),Id (A)\n" + rows("{},{}", V * 1e3, I_D),
    "units alone": "V,uA\n" + rows("{},{}", V, MICRO),
    "units in a column": "Vg,Id,unit\n" + rows("{},{},mA", V, I_D * 1e3),
    "a 2450's buffer": "Index,Reading,Unit,Value,Unit\n" + rows("1,{1},Amp DC,{0},Volt DC"),
    "bare prefixes": "Vg,Id\n" + rows("{},{}u", V, MICRO),
    "thousands beside decimals": "Vg (mV);Id (A)\n" + rows("{:,.1f};{}", V * 1e3, I_D),
    "Japanese micro": ("Vg (V),Id (μA)\n" + rows("{},{}", V, MICRO)).encode("shift_jis"),
    "a typographic minus": "Vg,Id\n" + rows("{},{}").replace("-", "−"),
    "other words with units": "Spannung (V);Strom (A)\n" + rows("{};{}"),
    "current first, no names": rows("{1},{0}"),
    "settings above": "Vd,1.2\nDate,2024,5\nVg,Id\n" + rows("{},{}"),
    "a header on each page": "Vg,Id\n"
    + rows("{},{}", V[:12], I_D[:12])
    + "Vg,Id\n"
    + rows("{},{}", V[12:], I_D[12:]),
    "settings that name quantities": "Channels,Vg,Vd,Vs,Id\nVg,Id (uA)\n" + rows("{},{}", V, MICRO),
    "a comment under the header": "Vg,Id (uA)\n# Vg swept, Id measured\n" + rows("{},{}", V, MICRO),
    "a label like a terminal": "device,Vg,Id\n" + rows("VB3,{},{}"),
    "a footer": "Vg,Id\n" + rows("{},{}") + "Mean,3\nEnd\n",
    "derived columns": "Vg,absId,Id_fit,Id,Ig\n" + rows("{0},1,2,{1},0"),
    "an ID that counts rows": "ID,Voltage,Current\n" + rows("{},{},{}", range(24), V, I_D),
    "set and measured": "I_set (A),Measured current (A),Measured voltage (V)\n" + rows("1,{1},{0}"),
    "doubled tabs": "Vg\tId\n" + rows("{}\t\t{}"),
    "a line per quantity": "\t".join(map(str, V)) + "\n" + "\t".join(map(str, I_D)) + "\n",
    "a time stamp": "date time Vg Id\n" + rows("2024-01-02 10:00:01 {} {}"),
    "a bias over each block": "Vg,Id\n# Vd=0.05\n"
    + rows("{},{}", V, I_LINEAR)
    + "# Vd=1.2\n"
    + rows("{},{}"),
    "columns named by bias": "Vg,Vd=50mV,Vd=1.2\n" + rows("{},{},{}", V, I_LINEAR, I_D),
    "a matrix": "Vg\\Vd,0.05,1.2\n" + rows("{},{},{}", V, I_LINEAR, I_D),
    "titles over groups": "Vd=0.05,,Vd=1.2,\nVg,Id,Vg,Id\n" + rows("{0},{1},{0},{2}", V, I_LINEAR, I_D),
    "a bias without its equals sign": "Vg,Id_Vd0.05,Id_Vd1.2\n" + rows("{},{},{}", V, I_LINEAR, I_D),
    "linear and saturated": "Vg,Id_lin,Id_sat\n" + rows("{},{},{}", V, I_LINEAR, I_D),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_values(tmp_path, form):
    sweep = read_sweep(saved(tmp_path, FORMS[form]))
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D], rtol=1e-12)


AMBIGUOUS = {
    "--i-unit": ("Vg,Id\n" + rows("{},{}", V, MICRO), {"i_unit": "uA"}),
    "--v-unit": ("Vg,Id\n" + rows("{},{}", V * 1e3, I_D), {"v_unit": "mV"}),
    "mentions mA": ("# current in mA\nVg,Id\n" + rows("{},{}", V, I_D * 1e3), {"i_unit": "mA"}),
    "'1e-6 A'": ("Vg,Id (1e-6 A)\n" + rows("{},{}", V, MICRO), {"i_unit": "µA"}),
    "'A/um'": ("Vg,Id (A/um)\n" + rows("{},{}"), {"i_unit": "A"}),
    "--v-column and --i-column": ("x,y\n" + rows("{},{}"), {"v_column": "x", "i_column": "y"}),
    "3 unnamed columns": (rows("7,{},{}"), {"v_column": 2, "i_column": 3}),
    "--decimal": ("Vg (mV);Id (A)\n" + rows("{:,.0f};{}", V * 1e3, I_D), {"decimal": "point"}),
    "'1.000' in line 10": (
        "Vg (mV);Id (A)\n"
        + rows("{:,.0f};{}", V * 1e3, I_D).replace(".", "_").replace(",", ".").replace("_", ","),
        {"decimal": "comma"},
    ),
    "--separator": ("Vg:Id\n" + rows("{}:{}"), {"separator": ":"}),
    "tied to the drain": ("Vds,Id\n" + rows("{},{}"), {"v_column": "Vds"}),
}


@pytest.mark.parametrize("cause", AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, cause):
    text, options = AMBIGUOUS[cause]
    path = saved(tmp_path, text)
    with pytest.raises(InputError) as refusal:
        read_sweep(path)
    assert str(refusal.value).startswith(str(path))
    assert cause in refusal.value.message and "--" not in str(refusal.value)
    sweep = read_sweep(path, **options)
    assert_allclose([sweep.v_gs, sweep.i_d], [V, I_D], rtol=1e-12)


def test_commas_as_both_separator_and_decimal_mark_are_refused(tmp_path):
    with pytest.raises(InputError, match="semicolons"):
        read_sweep(saved(tmp_path, "Vg,Id\n" + rows("{},{}").replace(".", ",")))


@pytest.mark.parametrize("row", [0, 5, 23])
@pytest.mark.parametrize("cell", ["", "NaN", "#DIV/0!", "OVERFLOW", "1.2.3"])
def test_a_bad_cell_is_a_missing_reading(tmp_path, row, cell):
    cells = [cell if k == row else i for k, i in enumerate(I_D)]
    sweep = read_sweep(saved(tmp_path, "Vg (V),Id (A)\n" + rows("{},{}", V, cells)))
    assert_array_equal(sweep.i_d, np.where(np.arange(24) == row, np.nan, I_D))
    assert any(f"line {row + 2}" in note for note in sweep.notes) == (cell in ("OVERFLOW", "1.2.3"))


def test_a_stated_unit_goes_before_the_option(tmp_path):
    sweep = read_sweep(saved(tmp_path, "Vg (V),Id (A)\n" + rows("{},{}")), i_unit="mA")
    assert_array_equal(sweep.i_d, I_D)
    assert "--i-unit is not applied" in sweep.notes[0]


def test_a_comment_marks_a_simulation(tmp_path):
    assert read_sweep(saved(tmp_path, "# simulated: true\nVg,Id\n" + rows("{},{}"))).simulated
    assert not read_sweep(saved(tmp_path, "# simulated: false\nVg,Id\n" + rows("{},{}"))).simulated


@pytest.mark.parametrize(
    "options",
    [{"colour": 1}, {"i_unit": "mV"}, {"curve": 0}, {"encoding": "hex"}, {"leakage": -1}, {"v_ds": "x"}],
)
def test_a_bad_option_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read_sweep(saved(tmp_path, "Vg,Id\n" + rows("{},{}")), **options)
