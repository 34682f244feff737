"""Do the shortcuts agree with sampling the full likelihood? Everything here is simulated.

    python studies/full_likelihood.py

A small family with a series resistance and different top currents is fitted twice. The full model evaluates
every point's voltage exactly, and samples every device, every misfit coefficient, the misfit's sizes, the
current offsets, and the bench's noise of current and of g_m.
Only the misfit's basis and the priors come from bayesgm.
"""

from dataclasses import replace

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from common import print_table
from scipy.linalg import eigh
from truth import long_table

import bayesgm
from bayesgm.data.simulate import PARTS, draw_devices
from bayesgm.family.posterior import model_values
from bayesgm.family.sampler.diagnostics import r_hat_and_ess
from bayesgm.fit.mle.misfit_basis import PHYSICAL
from bayesgm.models.parameters import NAMES

CHIPS, EACH, POINTS = 4, 3, 40
NODES, WEIGHTS = np.polynomial.legendre.leggauss(2)


def simulate(rng):
    part = replace(PARTS["ald1106"], sd=(0.08, 0.3, 0.025))
    sweeps = {}
    for n, (key, device) in enumerate(draw_devices(part, [EACH] * CHIPS, rng).items()):
        current = np.geomspace(1e-8, 3e-3 if n % 4 else 3e-4, POINTS)
        flowing = current * np.exp(0.01 * rng.standard_normal(POINTS))
        real = replace(device, resistance=150)
        wander = np.diff(real.voltage(current)) * 0.01 * rng.standard_normal(POINTS - 1)
        sweeps[key] = current, real.voltage(flowing) + np.append(0, np.cumsum(wander))
    return sweeps


def correlated(name, means, priors):
    """A covariance with gamma SDs and an LKJ correlation, from PyMC's own distribution."""
    sd_prior = pm.Gamma.dist(priors.sd_shape, priors.sd_shape / np.array(means))
    root, _, sd = pm.LKJCholeskyCov(name, n=4, eta=priors.correlation, sd_dist=sd_prior, store_in_trace=False)
    pm.Deterministic(f"sd_{name}", sd)
    return root @ root.T


def noise_axes(x, voltage, anchor):
    """Axes along which both the white noise and the random walk are independent, and the walk's variances."""
    # Noise scales with the slope's smooth form, which the data fix to a few percent.
    slope = np.exp(np.polyval(np.polyfit(x, np.log(np.gradient(voltage, x)), 4), x))
    k = np.arange(POINTS)
    passes = ((k[:, None] >= k) & (k > anchor)) | ((k[:, None] <= k) & (k < anchor))
    variances, axes = eigh((passes * slope**2 * np.gradient(x)) @ passes.T, np.diag(slope**2))
    return axes.T, np.maximum(variances, 0)


def full_model(sweeps, fit):
    priors, basis, count = fit.priors, fit.details.basis, CHIPS * EACH
    current, voltage = (np.array(column) for column in zip(*sweeps.values(), strict=True))
    chip, size = np.arange(count) // EACH, basis.weights.shape[1]
    # Each step between neighbouring points is integrated by Gauss's rule, and V_ref is reached by one more step.
    x = np.log(current)
    near = np.argmin(np.abs(x - np.log(fit.i_ref)), axis=1)
    low = np.column_stack([x[:, :-1], np.full(count, np.log(fit.i_ref))])
    high = np.column_stack([x[:, 1:], x[np.arange(count), near]])
    at = np.exp(low[..., None] + (high - low)[..., None] * (NODES + 1) / 2).reshape(count, -1)
    summing = np.tril(np.ones((POINTS, POINTS)), -1)
    summing = np.array([summing - summing[k] + (np.arange(POINTS) == POINTS - 1) for k in near])
    summing = (summing[..., None] * ((high - low)[:, None, :, None] * WEIGHTS / 2)).reshape(count, POINTS, -1)
    shapes = np.array([basis(row) for row in at])

    with pm.Model() as model:
        centre = pm.Normal("centre", priors.centre, priors.centre_sd)
        between, within = (
            correlated("chip", priors.chip_sd, priors),
            correlated("device", priors.device_sd, priors),
        )
        same_chip = (chip[:, None] == chip).astype(float)
        theta = pm.Flat("theta", shape=(count, 4), initval=fit.details.estimate)
        covariance = pt.linalg.kron(same_chip, between) + pt.linalg.kron(np.eye(count), within)
        pm.Potential(
            "hierarchy", pm.logp(pm.MvNormal.dist(np.zeros(4 * count), covariance), (theta - centre).ravel())
        )

        sizes = pm.Gamma("sizes", 0.5, 0.5 / 0.02, shape=3)
        misfit = (
            basis.shape(PHYSICAL) @ pm.Normal("family_misfit", 0, sizes[0], shape=size)
            + sizes[1] * pm.Normal("chip_misfit", shape=(CHIPS, size))[chip]
            + sizes[2] * pm.Normal("device_misfit", shape=(count, size))
        )

        def slope(i):
            return pt.exp(theta[:, :1]) * (1 + (1 + i * pt.exp(-theta[:, 1:2])) ** theta[:, 2:3]) / 2

        integrand = slope(at) * pt.exp(-(shapes * misfit[:, None, :]).sum(axis=2))
        offset = pm.Normal("offset", 0, 0.5, shape=(count, 1)) * current[:, :1]
        mean = (
            theta[:, 3:] + (summing * integrand[:, None, :]).sum(axis=2) - slope(current) * offset / current
        )
        noise, gm_noise = (pm.LogNormal(name, np.log(0.01), 1.5) for name in ("noise", "gm_noise"))
        rotations, walks = zip(*map(noise_axes, x, voltage, near), strict=True)
        rotated = (np.array(rotations) * (voltage - mean)[:, None, :]).sum(axis=2)
        sd = pt.sqrt(noise**2 + gm_noise**2 * np.array(walks))
        pm.Potential("points", pm.logp(pm.Normal.dist(0, sd), rotated))
    return model


def main():
    sweeps = simulate(np.random.default_rng(5))
    fit = bayesgm.fit_family(long_table(sweeps), seed=1, priors=bayesgm.Priors(voltmeter_offset=0))
    compiled = nutpie.compile_pymc_model(full_model(sweeps, fit), jitter_rvs=set())
    low_rank = (
        {"adaptation": "low_rank"} if az.__version__[0] != "0" else {"low_rank_modified_mass_matrix": True}
    )
    trace = nutpie.sample(
        compiled, draws=5000, tune=1000, chains=2, seed=1, target_accept=0.95, progress_bar=False, **low_rank
    )
    full = trace["posterior"]
    pairs = {
        "Centre": (model_values(fit.posterior, "centre"), full["centre"].values),
        "Chip SD": (fit.posterior["sd_chip"].values, full["sd_chip"].values),
        "Device SD": (fit.posterior["sd_device"].values, full["sd_device"].values),
        "Devices": (model_values(fit.posterior, "device"), full["theta"].values),
    }
    rows = []
    for label, (ours, theirs) in pairs.items():
        r_hat, ess = np.array(
            [r_hat_and_ess(draws) for draws in theirs.reshape(*theirs.shape[:2], -1).transpose(2, 0, 1)]
        ).T
        members = CHIPS * EACH if label == "Devices" else 1
        ours, theirs = (
            np.quantile(d.reshape(-1, members, 4), [0.025, 0.5, 0.975], axis=0) for d in (ours, theirs)
        )
        width = theirs[2] - theirs[0]
        shift, ratio = np.abs(ours[1] - theirs[1]) / width, (ours[2] - ours[0]) / width
        rms = np.sqrt(np.mean(shift**2, axis=0))
        rows.append(
            [
                label,
                *(f"{rms[k]:.2f} ({shift[:, k].max():.2f}), {np.median(ratio[:, k]):.2f}" for k in range(4)),
                f"{r_hat.max():.2f}, {ess.min():.0f}",
            ]
        )
    print("Rms (largest) shift of a median, in the full model's interval widths, and the ratio of widths:")
    print_table(["", *NAMES, "Its R-hat and ESS"], rows)
    print(f"The full model diverged {int(trace['sample_stats']['diverging'].sum())} times.")


if __name__ == "__main__":
    main()
