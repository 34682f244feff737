"""What a PyMC or ArviZ user gets from a saved fit. The family is the simulated example."""

import numpy as np
import pytest
import varied_process as process
from scipy import stats
from scipy.linalg import block_diag
from simulated import QUICK

import bayesgm
from bayesgm.support.linalg import outer
from bayesgm.use.analysis.reduced import leave_out

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Estimated shape parameter")


@pytest.mark.slow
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
    assert len(score.pareto_k) == 12 and np.median(score.pareto_k) < 0.7
    observed, predicted = (
        checks[group]["estimate"].values for group in ("observed_data", "posterior_predictive")
    )
    assert 0.2 < np.mean(predicted < observed) < 0.8
    assert checks["prior_predictive"]["estimate"].std("draw").min() > 0.2
    plot = az.plot_ppc if hasattr(az, "plot_ppc") else az.plot_ppc_dist
    assert plot(checks, coords={"parameter": ["m"]}) is not None


@pytest.fixture(scope="module")
def wafers_and_sizes():
    simulated = process.simulate(
        np.random.default_rng(0), wafers=2, chips=2, siblings=2, sizes=((1e-6, 0.5e-6), (4e-6, 2e-6))
    )
    return bayesgm.fit_family(process.as_sweeps(simulated, bayesgm.Sweep), **QUICK)


def dense_covariance(fit, draw):
    """Of all devices' own estimates, given one draw of the spreads."""
    details, tree = fit.details, fit.tree
    covariance = block_diag(*details.errors.excess)
    for depth, (level, errors) in enumerate(zip(tree.levels, details.errors.nodes, strict=False)):
        own = details.variation[level].covariance[draw] if level in tree.spread_levels else 0
        own = outer(np.diag(fit.priors.centre_sd)) if level == "family" else own
        own = own * fit.mismatch[:, None, None] ** 2 if level == "device" else own
        members = np.kron(np.eye(len(errors))[tree.ancestors(depth, tree.depths["device"])], np.eye(4))
        covariance += members @ block_diag(*(own + errors)) @ members.T
    return covariance


def test_wafers_and_sizes_reach_the_model_and_the_checks(wafers_and_sizes):
    model = wafers_and_sizes.to_pymc()
    assert {"sd_wafer", "sd_chip", "sd_device", "m_chip"} <= set(model.named_vars)
    checks = wafers_and_sizes.with_checks()
    observed, predicted = (
        checks[group]["estimate"].values for group in ("observed_data", "posterior_predictive")
    )
    assert "sd_wafer" in checks["prior"] and 0.2 < np.mean(predicted < observed) < 0.8
    assert bayesgm.cross_validate(wafers_and_sizes, refit=False).gm_coverage > 0.9


@pytest.mark.parametrize("name", ["example_fit", "wafers_and_sizes"])
def test_leaving_out_is_dense_conditioning(name, request):
    fit = request.getfixturevalue(name)
    chip, covariance = fit.tree.owners("chip", "device"), dense_covariance(fit, 7)
    gap, count = (fit.details.estimate - fit.placed - fit.priors.mean(fit.reported.law)).ravel(), len(chip)

    def log_density(devices):
        rows = np.repeat(devices, 4)
        factor = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance[np.ix_(rows, rows)]))
        return stats.multivariate_normal(cov=factor).logpdf(gap[rows])

    whole = log_density(np.ones(count, bool))
    of_chips, of_devices = (
        leave_out(fit, fit.details.errors, np.array([7]), level).log_density[:, 0]
        for level in ("chip", "device")
    )
    assert of_chips == pytest.approx([whole - log_density(chip != c) for c in set(chip)], abs=1e-3)
    assert of_devices == pytest.approx(
        [whole - log_density(np.arange(count) != d) for d in range(count)], abs=1e-3
    )
