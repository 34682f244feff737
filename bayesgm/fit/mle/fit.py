"""The maximum-likelihood fit of the modified ACM model to one sweep."""

from __future__ import annotations

import math
from typing import Unpack

import numpy as np

from ...data.read_options import ReadingKeywords
from ...data.reading.read import sweep_from
from ...data.screening.repeats import Average
from ...data.screening.screen import ScreenedSweep, UnusableSweep, screen
from ...data.sweep import Sweep
from ...laws.law import I_NORM, V_NORM
from ...laws.modified_acm import GM_NAMES, LAW, M
from ...observe.lone_sweep import lone_sweep
from ...observe.maximise import LoneProblem, Solution
from ...observe.meter import Role
from ...observe.misfit_basis import PHYSICAL, MisfitBasis
from ...observe.noise import ABSOLUTE, ALL_SOURCES, NOISE_NAMES, RELATIVE, SOURCES, noise_limits
from ...observe.tabulated_curve import LogCurrentGrid
from ...observe.transfer import TransferCurve, through_points
from ...support.arrays import Array
from ...support.disk.files import StrPath
from ...support.errors import InputError
from ...support.remarks import Kind, Remark, of_kind
from ...support.results import Estimate
from ...support.units import format_quantity
from ..verdicts import MissingRegion, junction_flags, missing_region, saturation_flags
from .result import FittedCurve, MleFit, Weighting
from .start import rough_gm_parameters, rough_noise

_CLOSELY = 0.02  # as a share of V_norm
_ROUND_CURRENTS = [
    np.array([float(f"{digit}e{power}") for digit in leading for power in range(-18, 6)])
    for leading in ([1], [1, 2, 5], range(1, 10))
]
_SOURCES = {
    "covariance": ALL_SOURCES,
    "relative": np.arange(SOURCES) == RELATIVE,
    "absolute": np.arange(SOURCES) == ABSOLUTE,
}


def fit_mle(
    sweep: Sweep | StrPath,
    *,
    weighting: Weighting = "covariance",
    i_min: float | None = None,
    i_max: float | None = None,
    average: Average = "median",
    **reading: Unpack[ReadingKeywords],
) -> MleFit:
    """Fit (V_norm, I_norm, m) to one sweep by maximum likelihood.

    Parameters
    ----------
    sweep
        A `Sweep`, or the file to read one from.
    weighting
        ``covariance`` weights current and g_m residuals by their estimated covariance, which includes a
        smooth misfit of the model. ``relative`` and ``absolute``
        fit the current alone, with independent errors of that kind.
    i_min, i_max
        The currents to fit between, in amperes.
    average
        How repeated samples of a point are combined.
    **reading
        The options of `read_sweep`, for a file.

    Returns
    -------
    MleFit
        The parameters with 95 % intervals. Check `trusted` and `flags`.

    Raises
    ------
    InputError
        Where an option is wrong, or the sweep holds no transfer curve that can be fitted.

    Examples
    --------
    >>> import bayesgm
    >>> table = bayesgm.simulate_family(chips=1, devices=1)
    >>> sweep = bayesgm.Sweep(table["V_GS (V)"], table["I_D (A)"], simulated=True)
    >>> fit = bayesgm.fit_mle(sweep, i_max=5e-3)
    >>> fit.trusted, round(fit.m.median, 2)
    (True, 0.58)
    """
    sweep = sweep_from(sweep, reading)
    return fit_points(screen(sweep, i_min=i_min, i_max=i_max, average=average), weighting)


def fit_points(points: ScreenedSweep, weighting: Weighting = "covariance") -> MleFit:
    """Fit a sweep that is already screened."""
    if weighting not in _SOURCES:
        raise InputError(f"weighting is {weighting!r}. Use one of {', '.join(_SOURCES)}.")
    try:
        with np.errstate(over="raise", invalid="raise"):
            sweep, problem, solution, i_ref, basis = _maximum(points, weighting)
            covariance = problem.covariance(solution)
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        reason = "the model cannot follow this curve at all. Check the part, its wiring and the columns read."
        raise UnusableSweep(points.source, reason) from error

    core, sd = solution.vector, np.sqrt(np.diag(covariance))
    on_edge = (core[: LAW.size] <= problem.bounds[:, 0]) | (core[: LAW.size] >= problem.bounds[:, 1])
    vague, verdicts = _identification(points, core, sd)
    misfit = basis.sd_over_window(core[LAW.size : sweep.grid.size]) if basis else None
    if misfit and misfit > 0.15:
        verdicts.append(
            Remark(
                f"poor fit: the model misses g_m by {misfit:.0%} rms; try a narrower current window",
                Kind.POOR_FIT,
            )
        )
    # Only a V_norm that lies below kT/q beyond doubt, or is known closely, says anything.
    sure = core[V_NORM] + max(2 * sd[V_NORM] - _CLOSELY, 0)
    verdicts += junction_flags(None if V_NORM in vague else float(np.exp(sure)), core[M], points.conditions)
    flags = [*points.flags, *verdicts, *_doubts(sweep, solution, weighting)]
    if not of_kind(flags, Kind.LEAVES_SATURATION):
        flags += saturation_flags(points.v, points.i, np.exp(core[I_NORM]), points.conditions)
    flags += [
        Remark(f"at a bound: {LAW.parameters[k].label} is at the edge of its search range", Kind.AT_BOUND)
        for k in np.flatnonzero(on_edge)
    ]
    v_norm, i_norm, m, v_ref = (
        Estimate.from_normal(core[k], sd[k], log=LAW.parameters[k].logarithmic) for k in range(LAW.size)
    )
    return MleFit(
        v_norm=v_norm,
        i_norm=i_norm,
        m=m,
        v_ref=v_ref,
        i_ref=i_ref,
        weighting=weighting,
        converged=solution.converged,
        at_bound=tuple(GM_NAMES[k] for k in np.flatnonzero(on_edge)),
        not_identified=tuple(GM_NAMES[k] for k in vague),
        noise=dict(zip(NOISE_NAMES, solution.noise.tolist(), strict=True)),
        misfit=misfit,
        current_offset=float(core[sweep.meter.index(Role.OFFSET)] * sweep.meter.current_unit),
        flags=tuple(flags),
        points=points,
        curve=FittedCurve(basis, core[LAW.size : sweep.grid.size], covariance),
    )


def _maximum(
    points: ScreenedSweep, weighting: Weighting
) -> tuple[TransferCurve, LoneProblem, Solution, float, MisfitBasis | None]:
    rough, sources = rough_gm_parameters(points), _SOURCES[weighting]
    i_ref, noise = round_reference(np.exp(rough[I_NORM]), points.window), rough_noise(points) * sources
    if weighting == "absolute":
        noise[ABSOLUTE] = 1e-3 * points.i.max()
    core, solution, has_misfit = through_points(LAW, points, rough, i_ref), None, weighting == "covariance"
    # The misfit is defined against the fitted model, so its basis is made again once that is known.
    for _ in range(1 + has_misfit):
        basis = MisfitBasis.build(LAW, points.window, core, PHYSICAL) if has_misfit else None
        sweep, problem = lone_sweep(points, LogCurrentGrid.over(LAW, points.window, i_ref, basis))
        solution = problem.maximise(solution or problem.start(core, noise), noise_limits(points, sources))
        core = solution.vector
    assert solution is not None
    return sweep, problem, solution, i_ref, basis


def round_reference(i_norm: float, window: tuple[float, float]) -> float:
    """A round current near `i_norm` and inside the window: a power of ten where one fits."""
    for currents in _ROUND_CURRENTS:
        inside = currents[(currents >= window[0]) & (currents <= window[1])]
        if len(inside):
            return float(inside[np.argmin(np.abs(np.log(inside / i_norm)))])
    return window[0]


def _identification(points: ScreenedSweep, core: Array, sd: Array) -> tuple[list[int], list[Remark]]:
    """Which parameters the sweep leaves open, and why."""
    vague = set(np.flatnonzero(sd[: LAW.size] > LAW.each("vague_sd")).tolist())
    missing = missing_region(points.window, np.exp(core[I_NORM]), core[M])
    if missing:
        vague |= {I_NORM, M} if missing is MissingRegion.STRONG else {V_NORM, I_NORM}
    cause = missing.value if missing else "the sweep is too short or too noisy"
    names = (
        "all three parameters"
        if len(vague) == len(GM_NAMES)
        else " and ".join(LAW.parameters[k].label for k in sorted(vague))
    )
    return sorted(vague), [
        Remark(f"not identified: {names}, because {cause}", Kind.NOT_IDENTIFIED)
    ] if vague else []


def _doubts(sweep: TransferCurve, solution: Solution, weighting: Weighting) -> list[Remark]:
    doubts = []
    if not solution.converged:
        doubts.append(
            Remark(
                "not converged: narrow the current window, or check the sweep with bayesgm inspect",
                Kind.NOT_CONVERGED,
            )
        )
    points, curve = sweep.points, sweep.curve(solution.vector)
    x = np.linspace(math.log(points.window[0]), math.log(points.window[1]), 200)
    gm = np.exp(x) / curve.slope(x)
    if (fall := 1 - gm[-1] / gm.max()) > 0.15:
        at = format_quantity(np.exp(x[np.argmax(gm)]), "A", 2)
        doubts.append(
            Remark(
                f"may leave saturation: g_m falls by {fall:.0%} above {at}; fit below that with --i-max",
                Kind.LEAVES_SATURATION,
            )
        )
    # How far each measured current lies above the curve, misfit included, as a fraction.
    x = np.log(sweep.meter.corrected(points.v, points.i, solution.vector)[1])
    residuals = (curve.voltage(x) - points.v) / curve.slope(x)
    if weighting == "absolute":
        residuals = residuals * points.i
    elif (misfit := np.sqrt(np.mean(residuals**2))) > 0.25:
        doubts.append(Remark(f"poor fit: the current is off by {misfit:.0%} rms", Kind.POOR_FIT))
    if weighting != "covariance" and residuals[1:] @ residuals[:-1] > 0.5 * residuals @ residuals:
        doubts.append(
            Remark(
                "intervals too narrow: the residuals are correlated; use the covariance weighting",
                Kind.METHOD_LIMIT,
            )
        )
    return doubts
