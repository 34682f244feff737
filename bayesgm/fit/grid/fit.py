"""The thesis's grid search for one sweep: six optima of the modified ACM model, found exactly."""

from typing import Unpack

import numpy as np

from ...data.conditions import Conditions
from ...data.read_options import ReadingKeywords
from ...data.reading.read import sweep_from
from ...data.screening.repeats import Average
from ...data.screening.screen import ScreenedSweep, SetAside, check_screening, screen
from ...data.sweep import Sweep
from ...laws.modified_acm import GM_NAMES, GM_PARAMETERS, ORIGINAL_M
from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.remarks import Kind, Remark
from ..verdicts import MissingRegion, junction_flags, missing_region, saturation_flags
from .axes import SIZE, AxisOption, axes_from_data, check_size, given_axis
from .cost import GridAxes, GridPoints, cost_index
from .points import measured_points
from .published import published_i_norm, published_points, published_v_norm
from .result import GridFit, Optimum, optima

# The mean g_m error of every fit in the thesis is below this.
_POOR_FIT = 0.1


def fit_grid(
    sweep: Sweep | StrPath,
    *,
    as_published: bool = False,
    weak_below: float | None = None,
    v_norm: AxisOption | None = None,
    i_norm: AxisOption | None = None,
    m: AxisOption | None = None,
    size: int = SIZE,
    refine: bool = False,
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    **reading: Unpack[ReadingKeywords],
) -> GridFit:
    """Find the (V_norm, I_norm, m) of least g_m error, V error and their mean, under l∞ and under l1.

    Each is the candidate that brute force over the whole grid would pick.

    Parameters
    ----------
    sweep
        A `Sweep`, or the file to read one from.
    as_published
        Follow the thesis's program, with its axes and without screening. Otherwise the sweep is screened
        and the axes come from the data.
    weak_below
        With `as_published`: the magnitude of V_GS, in volts, below which the device is in weak inversion.
    v_norm, i_norm, m
        An axis of your own, as ``(low, high)`` or ``(low, high, count)``. Equal ends fix the parameter.
        Steps are even, but those of I_norm are even in its logarithm unless `as_published`.
    size
        The number of values on each axis that has no count of its own.
    refine
        Go on from each optimum to the continuous one, within any axis of your own.
    i_min, i_max
        The currents to fit between, in amperes.
    average
        How repeated samples of a point are combined.
    **reading
        The options of `read_sweep`, for a file.

    Returns
    -------
    GridFit
        The six optima by cost, in volts and amperes.

    Raises
    ------
    InputError
        Where an option is wrong, or the sweep holds no transfer curve that can be fitted.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family(chips=1, devices=1)
    >>> sweep = bayesgm.Sweep(table["V_GS (V)"], table["I_D (A)"], simulated=True)
    >>> round(bayesgm.fit_grid(sweep).fits["gm_l1"].m, 1)
    0.6
    """
    sweep = sweep_from(sweep, reading)
    check_screening(i_min, i_max, average)
    size = check_size(size)
    given = {
        name: given_axis(name, option, size, geometric=name == "i_norm" and not as_published)
        for name, option in zip(GM_NAMES, (v_norm, i_norm, m), strict=True)
        if option is not None
    }
    set_aside: tuple[SetAside, ...] = ()
    if as_published:
        points, whole, flags = published_points(sweep, i_min, i_max, average)
        derived = {"m": np.linspace(ORIGINAL_M, 1, size)}
        for name, ends in (("i_norm", published_i_norm), ("v_norm", published_v_norm)):
            if name in given:
                continue
            if weak_below is None:
                raise InputError(
                    "The published axes need --weak-below: the magnitude of V_GS below which the device is "
                    "in weak inversion, such as 0.5 V for an ALD1106."
                )
            derived[name] = np.linspace(*ends(sweep.source, whole, weak_below), size)
        axes = GridAxes(**derived | given)
    else:
        if weak_below is not None:
            raise InputError(
                "--weak-below only sets the published axes. Add --as-published, or leave it out."
            )
        screened = screen(sweep, i_min=i_min, i_max=i_max, average=average)
        points, flags = measured_points(screened)
        flags, set_aside = [*screened.flags, *flags], screened.set_aside
        axes = axes_from_data(points, size, given)

    fits = optima(points, axes, refine=refine, held=tuple(given))
    doubts = _doubts(points, fits["gm_l1"], axes, sweep.conditions)
    if not as_published:
        doubts += saturation_flags(screened.v, screened.i, fits["gm_l1"].i_norm, sweep.conditions)
    if (scatter := fits["gm_l1"].gm_error_mean) > _POOR_FIT and not doubts:
        # The thesis's program never merges points, so a noisy g_m is to be expected of it.
        text = f"noisy g_m: it scatters by {scatter:.0%}; try --method mle"
        (flags if as_published else doubts).append(Remark(text, Kind.POOR_FIT))
    flags += [*_edges(fits, refine), *doubts]
    return GridFit(
        source=sweep.source,
        simulated=sweep.simulated,
        fits=fits,
        axes=axes,
        points=points,
        as_published=as_published,
        refined=refine,
        trusted=all(doubt.kind is Kind.IMPLAUSIBLE for doubt in doubts),
        set_aside=set_aside,
        flags=tuple(flags),
    )


def grid_optimum(screened: ScreenedSweep, cost: str = "gm_l1", *, refine: bool = False) -> Optimum:
    """One of `fit_grid`'s optima, for a sweep that is already screened."""
    cost_index(cost)
    points = measured_points(screened)[0]
    return optima(points, axes_from_data(points, SIZE, {}), refine=refine, held=(), costs=(cost,))[cost]


def _edges(fits: dict[str, Optimum], refine: bool) -> list[Remark]:
    flags = []
    for name, parameter in GM_PARAMETERS.items():
        if costs := [cost for cost, fit in fits.items() if name in fit.on_edge]:
            where = f"on {'or beyond ' if refine else ''}the edge of the {parameter.label} axis"
            remedy = f"look for spikes in g_m, or widen the axis with --{name.replace('_', '-')}"
            flags.append(Remark(f"{where}: {', '.join(costs)}; {remedy}", Kind.AT_BOUND))
    return flags


def _doubts(points: GridPoints, fit: Optimum, axes: GridAxes, conditions: Conditions) -> list[Remark]:
    """Why the optima are not to be trusted, judged from the steadiest of them."""
    doubts = []
    cause = missing_region((points.i.min(), points.i.max()), fit.i_norm, fit.m)
    if cause is MissingRegion.STRONG:
        doubts.append(Remark(f"not identified: I_norm and m, because {cause.value}", Kind.NOT_IDENTIFIED))
    elif cause and len(axes.v_norm) > 1 and len(axes.i_norm) > 1:
        text = f"not identified: V_norm and I_norm, because {cause.value}"
        doubts.append(Remark(text, Kind.NOT_IDENTIFIED))
    errors = points.errors(fit.v_norm, fit.i_norm, fit.m)[0]
    misfit = np.mean([abs(np.median(part)) for part in np.array_split(errors, min(len(errors), 8))])
    if misfit > _POOR_FIT:
        text = f"poor fit: the model misses g_m by {misfit:.0%}; check the axes and the current window"
        doubts.append(Remark(text, Kind.POOR_FIT))
    v_norm = fit.v_norm if cause is None and len(axes.v_norm) > 1 else None
    return doubts + junction_flags(v_norm, fit.m if len(axes.m) > 1 else None, conditions)
