"""A plan for ``acquire`` that measures further devices as a fitted family's were measured."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...family.population import centre_curves
from ...family.records import usual_polarity
from ...laws.law import I_NORM
from ...support.arrays import Array
from ...support.disk.files import SIGNATURE, StrPath, first_bytes, replace_file, require_replaceable
from ...support.disk.stored_formats import PLAN_FILE
from ...support.errors import InputError
from ..result import FamilyFit

# Weak, moderate and strong inversion, as multiples of I_norm.
_INVERSIONS = np.array([0.03, 1.0, 100.0])
_PER_DECADE, _OUTPUT_STEPS = 12, 50
_SAMPLES = {False: 10, True: 40}  # by whether noise matters
_LEAST_FORCED = 1e-9
# The instruments clamp a little above the limit that is set.
_HEADROOM = 1.1
_FIRST_LINE = f"# {SIGNATURE} advise."


def gain_currents(fit: FamilyFit) -> Array:
    """Those of three output curves that give the gain at all currents."""
    return np.clip(math.exp(fit.typical[I_NORM]) * _INVERSIONS, *fit.window)


def write_plan(fit: FamilyFit, path: StrPath, noisy: Sequence[float], campaign: str | None) -> None:
    """Its voltages and currents stay within those that the family's own sweeps had."""
    if Path(path).suffix.lower() != ".toml":
        raise InputError(
            f"{path}: acquire knows a plan by its ending. Give --plan a name that ends in .toml."
        )
    require_replaceable(path, lambda old: first_bytes(old).startswith(_FIRST_LINE.encode()))
    points = [sweep.points for sweep in fit.sweeps if sweep.points]
    (low, high), volts = fit.window, max(float(each.v.max()) for each in points)
    lines = [
        *["# The fit is of simulated data."] * fit.simulated,
        *([f"# The advice is {campaign}."] if campaign else []),
        "# The limits are what the earlier sweeps reached. Check them against your part's ratings.",
        f"format = {PLAN_FILE.version}",
        f'polarity = "{"n" if usual_polarity(points) > 0 else "p"}"',
        f"max_current = {_HEADROOM * high:.3g}",
        f"max_voltage = {_HEADROOM * max(volts, fit.v_ds or 0):.3g}",
    ]
    if fit.v_ds is None:
        lines += [
            f"compliance = {volts:.3g}",
            f"samples = {_SAMPLES[bool(noisy)]}",
            f"samples_below = {3 * max(noisy, default=100 * low):.2g}",
            f"currents = [{{ from = {max(low, _LEAST_FORCED):.3g}, to = {high:.3g}, per_decade = {_PER_DECADE} }}]",
        ]
    else:
        typical = centre_curves(fit, 200)
        # A decade further down shows the meter's offset, and serves devices with a lower threshold.
        currents = np.geomspace(low / 10, high, round(_PER_DECADE * math.log10(10 * high / low)))
        gates, steps = (
            np.median(typical.v_gs(own), axis=0).clip(max=volts) for own in (currents, gain_currents(fit))
        )
        lines += [
            f"compliance = {high:.3g}",
            f"samples = {_SAMPLES[bool(noisy)] // 10}",
            *("", "[[curves]]", f"v_gs = {np.unique(gates.round(3)).tolist()}", f"v_ds = {fit.v_ds:.4g}"),
            *("", "[[curves]]", f"v_gs = {np.unique(steps.round(3)).tolist()}"),
            f"v_ds = {{ from = 0, to = {fit.v_ds:.4g}, step = {fit.v_ds / _OUTPUT_STEPS:.4g} }}",
        ]
    replace_file(path, "\n".join([_FIRST_LINE, *lines, ""]))
