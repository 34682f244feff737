"""All C-V sweeps of a family in one mixed model, on top of its fitted DC curves.

    ln C = ln(the law at the structure's vector + the fixture's stray farads) + a smooth misfit + noise

A structure's vector is the family's, plus effects of its length, of its chip and of its own. The model is
linearised, the scales of its terms are estimated, and that is repeated. Without any sweep, the posterior is the
prior about the stated values.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import scipy

from ...data.capacitance import C_DB, C_GC, C_GG, CvCurve
from ...data.conditions import Conditions
from ...laws import charge as law
from ...laws.drain import thermal_voltage
from ...mixed.gaussian_process import Kernels, KernelTerm, Precision, ValueProblem, matern
from ...mixed.scales import working_scales
from ...mixed.terms import ScaledTerm
from ...support.arrays import Array, evenly
from ...support.linalg import root
from ...support.remarks import Kind, Remark
from ...support.units import counted
from ..charge.channel import turning_on
from ..charge.posterior import (
    CHIPS,
    FAMILY,
    LENGTHS,
    MISFIT,
    ROOTS,
    SHORT,
    STRUCTURES,
    ChargePosterior,
    FittedCv,
    extent,
    length_features,
    shared_roots,
)
from ..charge.stated import StatedValues
from ..levels import CHIP
from ..population import centre_curves, chip_curves, curves_at, device_channels
from ..posterior import FamilyPosterior
from ..records import usual_polarity
from ..relocation import relocated
from .observation import STRAY, CvObservation, UnusableCv, dc_twin, with_known_size

NOISE, FIXTURE, UNSEEN_CHIPS = "noise", "fixture", "thresholds of chips without DC sweeps"
_TYPICAL = {SHORT: 0.3, LENGTHS: 0.1, CHIPS: 0.02, STRUCTURES: 0.01, MISFIT: 0.02, NOISE: 0.003, FIXTURE: 1.0}
_KINDS = (C_GG, C_GC, C_DB)
# The prior SDs of the family's vector. Those of the overlap and the odds are shares of their means. That of the
# shortening is a share of the least length, up to `_SHORT_GATE`.
_SDS = np.array([1.0, 1.0, 0.3, 0.35, 1.5, 0.2, 2.0, 2.0, 0.2, 0.3])
_SHORT_GATE, _BUILT_IN, _GRADING, _LEAST_BODY_SHARE = 2e-7, 0.8, 0.4, 0.05
# The typical stray capacitance is this share of the least reading of its kind, up to so many farads.
_STRAY_SHARE, _USUAL_STRAY = 0.2, 2e-12
_MOST_CURVES, _ROUNDS, _LEARNING_ROUNDS = 30, 30, (5, 10)
# In prior SDs: the step of a derivative, the longest step of a round, and the step that ends them.
_DIFFERENCE, _LONGEST_STEP, _SETTLED = 1e-3, 0.7, 1e-3
_LEAST_NOISE, _ABSENT = 1e-4, -100.0


def fit_charge(
    fit: FamilyPosterior, curves: Sequence[CvCurve], stated: StatedValues
) -> tuple[ChargePosterior | None, list[Remark]]:
    """There is no posterior where neither a sweep of a gate nor a stated value gives the oxide.

    The notes name what was left out.
    """
    observed, notes = observations(fit, curves)
    gates = [each for each in observed if each.curve.kind != C_DB]
    if not (gates or stated.c_ox or stated.c_iss):
        text = "The C-V sweeps of junctions are left out, because nothing gives the gate's capacitance."
        return None, notes + [Remark(text, Kind.LEFT_OUT)] * bool(observed)
    mean, sds = _prior(fit, observed, stated)
    model = _ChargeProblem(fit, observed, mean, sds)
    effects, covariance, scales, vectors = model.solve()
    fitted = [
        FittedCv(
            **{
                name: getattr(each.curve, name)
                for name in ("chip", "device", "source", "sha256", "kind", "conditions")
            },
            v=each.v,
            c=each.c,
            modelled=each.farads(vector),
            stray=float(vector[STRAY]),
        )
        for each, vector in zip(observed, vectors, strict=True)
    ]
    units = np.pad(sds, (0, len(effects) - len(sds)), constant_values=1)
    posterior = ChargePosterior(
        mean=np.pad(mean, (0, len(effects) - len(mean))) + units * effects,
        root=units[:, None] * root(covariance),
        scales={name: scales[name] for name in (*ROOTS, MISFIT)},
        drain=_drain(gates, stated) if mean[law.EDGE] > _ABSENT else None,
        curves=fitted,
    )
    return posterior, notes


def observations(fit: FamilyPosterior, curves: Sequence[CvCurve]) -> tuple[list[CvObservation], list[Remark]]:
    polarity = usual_polarity(sweep.points for sweep in fit.sweeps if sweep.points)

    @cache
    def channel(conditions: Conditions, chip: str) -> law.ChargeChannel:
        there = fit if conditions == fit.design.reference else relocated(fit, conditions)
        draws = chip_curves(there, 200, chip) if chip in fit.chips else centre_curves(there, 200)
        return law.ChargeChannel(*np.median(device_channels(there, draws), axis=1, keepdims=True))

    observed, notes, chosen = [], [], evenly(curves, _MOST_CURVES)
    for curve in chosen:
        try:
            if curve.simulated and not fit.simulated:
                raise UnusableCv("it is simulated, and the DC sweeps are measured")
            sized = with_known_size(curve, fit.design)
            twin = fit.design.reference if curve.kind == C_DB else dc_twin(sized, fit.design)
            observed.append(CvObservation.of(sized, channel(twin, curve.chip), polarity))
        except UnusableCv as reason:
            text = f"{curve.label}: the C-V sweep in {curve.source} is left out: {reason.message}."
            notes.append(Remark(text, Kind.LEFT_OUT))
    if observed:
        text = (
            f"The capacitances come from {counted(len(observed), 'C-V sweep')}. Of their readings, "
            f"{sum(each.set_aside for each in observed)} were set aside: those far below the threshold, in forward "
            "bias, or not above zero."
        )
        notes.append(Remark(text, Kind.BELOW_WINDOW))
    if len(chosen) < len(curves):
        notes.append(
            Remark(f"{len(chosen)} of the {len(curves)} C-V sweeps are used, evenly chosen.", Kind.LEFT_OUT)
        )
    return observed, notes


def _prior(
    fit: FamilyPosterior, observed: Sequence[CvObservation], stated: StatedValues
) -> tuple[Array, Array]:
    """The mean and the SDs of the family's vector. The sweeps set its rough size, and a stated value is exact."""
    reference, mean, sds = fit.design.reference, np.zeros(law.ENTRIES), _SDS.copy()
    # The family's own vector is that of a long channel.
    longest = replace(reference, length=max(fit.design.levels.get("length", [0])) or reference.length)
    slope = np.median(
        turning_on(curves_at(fit, [longest]) if fit.design.levels else centre_curves(fit, 200))[0]
    )
    body_share = max(1 - thermal_voltage(reference.temperature) / slope, _LEAST_BODY_SHARE)
    mean[[law.BODY_ODDS, law.BUILT_IN, law.GRADING]] = (
        -np.log(1 / body_share - 1),
        *np.log([_BUILT_IN, _GRADING]),
    )
    gates = [(each.c, *extent(each.curve.conditions)) for each in observed if each.curve.kind != C_DB]
    drains = [(each.c.max(), *each.drain) for each in observed if each.curve.kind == C_DB]
    width, length = extent(replace(reference, multiplier=None))
    # A datasheet's C_iss is taken as C_gg in saturation and in strong inversion.
    of_channel = stated.c_iss and (stated.c_iss - 2 * (stated.c_rss or 0)) * 3 / (2 + body_share)
    given = {
        law.OXIDE: stated.c_ox or (of_channel and of_channel / (width * length)),
        law.OVERLAP: stated.c_overlap or (stated.c_rss and stated.c_rss / width),
        law.BOTTOM: None,
        law.EDGE: stated.c_junction or (stated.c_oss and (stated.c_oss - (stated.c_rss or 0)) / width),
    }
    seen = {
        law.OXIDE: [np.ptp(c) / (w * own) for c, w, own in gates],
        law.OVERLAP: [min(c.min() / (3 * w) for c, w, _ in gates)] if gates else [],
        law.BOTTOM: [min(c / area for c, area, _ in drains if area)] if any(own[1] for own in drains) else [],
        law.EDGE: [min(c / edge for c, _, edge in drains)] if drains else [],
    }
    for entry, value in given.items():
        if value or not seen[entry]:
            mean[entry], sds[entry] = np.log(value) if value else _ABSENT, 0.0
        else:
            mean[entry] = np.log(np.median(seen[entry]))
    plain = [law.OVERLAP, law.BODY_ODDS]
    mean[plain] = np.exp(mean[plain])
    sds[plain] *= mean[plain]
    lengths = [length, *(own for _, _, own in gates), *fit.design.levels.get("length", ())]
    sds[law.SHORTENING] *= min(*lengths, _SHORT_GATE) * (all(reference.geometry) and not stated.c_iss)
    if gates and sds[law.SHORTENING]:
        # The part of the gate that overlaps the source and the drain is not channel.
        mean[law.SHORTENING] = min(2 * mean[law.OVERLAP] / np.exp(mean[law.OXIDE]), min(lengths) / 2)
    return mean, sds


def _drain(gates: Sequence[CvObservation], stated: StatedValues) -> tuple[float, float]:
    """The area and the perimeter of a transistor's drain for each width: the structures', or else an edge."""
    known = [
        np.divide(c.drain, c.conditions.width)
        for c in (each.curve for each in gates)
        if c.drain and c.conditions.width
    ]
    if not known or stated.c_junction or stated.c_oss:
        return 0.0, 1.0
    area, perimeter = np.median(known, axis=0).tolist()
    return area, perimeter


class _ChargeProblem:
    """`roots` says, by term, how each sweep's vector moves with the term's effects."""

    def __init__(
        self, fit: FamilyPosterior, observed: Sequence[CvObservation], mean: Array, sds: Array
    ) -> None:
        self.observed, self.mean = observed, np.append(mean, 0.0)
        curves = [each.curve for each in observed]
        least = [
            min((each.c.min() for each in observed if each.curve.kind == kind), default=0.0)
            for kind in _KINDS
        ]
        strays = np.minimum(_STRAY_SHARE * np.array(least), _USUAL_STRAY)
        self.units = np.append(np.where(sds > 0, sds, 1.0), strays.max())
        of_threshold = (
            np.median(fit.variation[CHIP].variance(centre_curves(fit, 200).slopes(fit.i_ref)[1])) ** 0.5
        )
        chips, labels = (
            list(dict.fromkeys(names)) for names in ([c.chip for c in curves], [c.label for c in curves])
        )

        def roots(each: CvObservation) -> dict[str, Array]:
            curve, shift = each.curve, np.eye(law.ENTRIES)[:, [law.SHIFT]] * of_threshold / each.channel.slope
            on_chip, own = np.equal(chips, curve.chip), np.equal(labels, curve.label)
            found: dict[str, Any] = shared_roots(length_features(curve.conditions)) | {FAMILY: np.diag(sds)}
            found |= {CHIPS: np.kron(on_chip, ROOTS[CHIPS]), STRUCTURES: np.kron(own, ROOTS[STRUCTURES])}
            found[UNSEEN_CHIPS] = np.kron(on_chip, shift) * (curve.chip not in fit.chips)
            stray = np.outer(np.eye(STRAY + 1)[STRAY], np.equal(_KINDS, curve.kind) * strays)
            return {name: np.pad(own, ((0, 1), (0, 0))) for name, own in found.items()} | {FIXTURE: stray}

        self.roots = [roots(each) for each in observed]
        self.terms = [ScaledTerm(name=name, typical_scale=scale) for name, scale in _TYPICAL.items()]
        self.terms += [
            ScaledTerm(name=name, typical_scale=1.0, fixed=True) for name in (FAMILY, UNSEEN_CHIPS)
        ]

    def solve(self) -> tuple[Array, Array, dict[str, float], Array]:
        """The mean and the covariance of the shared effects, the terms' scales, and each sweep's vector."""
        scales = {term.name: term.typical_scale for term in self.terms}
        widths = {name: own.shape[1] for name, own in shared_roots(length_features(Conditions())).items()}
        vectors, modes = np.tile(self.mean, (len(self.observed), 1)), dict(_TYPICAL)
        if not self.observed:
            variances = np.repeat([scales[name] ** 2 for name in widths], list(widths.values()))
            return 0 * variances, np.diag(variances), scales, vectors
        for done in range(_ROUNDS):
            problem, designs = self._linearised(vectors)
            if done in _LEARNING_ROUNDS:
                modes = problem.most_probable(modes)
                scales |= working_scales(problem.posterior(modes))
            precision = Precision(problem.kernels, problem.as_array(scales) ** 2, problem.noise)
            pull = precision.times(problem.values[:, None])[:, 0]
            effects = {name: scales[name] ** 2 * design.T @ pull for name, design in designs.items()}
            steps = [
                self.mean + sum(own[name] @ effects[name] for name in own) for own in self.roots
            ] - vectors
            longest = np.abs(steps / self.units).max()
            vectors = vectors + steps * min(1.0, _LONGEST_STEP / longest)
            if longest < _SETTLED and done >= _LEARNING_ROUNDS[-1]:
                break
        variances = np.repeat([scales[name] ** 2 for name in widths], list(widths.values()))
        shared = np.hstack([designs[name] for name in widths]) * variances
        return shared.T @ pull, np.diag(variances) - shared.T @ precision.times(shared), scales, vectors

    def _linearised(self, vectors: Array) -> tuple[ValueProblem, dict[str, Array]]:
        """The readings as a linear model; and by term, their derivatives by its effects."""
        values, by_sweep = [], []
        for each, vector, roots in zip(self.observed, vectors, self.roots, strict=True):
            moved = vector + _DIFFERENCE * np.eye(len(vector) + 1, len(vector), -1) * self.units
            farads = each.farads(moved[:, None]) / each.c
            jacobian = (farads[1:] - farads[0]).T / (_DIFFERENCE * self.units)
            values.append(1 - farads[0] + jacobian @ (vector - self.mean))
            by_sweep.append({name: jacobian @ own for name, own in roots.items()})
        designs = {name: np.vstack([own[name] for own in by_sweep]) for name in by_sweep[0]}
        matrices = {name: design @ design.T for name, design in designs.items()}
        along = (each.coordinate for each in self.observed)
        matrices[MISFIT] = scipy.linalg.block_diag(*(matern(x[:, None] - x) for x in along))
        matrices[NOISE] = np.eye(len(matrices[MISFIT]))
        kernels = [
            KernelTerm(name=term.name, kernel=lambda a, b, own=matrices[term.name]: own[a["row"], b["row"]])  # type: ignore[misc]
            for term in self.terms
        ]
        sites = np.arange(len(matrices[NOISE])).astype([("row", np.intp)])
        problem = ValueProblem(
            kernels=Kernels(sites, kernels, ["row"], []),
            terms=self.terms,
            values=np.concatenate(values),
            noise=np.full(len(sites), _LEAST_NOISE**2),
        )
        return problem, designs
