"""The family's reduced data as an ordinary PyMC model, to read, sample and extend."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ...linalg import root
from ...models.parameters import CORRELATIONS, PARAMETERS, SIZE, V_REF
from ..posterior import PAIR_AXIS, PARAMETER_AXIS, SUFFIX, spread_name
from ..pymc_stack import library
from ..result import FamilyFit
from ..sampler.inputs import partial_shapes
from ..tree import CHIP, DEVICE
from .reduced import chip_numbers, reduced_errors


def pymc_model(fit: FamilyFit, shift: Callable[[], Any] | None) -> Any:
    """The model that `FamilyFit.to_pymc` describes."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    errors, priors, chip = reduced_errors(fit, "to_pymc"), fit.priors, chip_numbers(fit)
    observed, labels = fit.details.estimate, [device.label for device in fit.devices if device.used]
    coordinates = {
        "chip": list(fit.chips),
        "device": labels,
        "parameter": PARAMETER_AXIS,
        "pair": PAIR_AXIS,
        "device_parameter": [f"{label}:{name}" for label in labels for name in PARAMETER_AXIS],
    }
    on_chip, everywhere = np.eye(len(fit.chips))[chip], np.ones((len(chip), len(chip)))
    by_chip = np.kron(on_chip, np.eye(SIZE))
    error = (
        scipy.linalg.block_diag(*errors.device) + by_chip @ scipy.linalg.block_diag(*errors.chip) @ by_chip.T
    )
    error += np.kron(everywhere, errors.family)
    centre_sd = np.array(priors.centre_sd)

    with pm.Model(coords=coordinates) as model:
        levels = (CHIP, DEVICE) if fit.has_siblings else (CHIP,)
        roots = {level: _spread(spread_name(level, levels), priors.spreads(level), fit) for level in levels}
        chip_root, device_root = roots[CHIP], roots.get(DEVICE, pt.zeros((SIZE, SIZE)))
        between, within = chip_root @ chip_root.T, device_root @ device_root.T
        extra = pt.zeros(observed.shape) + (shift() if shift else 0)

        # Sampling each effect against precise data fails, so the effects are integrated out of the likelihood.
        covariance = (
            np.kron(everywhere, np.diag(centre_sd**2))
            + pt.linalg.kron(on_chip @ on_chip.T, between)
            + pt.linalg.kron(np.eye(len(chip)), within)
            + scipy.linalg.block_diag(*errors.excess)
            + error
        )
        mean = (priors.centre + extra).ravel()
        pm.MvNormal("estimate", mu=mean, cov=covariance, observed=observed.ravel(), dims="device_parameter")

        # Matheron's rule recovers them: draw each from its prior, and move it by its share of the gap to the data.
        def normal(name: str, *dims: str) -> Any:
            return pm.Normal(f"z_{name}", dims=(*dims, "parameter"))

        centre = centre_sd * normal("centre")
        chips = normal("chip", "chip") @ chip_root.T
        devices = normal("device", "device") @ device_root.T + _each(
            root(errors.excess), normal("stray", "device")
        )
        implied = (centre + chips[chip] + devices).ravel() + root(error) @ normal("error", "device").ravel()
        pull = pt.linalg.solve(covariance, observed.ravel() - mean - implied, assume_a="pos").reshape(
            observed.shape
        )
        offset = priors.voltmeter_offset * pm.Normal("z_voltmeter") * np.eye(SIZE)[V_REF]
        centre += priors.centre + centre_sd**2 * pull.sum(axis=0) + offset
        chips += centre + on_chip.T @ pull @ between
        devices += chips[chip] + pull @ within + _each(errors.excess, pull) + extra
        new = centre + chip_root @ normal("new_chip") + device_root @ normal("new_device")
        for quantity, values in {"centre": centre, "new": new, "chip": chips, "device": devices}.items():
            for k, parameter in enumerate(PARAMETERS):
                value = pt.exp(values[..., k]) if parameter.logarithmic else values[..., k]
                pm.Deterministic(
                    parameter.name + SUFFIX[quantity], value, dims=quantity if value.ndim else None
                )
    return model


def _each(matrices: Any, vectors: Any) -> Any:
    return (vectors[:, None, :] * matrices).sum(axis=-1)


def _spread(name: str, means: tuple[float, ...], fit: FamilyFit) -> Any:
    """Add one level's SDs and correlations to the model, and give a root of its covariance."""
    pm, pt = library("pymc"), library("pytensor.tensor")
    shape, of_partials = fit.priors.sd_shape, partial_shapes(fit.priors.correlation)
    sd = pm.Gamma(f"sd_{name}", alpha=shape, beta=shape / np.array(means), dims="parameter")
    partial = 2 * pm.Beta(f"partial_{name}", alpha=of_partials, beta=of_partials, shape=CORRELATIONS) - 1
    below = pt.set_subtensor(pt.zeros((SIZE, SIZE))[np.tril_indices(SIZE, -1)], partial)
    # Each entry takes its share of what the entries to its left have left of a unit row.
    factor = (below + np.eye(SIZE)) * pt.exp(pt.log1p(-(below**2)) @ np.triu(np.ones((SIZE, SIZE)), 1) / 2)
    unit = pt.linalg.inv(factor).T
    unit /= pt.sqrt((unit**2).sum(axis=1, keepdims=True))
    pm.Deterministic(f"correlation_{name}", (unit @ unit.T)[np.triu_indices(SIZE, 1)], dims="pair")
    return sd[:, None] * unit
