import json

import pytest

from bayesgm import fit_grid, fit_mle, read_sweep
from bayesgm.data.screening.screen import UnusableSweep

# From the data's own remarks: a leaking device and its copy, a very noisy bench, and a dead transistor.
LEAKY, NOISY, DEAD = {"chip2/Q2", "chip2/Q3"}, "chip8", "chip9/Q4"


@pytest.mark.parametrize("name", [f"chip{chip}/Q{device}" for chip in range(1, 10) for device in range(1, 5)])
@pytest.mark.parametrize("method", [fit_mle, fit_grid])
def test_a_sensible_answer_or_a_named_reason(shared, method, name):
    sweep = read_sweep(shared / "data" / "ald1106" / f"{name}.csv")
    if name == DEAD:
        with pytest.raises(UnusableSweep, match="not a transistor"):
            method(sweep)
        return
    fit = method(sweep)
    found = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    if not fit.trusted:
        assert name in LEAKY or name.startswith(NOISY)
        assert any(
            flag.startswith(("not identified", "poor fit", "noisy", "at a bound")) for flag in fit.flags
        )
        return
    best = (
        found["fits"]["gm_l1"]
        if method is fit_grid
        else {p: found[p]["median"] for p in ("v_norm", "i_norm", "m")}
    )
    # Slope factors of 1.2 to 2.7, and a decade about the thesis's 1.29 µA.
    assert 0.031 < best["v_norm"] < 0.07
    assert 0.3e-6 < best["i_norm"] < (10e-6 if name in LEAKY else 4e-6)
    assert 0.45 < best["m"] < 0.7
