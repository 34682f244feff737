"""How well an EKV fit follows its rows, and which rows show only the meter."""

import numpy as np

from ...data.layouts.bias_table import BiasTable
from ...support.arrays import Array, Mask
from ...support.remarks import Kind, Remark
from ...support.units import format_quantity
from .channels import Channels

# A reading this far below the largest may be the meter's floor or leakage.
FAINT = 1e-4

# Volts. A V_DS that was set to zero can read as much on a meter's 20 V range.
_NO_V_DS = 2.5e-3
# The meter's offset may be 2 % of a current that is this many times as large.
_OFFSET_CLEARANCE = 50


def median_errors(data: Channels, model: Array) -> dict[str, float]:
    """Each channel's median relative error, over the readings that are not faint."""
    errors = {}
    for name, channel in data.by_name.items():
        size = np.abs(channel.readings)
        errors[name] = float(np.median(channel.relative_errors(model)[size > FAINT * np.nanmax(size)]))
    return errors


def sensitivities(fitted: Array, by_log: Array, floor: Mask, *, absolute: bool) -> Array:
    """The root mean square of d ln I_D / d ln(parameter), with rows weighted as the fit weights them."""
    rows = floor if floor.all() else ~floor
    size = np.sqrt(np.mean(fitted[rows] ** 2)) if absolute else np.abs(fitted[rows, None])
    return np.sqrt(np.mean((by_log[rows] / np.maximum(size, 1e-300)) ** 2, axis=0))


def clear_of_the_meter(rows: BiasTable) -> Mask:
    """The rows whose relative error is not ruled by the meter's offsets. All, where those are not stated."""
    clear = np.abs(rows.current) >= _OFFSET_CLEARANCE * rows.meter_offset
    return (clear & (np.abs(rows.bias[:, 1]) >= _NO_V_DS)) | (not rows.meter_offset)


def floor_rows(bias: Array, current: Array, fitted: Array) -> Mask:
    """Rows with no V_DS, and faint rows that run against V_DS or lie far above the model."""
    size = np.abs(current)
    outlier = (current * bias[:, 1] <= 0) | (np.abs(fitted) < 0.1 * size)
    return (np.abs(bias[:, 1]) < _NO_V_DS) | (outlier & (size < FAINT * size.max()))


def floor_warning(bias: Array, current: Array, floor: Mask, residuals: Array) -> list[Remark]:
    """A warning with its remedy, if the floor's rows give most of the sum of squares."""
    squares = residuals**2
    if not squares[floor].sum() > 0.5 * squares.sum():
        return []
    biased, least, options = np.abs(bias[:, 1]) >= _NO_V_DS, 0.0, []
    if (floor & biased).any():
        least = 10 ** np.ceil(np.log10(max(5 * np.quantile(np.abs(current[floor & biased]), 0.9), 1e-15)))
        options.append(f"--i-min {format_quantity(least, 'A').replace(' ', '').replace('µ', 'u')}")
    if (bias[:, 1] >= _NO_V_DS).any() and (np.abs(current[~biased]) >= least).any():
        options.append(f"--v-ds-range {bias[bias[:, 1] >= _NO_V_DS, 1].min():.4g} {bias[:, 1].max():.4g}")
    remedy = f"Leave them out with {' '.join(options)}." if options else "Measure at a V_DS above 0."
    share = squares[floor].sum() / squares.sum()
    text = f"Noise-floor rows dominate: {floor.sum()} of {len(floor)} rows give {share:.0%} of the sum of squares."
    return [Remark(f"{text} {remedy}", Kind.POOR_FIT)]
