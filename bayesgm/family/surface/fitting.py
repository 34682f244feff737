"""Fitting the surface to a pooled family's curves."""

import numpy as np

from ...laws.law import V_NORM
from ...mixed.gaussian_process import Kernels, ValueProblem, cells_of
from ...mixed.outliers import WIDER
from ...mixed.scales import working_scales
from ...mixed.terms import ScaledTerm
from ...support.arrays import Array
from ...support.linalg import symmetric
from ...support.workers import Workers
from ..design import Design
from ..estimates.own_estimates import own_curves
from ..estimates.pooling import PooledFamily
from ..levels import CHIP, DEVICE
from .curve_values import CurveValues
from .kernels import AXES, LABELS, SurfaceTerm, sites_of, terms_for
from .surface import UNKNOWN, Surface, expected_values

_STEP = "Fitting the effects of the conditions"


def fit_surface(pooled: PooledFamily, design: Design, workers: Workers) -> Surface:
    """Find each term's scale for each value of the curves."""
    tree, values = pooled.tree, CurveValues(pooled.basis)
    sites = sites_of(design, [record.conditions for record in pooled.records])
    for level in LABELS:
        sites[level] = tree.owners(level) if level in tree.depths else 0
    # An outlier's wide mismatch keeps it from bending the surface.
    sites["mismatch"] *= np.where(pooled.outliers, WIDER, 1)[tree.owners(DEVICE)]
    terms, own = terms_for(design, tree, sites), own_curves(pooled, known=tree.depths[CHIP])

    curves, jacobian = own.curves, values.jacobian(own.curves)
    is_voltage = np.arange(values.count) == values.count - 1
    ends = np.array(
        [np.array(state.sweep.points.window) / state.sweep.current_ratio for state in pooled.states]
    )
    # Beyond its readings, a sweep's curve only repeats what the other sweeps say.
    missed = np.pad((values.currents < ends[:, :1]) | (values.currents > ends[:, 1:]), ((0, 0), (0, 1)))
    extra = np.where(missed, UNKNOWN, pooled.law.each("resolution")[np.where(is_voltage, -1, V_NORM)]) ** 2
    errors = symmetric(jacobian @ own.covariances @ jacobian.mT) + extra[:, None] * np.eye(values.count)

    shrinkage, cell = symmetric(jacobian @ own.shrinkage @ jacobian.mT), cells_of(sites, AXES)
    # A value stands for a range of currents. Where a sweep ends within it, the spline is at its worst, and errs
    # alike for all sweeps of that shape. So that error does not average out.
    reach = np.sqrt(values.currents[1] / values.currents[0])
    ending = (values.currents / reach < ends[:, :1]) | (values.currents * reach > ends[:, 1:])
    shrinkage += (np.pad(ending, ((0, 0), (0, 1))) & ~missed)[:, None] * errors * np.eye(values.count)

    typical = np.median(curves, axis=0)
    residuals = values.of(curves) - expected_values(design, values, typical, sites)
    kernels, scales = Kernels(sites, terms, AXES, LABELS), []
    for k in range(values.count):
        workers.progress(_STEP, k, values.count)
        scales.append(_scales(kernels, terms, int(is_voltage[k]), residuals[:, k], errors[:, k, k]))
    return Surface(
        design=design,
        values=values,
        typical=typical,
        sites=sites,
        terms=terms,
        residuals=residuals,
        errors=errors,
        shrinkage=np.array([shrinkage[cell == n].mean(axis=0) for n in range(cell.max() + 1)]),
        scales=np.column_stack(scales),
    )


def _scales(kernels: Kernels, terms: list[SurfaceTerm], unit: int, values: Array, noise: Array) -> Array:
    scaled = [
        ScaledTerm(name=term.name, typical_scale=term.typical[unit], fixed=term.fixed) for term in terms
    ]
    problem = ValueProblem(kernels=kernels, terms=scaled, values=values, noise=noise)
    return problem.as_array(working_scales(problem.posterior(problem.most_probable({}))))
