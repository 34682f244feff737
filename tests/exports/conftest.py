import pytest
from simulated import QUICK

import bayesgm


@pytest.fixture(scope="session")
def conditions_fit():
    """Three sizes, at three temperatures and three body biases."""
    table = bayesgm.simulate_conditions(chips=2)
    return bayesgm.fit_family(table[table["length"] != 0.5e-6].query("width != 8e-6"), v_sb="all", **QUICK)
