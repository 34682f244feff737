import json

import numpy as np
import pytest
from bias_families import SQUARE, U_T, square_current, square_curves
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesgm import InputError, extract

STATED = {"width": 20e-6, "length": 5e-6, "temperature": 300}


def truth(device=SQUARE):
    slope = device["lambda"]
    return {
        **{name: device[name] for name in ("v_th", "beta", "gamma", "phi", "n")},
        "mu_cox": device["beta"] / 4,
        "lambda": np.mean(slope / (1 + slope * (2.5 - np.array([1, 1.5, 2]) + device["v_th"]))),
        "swing": device["n"] * U_T * np.log(10),
        "i_off": square_current(0, 2.5, 0, device),
    }


def medians(result):
    return {name: estimate.median for name, estimate in result.estimates.items() if estimate}


@settings(max_examples=15)
@given(st.floats(0.4, 0.85), st.floats(0.2, 0.7), st.floats(0.62, 0.98), st.sampled_from([1, -1]))
def test_a_textbook_device_is_recovered(v_th, gamma, phi, sign):
    device = SQUARE | {"v_th": v_th, "gamma": gamma, "phi": phi}
    result = extract(square_curves(sign=sign, device=device), **STATED)
    assert medians(result) == pytest.approx(truth(device), rel=1e-3, abs=0)
    assert (result.reasons, result.to_dict()["polarity"]) == ({}, sign)


def test_noise_leaves_no_bias_and_intervals_cover():
    results = [extract(square_curves(noise=0.003, seed=seed), **STATED) for seed in range(30)]
    for name, value in truth().items():
        assert np.mean([value in result[name] for result in results]) >= 0.9, name
    assert np.mean([result["v_th"].median for result in results]) == pytest.approx(0.6, abs=0.002)
    assert np.median([result["v_th"].upper - result["v_th"].lower for result in results]) < 0.03


def test_what_the_data_cannot_give_is_null_with_a_reason():
    found = extract(square_curves(["linear"])).to_dict()
    missing = {"mu_cox", "lambda", "gamma", "phi", "n"}
    assert {name for name in truth() if found[name] is None} == set(found["reasons"]) == missing
    assert set(found["windows"]) == set(truth()) - missing
    assert "--width" in found["reasons"]["mu_cox"]


def test_a_square_law_has_no_swing():
    curves = [{name: column[14:] for name, column in curve.items()} for curve in square_curves(["saturated"])]
    assert "weak inversion" in extract(curves).reasons["swing"]


def test_weak_inversion_alone_has_no_threshold():
    curves = [{name: column[:12] for name, column in curve.items()} for curve in square_curves(["linear"])]
    assert set(medians(extract(curves))) == {"swing", "i_off"}


@pytest.mark.parametrize("offset", [2e-12, -2e-12])
def test_a_meters_offset_stays_within_the_swings_interval(offset):
    (curve,) = square_curves(["saturated"])
    result = extract(curve | {"i_d": curve["i_d"] + offset})
    assert truth()["swing"] in result["swing"]
    assert result["swing"].median == pytest.approx(truth()["swing"], rel=0.02)


def test_saturation_stands_in_for_the_linear_region_and_says_so():
    result = extract(square_curves(["saturated"], device=SQUARE | {"lambda": 0}))
    assert (result["v_th"].median, result["beta"].median) == pytest.approx((0.6, 4e-4))
    assert "square root" in result.flags[0]


@pytest.mark.parametrize(
    ("name", "v_ds"), [("ald1106/chip1/Q4.csv", 5), ("formats/clarius-transfer.xls", None)]
)
def test_a_saturated_curve_that_has_straightened_is_not_taken_as_linear(shared, name, v_ds):
    result = extract(shared / "data" / name, v_ds=v_ds)
    assert result.to_dict()["v_th_region"] == "saturation"
    assert 0.4 < result["v_th"].median < 0.7


def test_two_body_biases_give_gamma_alone_and_phi_can_end_on_a_bound():
    two = extract(square_curves(), body_window=(0, 0.5))
    assert two["phi"] is None
    assert SQUARE["gamma"] in two["gamma"]
    bound = extract(square_curves(device=SQUARE | {"phi": 0.3}))
    assert bound["phi"].to_dict() == {"median": 0.6, "lower": 0.6, "upper": 1.0}
    assert "0.6 V bound" in bound.flags[0]


def test_windows_can_be_set():
    result = extract(
        square_curves(sign=-1),
        threshold_window=(1, 1.5),
        subthreshold_window=(0.1, 0.3),
        subthreshold_v_ds=0.05,
        lambda_window=(1.8, 2.2),
        lambda_v_gs=(1.5, 2),
    )
    assert result.windows["v_th"]["v_gs"] == pytest.approx((1, 1.5))
    assert result.windows["swing"]["v_gs"] + result.windows["swing"]["v_ds"] == pytest.approx(
        (0.1, 0.3, 0.05, 0.05)
    )
    assert result.windows["lambda"]["v_gs"] + result.windows["lambda"]["v_ds"] == pytest.approx(
        (1.5, 2, 1.8, 2.2)
    )
    assert result["gamma"].median == pytest.approx(SQUARE["gamma"], rel=1e-3)
    assert "fewer than 3 points" in extract(square_curves(), threshold_window=(4, 5)).reasons["v_th"]


def test_johs_three_files(tmp_path):
    device, sweep = SQUARE | {"v_th": 0.35, "lambda": 0.0}, np.linspace(0, 2, 41)

    def write(name, columns, units, biases):
        lines = ["T(K)=, 296.546000", columns, units]
        for v_gs, v_ds, v_sb in biases:
            current = square_current(v_gs, v_ds, v_sb, device)
            slope = np.gradient(current, sweep)
            known = {"VG": v_gs, "VD": v_ds, "VB": 0 - v_sb, "ID": current, "GM": slope, "GD": slope}
            table = np.broadcast_arrays(*(known.get(column, 1e-13) for column in columns.split(", ")))
            lines += [", ".join(f"{value:.6e}" for value in row) for row in np.transpose(table)]
        (tmp_path / name).write_text("\n".join(lines))

    write("transfer.csv", "VG, IG, VD, ID, GM", "V, A, V, A, A/V", [(sweep, v / 4, 0) for v in range(9)])
    write("output.csv", "VD, ID, VG, IG, GD", "V, A, V, A, A/V", [(v / 5, sweep, 0) for v in range(11)])
    back = [(sweep, 2, 0.4 * v) for v in range(6)]
    write("backgate.csv", "VG, IG, VB, IB, VD, ID, GM", "V, A, V, A, V, A, A/V", back)
    result = extract(tmp_path, width=20e-6, length=5e-6)
    expected = truth(device) | {"n": device["n"] * 300 / 296.546, "lambda": result["lambda"].median}
    assert medians(result) == pytest.approx(expected, rel=5e-3, abs=0)
    assert result["lambda"].median == pytest.approx(0, abs=1e-6)


def test_nmos_hv_agrees_with_an_independent_extraction(shared):
    result = extract(sorted((shared / "data/ihp-sg13g2").glob("*nmosHV*")))
    for name, value in {"v_th": 0.706, "mu_cox": 1.58e-4, "gamma": 0.65, "phi": 1.0, "swing": 0.084}.items():
        assert value in result[name]
        assert result[name].median == pytest.approx(value, rel=0.02)
    assert result.to_dict()["phi_at_bound"]


def test_every_ihp_device(shared):
    devices = {}
    for path in sorted((shared / "data/ihp-sg13g2").glob("*.mdm")):
        devices.setdefault(path.name.replace("idvd", "idvg"), []).append(path)
    results = {name: extract(paths) for name, paths in devices.items()}
    assert len(results) == 7
    for name, result in results.items():
        json.dumps(result.to_dict(), allow_nan=False)
        assert set(result.reasons) == (set() if len(devices[name]) == 2 else {"lambda"})
        assert 0.1 < result["v_th"].median < 0.8
        assert 1.1 < result["n"].median < 1.5
    warming = [medians(result) for name, result in results.items() if "S541" in name]
    for name, direction in (("v_th", -1), ("mu_cox", -1), ("swing", 1), ("i_off", 1)):
        assert (direction * np.diff([each[name] for each in warming]) > 0).all()


@pytest.mark.parametrize("name", ["formats/easyexpert-graphene.csv", "ald1106/chip9/Q4.csv"])
def test_what_is_no_mosfet_gives_nothing(shared, name):
    assert not extract(shared / "data" / name).trusted


@pytest.mark.parametrize(("pattern", "message"), [("*S541*", "temperature"), ("*nmos~*idvg~300K*", "length")])
def test_files_of_different_devices_are_refused(shared, pattern, message):
    with pytest.raises(InputError, match=message):
        extract(sorted((shared / "data/ihp-sg13g2").glob(pattern)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": 0}, "above zero"),
        ({"threshold_v_ds": 1}, "0.05, 2.5"),
        ({"lambda_window": 2}, "two numbers"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        extract(square_curves(), **options)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(5, 40), st.floats(0, 2))
def test_any_curve_gives_finite_numbers_or_reasons(seed, points, noise):
    rng = np.random.default_rng(seed)
    kept = np.sort(rng.choice(51, points, replace=False))
    curves = [
        {name: column[kept] for name, column in c.items()} for c in square_curves(noise=noise**4, seed=seed)
    ]
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        result = extract([curve | {"i_d": np.abs(curve["i_d"]) - 1e-9} for curve in curves], **STATED)
    json.dumps(result.to_dict(), allow_nan=False)
    assert set(result.reasons) | set(result.windows) == set(truth())


def test_an_led_is_flagged(shared):
    assert any("not be a MOSFET" in flag for flag in extract(shared / "data/formats/kickstart-led.csv").flags)


def test_read_back_voltages_on_both_sides_of_a_millivolt_are_one_setting():
    v_gs, v_ds = np.meshgrid([1.0, 1.5, 2.0], np.linspace(0.1, 2.5, 25), indexing="ij")
    i_d = square_current(v_gs, v_ds, 0, SQUARE)
    takes = [{"v_gs": v_gs + error, "v_ds": v_ds + error, "i_d": i_d} for error in (0.00045, 0.00055)]
    result = extract(takes, **STATED)
    assert [len(each.trace.x) for each in result.modulations] == [25] * 3


def test_steps_of_a_millivolt_stay_apart():
    v_gs = np.arange(1500) * 0.001 + 0.0003
    result = extract({"v_gs": v_gs, "v_ds": 0.05, "i_d": square_current(v_gs, 0.05, 0, SQUARE)}, **STATED)
    assert len(np.unique(result.rows.nominal[:, 0])) == len(result.rows) > 1000
