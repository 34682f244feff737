import numpy as np
import pandas as pd

import bayesgm


def test_a_sweep_without_v_ds_does_not_join_one_that_states_it(tmp_path):
    gate = np.linspace(0.3, 1.5, 25)
    sweeps = [
        pd.DataFrame({"V_GS (V)": gate, "V_DS (V)": v_ds, "I_D (A)": scale * gate**4})
        for v_ds, scale in ((np.nan, 1e-4), (0.1, 2e-5))
    ]
    pd.concat(sweeps).to_csv(tmp_path / "both.csv", index=False)
    unstated, stated = bayesgm.read_measurement(tmp_path / "both.csv").curves
    assert np.isnan(unstated.v_ds).all() and np.allclose(unstated.i_d, 1e-4 * gate**4, atol=0)
    assert np.all(stated.v_ds == 0.1) and np.allclose(stated.i_d, 2e-5 * gate**4, atol=0)
