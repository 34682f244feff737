"""Each law against its closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgm import InputError, acm
from bayesgm.laws import ekv
from bayesgm.laws.catalogue import law_named, laws
from bayesgm.laws.integration import voltage_rise
from bayesgm.laws.reported import Reported

CURRENT = np.geomspace(1e-10, 1e-2, 17)


def vector_of(law, v_norm=0.04, i_norm=1e-6):
    return np.array([np.log(v_norm), np.log(i_norm), *(parameter.usual for parameter in law.shape), 0.7])


@given(st.floats(-8, -4), st.floats(0.4, 0.95), st.floats(-0.5, 1.5), st.floats(77, 400), st.floats(-8, -4))
def test_the_ekv_law_is_the_ekv_model_in_saturation(log_i_s, kappa, v_th, kelvins, log_i_ref):
    law, i_ref, thermal = law_named("ekv"), 10**log_i_ref, 8.617333262e-5 * kelvins
    reported, v_gs = Reported(law, i_ref, kelvins), v_th + thermal * np.linspace(-12, 60, 15)
    vector = reported.vectors([kappa, 10**log_i_s, v_th])
    current, gm, *_ = ekv.channels([10**log_i_s, kappa, v_th], v_gs, 100.0, thermal_voltage=thermal)[0]
    assert law.gm(vector, current) == pytest.approx(gm, rel=1e-8)
    assert vector[-1] + voltage_rise(lambda at: law.gm(vector, at), i_ref, current) == pytest.approx(
        v_gs, abs=1e-6
    )
    assert reported.natural(vector) == pytest.approx([kappa, 10**log_i_s, v_th], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("name", "m"), [("acm", 0.5), ("modified-acm", 0.6)])
def test_the_acm_laws_are_the_published_formula(name, m):
    law = law_named(name)
    assert law.gm(vector_of(law), CURRENT) == pytest.approx(acm.gm(CURRENT, 0.04, 1e-6, m), rel=1e-12)


@pytest.mark.parametrize("law", laws().values(), ids=laws())
def test_the_sensitivities_are_the_slopes_for_one_vector_and_for_many(law):
    vectors = vector_of(law) + 0.1 * np.random.default_rng(0).standard_normal((2, 3, law.size))
    steps = 1e-6 * np.eye(law.size)
    slopes = [
        np.log(law.gm(vectors + step, CURRENT) / law.gm(vectors - step, CURRENT)) / 2e-6 for step in steps
    ]
    assert law.sensitivities(vectors, CURRENT) == pytest.approx(np.stack(slopes, axis=-1), abs=1e-7)
    assert law.sensitivities(vectors[1, 2], CURRENT) == pytest.approx(
        law.sensitivities(vectors, CURRENT)[1, 2]
    )


def test_the_two_scales_mean_the_same_under_both_square_laws():
    one, other = (law.gm(vector_of(law), [1e-18, 1e6]) for law in map(law_named, ("acm", "ekv")))
    assert one == pytest.approx(other, rel=1e-5, abs=0)


@pytest.mark.parametrize("law", laws().values(), ids=laws())
def test_a_law_finds_its_own_curve_from_afar(law):
    truth = vector_of(law)
    found = law.best_fit(CURRENT, law.gm(truth, CURRENT), vector_of(law, 0.02, 3e-5))
    assert found == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize("name", ["bsim", "", None, 3, ["ekv"]])
def test_an_unknown_law_is_refused_with_the_choices(name):
    with pytest.raises(InputError, match="acm, ekv, modified-acm"):
        law_named(name)
