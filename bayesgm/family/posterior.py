"""A family's posterior as plain data, with the estimates that can be read straight from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.conditions import Conditions
from ..laws.reported import Reported
from ..mixed.sampler.diagnostics import Diagnostics
from ..mixed.spread_prior import SpreadPrior
from ..support.arrays import Array, blocks
from ..support.labelled import Group
from ..support.linalg import diagonals
from ..support.remarks import Remark
from ..support.results import Estimate
from .bench_estimates import BenchEstimate
from .charge.posterior import ChargePosterior, FittedCv, extent
from .design import Design
from .details import PosteriorDetails
from .drain.curves import DrainCurve
from .draws import Quantity, vectors_in
from .estimates.shape_terms import FEWEST_REPEATS
from .levels import CHIP, DEVICE, FAMILY, GROUP, LOT, WAFER, FamilyTree
from .priors import Priors
from .records import DeviceRecord, SweepRecord, by_device, design_tree, usual_v_ds
from .spread_priors import spread_prior
from .variation import Variation


@dataclass(frozen=True, kw_only=True)
class ParameterEstimates:
    """What is known of one parameter. The SDs of V_norm, I_norm, kappa and I_S are of the logarithm.

    `new_device` is a device on an unmeasured chip, of an unmeasured wafer and lot where those are levels. What the
    design cannot identify is None.
    """

    centre: Estimate
    new_device: Estimate | None
    sd_chip: Estimate | None
    sd_device: Estimate | None
    sd_total: Estimate | None
    sd_wafer: Estimate | None = None
    sd_lot: Estimate | None = None

    def held_at(self, value: float) -> "ParameterEstimates":
        """Those of a parameter of the same design that the law holds fixed."""
        exact = {
            name: 0.0 if name.startswith("sd_") else value for name, known in vars(self).items() if known
        }
        return replace(self, **{name: Estimate.exactly(each) for name, each in exact.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyPosterior:
    """All that a fit holds, and that a saved fit stores. `details` is for this folder and for `use` alone.

    Attributes
    ----------
    window
        The currents in amperes over which the parameters are the best fit.
    i_ref
        The current in amperes at which V_GS is pooled, as ``v_ref``.
    design
        Which conditions are modelled. The parameters and all currents are those at its `reference`.
    problems
        Why the fit is not to be trusted; empty if it is.
    notes
        What else a reader must know.
    benches
        What was learnt of each meter.
    provenance
        Options, seed and versions.
    """

    name: str
    window: tuple[float, float]
    i_ref: float
    simulated: bool
    diagnostics: Diagnostics
    problems: tuple[Remark, ...]
    notes: tuple[Remark, ...]
    design: Design = field(repr=False)
    priors: Priors = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    benches: tuple[BenchEstimate, ...] = field(repr=False)
    sweeps: tuple[SweepRecord, ...] = field(repr=False)
    named_draws: Group = field(repr=False)
    sampler_statistics: Group = field(repr=False)
    details: PosteriorDetails = field(repr=False)

    @property
    def trusted(self) -> bool:
        """Whether the fit converged, on sweeps that the model can describe."""
        return not self.problems

    @property
    def flags(self) -> tuple[Remark, ...]:
        """The problems, and then each device's flags after its name."""
        named = (flag.prefixed(f"{device.label}: ") for device in self.devices for flag in device.flags)
        return (*self.problems, *named)

    @property
    def law(self) -> str:
        """The name of the law, such as ``modified-acm``."""
        return self.reported.law.name

    @cached_property
    def reported(self) -> Reported:
        """The law's parameters, at the reference condition."""
        return Reported(self.details.basis.law, self.i_ref, self.design.reference.temperature)

    @cached_property
    def v_ds(self) -> float | None:
        """The magnitude of the reference drain voltage in volts, or None where most sweeps state no fixed one."""
        return usual_v_ds(self.used_sweeps)

    @property
    def drain_curves(self) -> Sequence[DrainCurve]:
        """The output curves in use, and the transfer curves at another V_DS."""
        return self.details.drain.curves if self.details.drain else ()

    @property
    def charge(self) -> ChargePosterior | None:
        return self.details.charge

    @property
    def flicker(self) -> float | None:
        """The stated V² of flicker noise at the gate at 1 Hz, for the reference size."""
        return self.details.flicker and self.details.flicker / math.prod(extent(self.design.reference))

    @property
    def cv_curves(self) -> Sequence[FittedCv]:
        return self.charge.curves if self.charge else ()

    @cached_property
    def top_v_ds(self) -> float:
        """The highest drain voltage that was measured."""
        own = self.v_ds or max(float(sweep.points.v.max()) for sweep in self.sweeps if sweep.points)
        return max([own, *(float(curve.v_ds.max()) for curve in self.drain_curves)])

    @property
    def draw_count(self) -> int:
        return self.details.draws

    @property
    def knows_errors(self) -> bool:
        """Whether chips can be left out. A fit from format 1 does not hold what that needs."""
        return self.details.errors is not None

    @property
    def variation(self) -> Mapping[str, Variation]:
        """By level, widest first. A new device is new at all of them."""
        return self.details.variation

    @cached_property
    def between_positions(self) -> Variation | None:
        """What position adds to each device of a pair, which never has the same position twice."""
        if not (effects := list(self.details.positions.values())):
            return None
        among = Variation.among(np.array(effects), len(self.variation[DEVICE].tied))
        return among.scaled(np.sqrt(len(effects) / (len(effects) - 1)))

    def vectors(self, quantity: Quantity, index: int | None = None) -> Array:
        """Draws of the law's vector, a row each: of a quantity, or of one chip or device."""
        return vectors_in(self.named_draws, self.reported, quantity, index)

    @cached_property
    def typical(self) -> Array:
        """The median of the centre's vector."""
        return np.median(self.vectors("centre"), axis=0)

    def spread_prior(self, level: str) -> SpreadPrior:
        return spread_prior(self.priors, level, self.details.basis, self.i_ref, self.design.reference)

    def spread_variances(self, level: str) -> Array:
        """For each draw, the variances of the reported values between the members of a level."""
        return diagonals(self.reported.covariance(self.variation[level].covariance, self.typical))

    @cached_property
    def own_estimates(self) -> tuple[Array, Array]:
        """Each device's vector before shrinkage, and the error variances of its reported values."""
        details = self.details
        if details.errors is None:
            return details.estimate, details.variance
        errors = details.errors.covariances(self.tree, FAMILY)
        return details.estimate, diagonals(self.reported.covariance(errors, self.typical))

    @cached_property
    def devices(self) -> tuple[DeviceRecord, ...]:
        """Every device, used or not."""
        return by_device(self.sweeps)

    @cached_property
    def used_devices(self) -> list[DeviceRecord]:
        return [device for device in self.devices if device.used]

    @cached_property
    def used_sweeps(self) -> list[SweepRecord]:
        return [sweep for sweep in self.sweeps if sweep.points]

    @cached_property
    def chips(self) -> tuple[str, ...]:
        """The chips with a device in use."""
        return tuple(map(str, self.named_draws["chip"].values))

    @cached_property
    def tree(self) -> FamilyTree:
        """The nesting of the sweeps in use."""
        return design_tree(self.sweeps)

    @cached_property
    def mismatch(self) -> Array:
        """For each device in use, its mismatch over that of the reference size."""
        return np.array([self.design.mismatch(device.conditions) for device in self.used_devices])

    @cached_property
    def placed(self) -> Array:
        """For each device in use, the mean effect of its position on its parameters."""
        means = {name: draws.mean(axis=0) for name, draws in self.details.positions.items()}
        return np.array([means.get(device.device, 0 * self.typical) for device in self.used_devices])

    @cached_property
    def has_pairs(self) -> bool:
        """Whether any chip has two devices of one size in use, which is what shows the mismatch."""
        places = [(device.chip, device.conditions.geometry) for device in self.used_devices]
        return len(set(places)) < len(places)

    @cached_property
    def geometries_repeat(self) -> bool:
        """Whether any size has two devices in use."""
        sizes = [device.conditions.geometry for device in self.used_devices]
        return len(set(sizes)) < len(sizes)

    @property
    def has_siblings(self) -> bool:
        """Whether any chip has two devices in use."""
        return "sd_device" in self.named_draws

    @property
    def has_repeats(self) -> bool:
        """Whether enough devices were measured again to tell the bench's drift from their mismatch."""
        return len(self.used_sweeps) - len(self.used_devices) >= FEWEST_REPEATS

    @cached_property
    def parameters(self) -> dict[str, ParameterEstimates]:
        """The estimates of each of the law's parameters, by name."""
        several, draws = len(self.chips) > 1, self.named_draws
        variances = {level: self.spread_variances(level) for level in self.variation}
        total = sum(variances.values())
        if not self.has_pairs:
            # Without pairs, only the sum of these two is known.
            variances[DEVICE] = variances[DEVICE] + variances.get(GROUP, 0)

        def sd(variance: Array | None, k: int, identified: bool = True) -> Estimate | None:
            return None if variance is None or not identified else Estimate.from_draws(variance[:, k] ** 0.5)

        found = {
            name: ParameterEstimates(
                centre=Estimate.from_draws(draws[f"{name}_centre"].values),
                new_device=Estimate.from_draws(draws[f"{name}_new"].values) if several else None,
                sd_chip=sd(variances[CHIP], k, several and self.has_siblings),
                sd_device=sd(variances[DEVICE], k, self.has_siblings and self.geometries_repeat),
                sd_total=sd(np.asarray(total), k, several),
                sd_wafer=sd(variances.get(WAFER), k),
                sd_lot=sd(variances.get(LOT), k),
            )
            for k, name in enumerate(self.reported.names)
        }
        return self.reported.with_held(found.values(), found[self.reported.names[0]].held_at)

    @cached_property
    def device_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each device in use, at the reference condition."""
        return self._estimates("")

    @cached_property
    def chip_estimates(self) -> list[dict[str, Estimate]]:
        """The pooled estimates of each chip's mean."""
        return self._estimates("_chip")

    def as_measured(self, device: DeviceRecord) -> tuple[Conditions | None, dict[str, Estimate]]:
        """A device's estimates at its own size. Where conditions vary, of its sweep nearest the reference."""
        if device.index is None:
            return None, {}
        if not self.design.levels and np.all(self.mismatch == 1):
            return None, self.device_estimates[device.index]
        sweep = min((s for s in device.sweeps if s.points), key=lambda s: self.design.distance(s.conditions))
        return sweep.conditions, self.sweep_estimates(sweep)

    def sweep_estimates(self, sweep: SweepRecord) -> dict[str, Estimate]:
        """The parameters of a sweep's own curve, at its own conditions. A fit from format 1 has none."""
        if sweep.parameters is None or sweep.parameter_sd is None:
            return {}
        normals = zip(sweep.parameters, sweep.parameter_sd, self.reported.logarithmic, strict=True)
        found = (Estimate.from_normal(mean, sd, log=log) for mean, sd, log in normals)
        return self.reported.with_held(found, Estimate.exactly)

    def _estimates(self, suffix: str) -> list[dict[str, Estimate]]:
        columns = []
        for name in self.reported.names:
            draws = self.named_draws[name + suffix].values
            rows = draws.reshape(-1, draws.shape[2]).T
            # Sorting is several times as fast as the selection that `quantile` would make in unsorted draws.
            copies = (np.sort(rows[some].copy()) for some in blocks(*rows.shape))
            columns.append(np.hstack([np.quantile(own, [0.5, 0.025, 0.975], axis=1) for own in copies]).T)
        return [
            self.reported.with_held((Estimate(*three.tolist()) for three in row), Estimate.exactly)
            for row in zip(*columns, strict=True)
        ]
