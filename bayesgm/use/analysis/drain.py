"""The drain's effect as the report shows it: the curves against their model, and new devices' g_ds and gain."""

from collections.abc import Sequence

import numpy as np

from ...family.drain.curves import DrainCurve
from ...family.population import device_named, new_devices, operating_curves
from ...family.posterior import FamilyPosterior
from ...support.arrays import Array
from ...support.errors import InputError


def curve_error(curve: DrainCurve) -> Array:
    """ln(measured / model) of the current. The model of an output curve has that curve's own level."""
    return np.log(curve.i / curve.modelled)


def rms_error(curves: Sequence[DrainCurve]) -> float:
    return float(np.sqrt(np.mean(np.concatenate([curve_error(curve) for curve in curves]) ** 2)))


def output_sets(fit: FamilyPosterior, device: str | None = None) -> list[list[DrainCurve]]:
    """Each device's output curves at each condition, by V_GS. The set nearest the reference is first."""
    record = None if device is None else device_named(fit, device)
    sets: dict[object, list[DrainCurve]] = {}
    for curve in fit.drain_curves:
        if curve.is_output and (not record or (curve.chip, curve.device) == (record.chip, record.device)):
            sets.setdefault((curve.chip, curve.device, curve.conditions), []).append(curve)
    if not sets:
        raise InputError(
            f"{device or fit.name} has no output curve in use. Measure I_D against V_DS at a few gate voltages."
        )
    reference = fit.design.reference

    def distance(curves: list[DrainCurve]) -> tuple[float, ...]:
        own = curves[0].conditions
        sides = zip(own.geometry, reference.geometry, strict=True)
        return sum(abs(np.log((a or 1) / (b or 1))) for a, b in sides), *fit.design.distance(own)

    return [sorted(own, key=lambda curve: curve.v_gs.mean()) for own in sorted(sets.values(), key=distance)]


def round_currents(window: tuple[float, float], most: int = 10) -> Array:
    """Powers of ten at even steps within a window, or its middle if it holds none."""
    low, high = np.log10(window)
    powers = np.arange(np.floor(high), low, -np.ceil((high - low) / most))[::-1]
    return np.array([float(f"1e{power:.0f}") for power in powers] or [10 ** ((low + high) / 2)])


def operating_draws(
    fit: FamilyPosterior, currents: Array, count: int, v_ds: float | None = None
) -> dict[str, Array]:
    """`v_gs`, `gds`, `gain` and `v_dsat` of new devices, with a column for each current.

    With one chip, the devices are on it. A current that needs a gate voltage beyond the window gives NaN.
    """
    chip = fit.chips[0] if len(fit.chips) == 1 else None
    rng, span = np.random.default_rng(0), (currents.min(), currents.max())
    curves = operating_curves(fit, new_devices(fit, count, rng, chip), span, v_ds, chip=chip, rng=rng)
    saturated = np.median(curves.value("saturated", currents), axis=0)
    beyond = (saturated > fit.window[1]) & ~np.isclose(saturated, currents, atol=0)
    found = {"v_gs": curves.v_gs(currents), "gds": curves.gds(currents)}
    found |= {"gain": curves.gm(currents) / found["gds"], "v_dsat": curves.value("v_dsat", currents)}
    return {name: np.where(beyond, np.nan, draws) for name, draws in found.items()}
