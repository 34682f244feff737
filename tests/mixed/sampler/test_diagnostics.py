import json

import numpy as np
import pytest

from bayesgm.family.sampling import sampled_variables
from bayesgm.mixed.sampler.diagnostics import diagnose
from bayesgm.mixed.sampler.pymc_stack import library

arviz = library("arviz")


def test_a_fit_reports_the_worst_of_arviz_s_figures(example_fit):
    names = [name for name in example_fit.posterior if name.startswith(("sd_", "corr")) or "_centre" in name]
    r_hat, ess = arviz.rhat(example_fit.idata, var_names=names), arviz.ess(example_fit.idata, var_names=names)
    assert example_fit.diagnostics.r_hat_max == pytest.approx(max(float(r_hat[n].max()) for n in names))
    assert example_fit.diagnostics.ess_bulk_min == pytest.approx(min(float(ess[n].min()) for n in names))


@pytest.mark.parametrize("spoil", [np.ones_like, lambda draws: np.where(draws == draws.max(), np.nan, draws)])
def test_draws_that_arviz_cannot_judge_are_not_passed(example_fit, spoil):
    posterior = example_fit.posterior.copy(deep=True)
    posterior["m_centre"].values = spoil(posterior["m_centre"].values)
    found = diagnose(sampled_variables(posterior), example_fit.sample_stats["diverging"].values)
    assert np.isnan(found.r_hat_max) and "cannot be computed" in found.problems()[0]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["r_hat_max"] is None
