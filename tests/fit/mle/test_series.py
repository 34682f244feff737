from dataclasses import replace

import numpy as np
import pytest

from bayesgm import InputError, Sweep
from bayesgm.data.simulate import PARTS, measure
from bayesgm.fit.mle.series import fit_series

K_OVER_Q = 8.617333e-5


def simulated(kelvin, **facts):
    device, i = replace(PARTS["ald1106"].centre, v_norm=1.5 * K_OVER_Q * kelvin), np.geomspace(1e-9, 1e-3, 80)
    return Sweep(measure(device, i, np.random.default_rng(kelvin)), i, **facts)


def test_each_temperature_gets_its_own_fit_in_order():
    series = fit_series([simulated(t, temperature=t) for t in (350, 250, 300)], by="temperature")
    table = series.summary()
    assert list(table.index) == [250, 300, 350]
    assert table["v_norm"].to_numpy() == pytest.approx(1.5 * K_OVER_Q * table.index.to_numpy(), rel=0.01)
    assert series.trusted
    assert series.flags == ()


def test_a_dead_sweep_keeps_its_row_and_its_reason():
    dead = Sweep(np.linspace(0, 1, 30), np.full(30, 1e-9), source="dead")
    series = fit_series([simulated(300), dead], by="v_sb", at=[0, 1])
    assert not series.trusted
    assert series.to_dict()["series"][1]["fit"] is None
    assert series.remarks()[-1].startswith("dead at 1 V: ")


def test_what_else_differs_is_flagged():
    short = simulated(300)
    short = Sweep(short.v_gs[:60], short.i_d[:60], v_sb=1, temperature=350)
    flags = fit_series([simulated(300, v_sb=0, temperature=300), short], by="v_sb").flags
    assert "temperature varies too" in flags[0]
    assert "--i-max" in flags[1]


@pytest.mark.parametrize(
    ("facts", "options", "message"),
    [
        ({}, {"by": "temperature"}, "states no temperature"),
        ({}, {"by": "v_ds"}, "cannot run over"),
        ({}, {"by": "v_sb", "at": [0, 1]}, "1 in all"),
        ({"v_sb": 0.5}, {"by": "v_sb", "at": [0]}, "is 0.5 V, not 0"),
        ({"v_sb": 0.5}, {"by": "v_sb", "i_min": 1.0}, "No sweep of the series"),
    ],
)
def test_bad_input_is_refused(facts, options, message):
    with pytest.raises(InputError, match=message):
        fit_series([simulated(300, **facts)], **options)


def test_ihp_v_norm_is_proportional_to_temperature(shared):
    files = sorted((shared / "data" / "ihp-sg13g2").glob("*S541_5~dc_idvg*"))
    table = fit_series(files, by="temperature", i_max=150e-6).summary()
    slope_factor = table["v_norm"] / (K_OVER_Q * table.index)
    assert len(table) == 4
    assert slope_factor.between(1.1, 1.3).all()
    assert np.ptp(slope_factor) < 0.03


def test_ihp_body_bias_lowers_v_norm(shared):
    [file] = (shared / "data" / "ihp-sg13g2").glob("*nmosHV*idvg*")
    table = fit_series(file, by="v_sb").summary()
    assert list(table.index) == pytest.approx([0, 0.9, 1.8, 2.7, 3.6])
    assert table["v_norm"].iloc[-1] < table["v_norm_lower"].iloc[0]
