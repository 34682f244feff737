import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from bayesgm.family.sampler.convergence import r_hat_and_ess

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz


@pytest.mark.parametrize("draws", [20, 25, 501, 2000])
@pytest.mark.parametrize("memory", [-0.6, 0, 0.5, 0.99])
@pytest.mark.parametrize("fault", ["none", "shifted", "wide", "ties"])
def test_both_figures_are_arviz_s(draws, memory, fault):
    chains = lfilter([1], [1, -memory], np.random.default_rng(draws).standard_normal((4, draws)))
    chains[0] = chains[0] * (3 if fault == "wide" else 1) + (fault == "shifted")
    chains = chains.round() if fault == "ties" else chains
    r_hat, ess = r_hat_and_ess(chains)
    assert r_hat == pytest.approx(float(arviz.rhat(chains)), rel=1e-9)
    assert ess == pytest.approx(float(arviz.ess(chains, method="bulk")), rel=1e-9)


def test_a_fit_reports_the_worst_of_arviz_s_figures(example_fit):
    names = [name for name in example_fit.posterior if name.startswith(("sd_", "corr")) or "_centre" in name]
    r_hat, ess = arviz.rhat(example_fit.idata, var_names=names), arviz.ess(example_fit.idata, var_names=names)
    assert example_fit.diagnostics.r_hat_max == pytest.approx(max(float(r_hat[n].max()) for n in names))
    assert example_fit.diagnostics.ess_bulk_min == pytest.approx(min(float(ess[n].min()) for n in names))


def test_chains_that_never_move_are_not_passed():
    r_hat, ess = r_hat_and_ess(np.repeat([[1.0], [2.0], [3.0], [4.0]], 100, axis=1))
    assert 10 < r_hat < np.inf and ess < 10
