"""What a PyMC or ArviZ user gets from a saved fit. The family is the simulated example."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

from bayesgm.family.analysis.reduced import chip_numbers, leave_out
from bayesgm.linalg import outer

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape parameter")


def test_pm_sample_agrees_with_ours(example_fit):
    import pymc as pm

    model = example_fit.to_pymc()
    assert [variable.name for variable in model.observed_RVs] == ["estimate"]
    # Numba compiles this model much sooner than an empty C cache fills.
    options = {"compile_kwargs": {"mode": "NUMBA"}, "nuts_sampler": "pymc", "progressbar": False}
    names = [
        "m_centre",
        "v_ref_centre",
        "i_norm_new",
        "m_chip",
        "v_norm",
        "v_ref",
        "sd_device",
        "correlation_device",
    ]
    theirs = pm.sample(800, tune=300, chains=1, random_seed=1, model=model, **options)["posterior"]
    for name in names:
        ours, other = (
            np.quantile(draws[name].values, [0.16, 0.5, 0.84], axis=(0, 1))
            for draws in (example_fit.posterior, theirs)
        )
        assert np.all(np.abs(ours - other) < 0.2 * (ours[2] - ours[0])), name


def test_a_shift_adds_variables_to_the_model(example_fit):
    import pymc as pm

    second = np.array([device.device == "Q2" for device in example_fit.devices], float)
    model = example_fit.to_pymc(lambda: second[:, None] * pm.Normal("of_q2", 0, 0.01, dims="parameter"))
    assert model["of_q2"] in model.free_RVs and "v_ref" in model.named_vars


def test_arviz_scores_and_plots_the_checks(example_fit):
    import arviz as az

    checks = example_fit.with_checks()
    score = az.loo(checks, pointwise=True)
    assert len(score.pareto_k) == 12 and np.median(score.pareto_k) < 0.5
    observed, predicted = (
        checks[group]["estimate"].values for group in ("observed_data", "posterior_predictive")
    )
    assert 0.2 < np.mean(predicted < observed) < 0.8
    assert checks["prior_predictive"]["estimate"].std("draw").min() > 0.2
    plot = az.plot_ppc if hasattr(az, "plot_ppc") else az.plot_ppc_dist
    assert plot(checks, coords={"parameter": ["m"]}) is not None


def test_leaving_out_is_dense_conditioning(example_fit):
    details, chip = example_fit.details, chip_numbers(example_fit)
    errors, by_chip = details.errors, np.kron(np.eye(3)[chip], np.eye(4))
    between, within = (details.variation[level].covariance[7] for level in ("chip", "device"))
    covariance = block_diag(*(within + errors.device + errors.excess))
    covariance += by_chip @ block_diag(*(between + errors.chip)) @ by_chip.T
    covariance += np.kron(np.ones((12, 12)), outer(np.diag(example_fit.priors.centre_sd)) + errors.family)
    gap = (details.estimate - example_fit.priors.centre).ravel()

    def log_density(devices):
        rows = np.repeat(devices, 4)
        factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance[np.ix_(rows, rows)]))
        return stats.multivariate_normal(cov=factor).logpdf(gap[rows])

    found, whole = leave_out(example_fit, errors, np.array([7])), log_density(np.ones(12, bool))
    assert found.of_chips[0] == pytest.approx([whole - log_density(chip != c) for c in range(3)], abs=1e-4)
    assert found.of_devices[0] == pytest.approx(
        [whole - log_density(np.arange(12) != d) for d in range(12)], abs=1e-4
    )
