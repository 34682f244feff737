"""What a reader must be told about a family's design and data."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from ...data.conditions import CONDITIONS
from ...data.family import Family
from ...data.origin import partly_simulated
from ...fit.mle.result import MleFit
from ...laws.law import I_NORM
from ...mixed.terms import Term
from ...support.remarks import Kind, Remark, as_remarks, of_kind
from ...support.units import counted, format_quantity
from ..estimates.meters import WORST_RANGE
from ..estimates.pooling import PooledFamily
from ..estimates.positions import WithinGroups
from ..estimates.roles import is_linear
from ..estimates.selection import MOST_NAMED, Selection
from ..posterior import FamilyPosterior
from ..records import SweepRecord
from .conditions import condition_notes
from .ends import end_notes
from .patterns import position_and_order, two_populations
from .spreads import design_notes, prior_conflicts

_WIDEST_FAMILY = 30  # the ratio of two devices' I_norm
# Up to this share of the sweeps may leave saturation, and only be flagged.
_FEW_FALLING = 0.2


def caveats(
    fit: FamilyPosterior, selection: Selection, pooled: PooledFamily, within: WithinGroups
) -> tuple[list[Remark], list[Remark]]:
    """The reasons not to trust the fit, and the notes on it."""
    ordinary = ~pooled.outliers
    devices = compress(
        zip(fit.used_devices, fit.named_draws[fit.reported.names[I_NORM]].values.T, strict=True), ordinary
    )
    i_norm = {device.label: float(np.median(draws[::10])) for device, draws in devices}
    problems = [
        *data_problems(selection, pooled),
        *(_other_scale(fit.reported.parameters[I_NORM].label, i_norm) or two_populations(fit)),
    ]
    beyond_belief, conflicts = prior_conflicts(fit, ordinary)
    notes = [
        *condition_notes(fit, ordinary),
        *design_notes(fit, pooled),
        *conflicts,
        *position_and_order(fit, within),
    ]
    return [*problems, *beyond_belief], [*notes, *end_notes(fit, pooled), *_poor_ranges(pooled)]


def data_problems(selection: Selection, pooled: PooledFamily) -> list[Remark]:
    """The reasons for distrust that need no sampling."""
    return [
        *partly_simulated((f"{r.chip}/{r.device}", r.points.simulated) for r in pooled.records if r.points),
        *_problems(selection, pooled),
        *_at_bounds(pooled),
    ]


def reading_notes(family: Family, sweeps: Sequence[SweepRecord]) -> list[Remark]:
    """What the files state, and what was chosen or set aside while they were read."""
    return [
        *_drain_voltages(sweeps),
        *read_notes(family),
        # Drain curves in use are the only takes without a record.
        *_trimmed(sweeps, beside_drain_curves=len(family.takes) > len(sweeps)),
    ]


def _saturated(pooled: PooledFamily) -> list[Term]:
    return [
        term for term in pooled.problem.terms if pooled.modes.get(term.name, 0) > 0.99 * term.greatest_scale
    ]


def _poor_ranges(pooled: PooledFamily) -> list[Remark]:
    text = (
        f"Some sweeps have steps that are larger than a meter's ranges explain, which is {WORST_RANGE:.0%} "
        "rms. The "
        "rest counts as variation of the devices. Look for such sweeps in the report's plot of the residuals."
    )
    of_meters = any(term.greatest_scale == WORST_RANGE for term in _saturated(pooled))
    return [Remark(text, Kind.METER_ERROR)] if of_meters else []


def _at_bounds(pooled: PooledFamily) -> list[Remark]:
    """A scale that the search could not leave is no estimate, and the intervals that rest on it mean nothing."""
    names = [term.name for term in _saturated(pooled) if not term.may_saturate]
    text = (
        f"The estimate of the {' and the '.join(names)} reached its upper limit, so the model does not describe "
        "these sweeps. Check that they are of one part and size, or narrow the window with --i-min and --i-max."
    )
    return [Remark(text, Kind.AT_BOUND)] if names else []


def _other_scale(label: str, i_norm: Mapping[str, float]) -> list[Remark]:
    """No process varies so much. With few chips, nothing else would notice."""
    low, high = min(i_norm, key=i_norm.__getitem__), max(i_norm, key=i_norm.__getitem__)
    least, most = i_norm[low], i_norm[high]
    text = (
        f"{label} is {format_quantity(least, 'A')} for {low} but {format_quantity(most, 'A')} for {high}. Check "
        "the unit of each file's current (a manifest can give i_unit), and state each device's width and length "
        "there."
    )
    return [] if most < _WIDEST_FAMILY * least else [Remark(text, Kind.MIXED_PARTS)]


def _first(fits: list[MleFit], kind: Kind) -> Remark:
    return next(flag for fit in fits for flag in of_kind(fit.flags, kind))


def _problems(selection: Selection, pooled: PooledFamily) -> list[Remark]:
    fits, problems = list(selection.fits.values()), []
    if all(fit.not_identified for fit in fits):
        verdict = of_kind(fits[0].flags, Kind.NOT_IDENTIFIED)[0]
        problems.append(
            Remark(
                f"No sweep identifies all three parameters. The first says: {verdict}.", Kind.NOT_IDENTIFIED
            )
        )
    if 2 * sum(fit.diode_like for fit in fits) > len(fits):
        text = f"Most sweeps look like the curve of a diode. The first {_first(fits, Kind.DIODE_LIKE)}."
        problems.append(Remark(text, Kind.DIODE_LIKE))
    elif 2 * sum(bool(of_kind(fit.flags, Kind.POOR_FIT)) for fit in fits) > len(fits):
        text = f"The model does not describe most sweeps. The first says: {_first(fits, Kind.POOR_FIT)}."
        problems.append(Remark(text, Kind.POOR_FIT))
    polarities = [fit.points.polarity for fit in fits]
    if len(set(polarities)) > 1:
        text = (
            f"The gate voltage rises with the current in {counted(polarities.count(1), 'sweep')} and falls in "
            f"{polarities.count(-1)}, as for nMOS and pMOS. Give each type its own folder, or a family column in a "
            "manifest. If they are one type, write all voltages with the same sign."
        )
        problems.append(Remark(text, Kind.MIXED_PARTS))
    if max(np.ptp(np.log(fit.window)) for fit in fits) < 0.65 * np.ptp(np.log(selection.window)):
        text = (
            "No sweep spans two thirds of the window, so differences in range look like variation. Fit each "
            "current range separately, or measure one device over the whole window."
        )
        problems.append(Remark(text, Kind.MIXED_RANGES))
    falling = [f"{r.chip}/{r.device}" for r in pooled.records if of_kind(r.flags, Kind.LEAVES_SATURATION)]
    if all(is_linear(record.v_ds) for record in pooled.records):
        text = "The sweeps are in the linear region, and the model holds in saturation. Measure at a higher V_DS."
        problems.append(Remark(text, Kind.LEAVES_SATURATION))
    elif 2 * len(falling) > len(fits):
        text = f"Most sweeps leave saturation at the top. The first says: {_first(fits, Kind.LEAVES_SATURATION)}."
        problems.append(Remark(text, Kind.LEAVES_SATURATION))
    elif len(falling) > max(_FEW_FALLING * len(fits), 1):
        text = (
            f"In {counted(len(falling), 'sweep')}, such as {falling[0]}, the top is as in the linear "
            "region. State each sweep's V_DS in a manifest, --exclude them, or end the window with --i-max."
        )
        problems.append(Remark(text, Kind.LEAVES_SATURATION))
    if not pooled.settled:
        problems.append(
            Remark(
                "The shared misfit did not converge, so the sweeps may not be of one family. Narrow the window "
                "with --i-min and --i-max, or --exclude the flagged devices.",
                Kind.NOT_CONVERGED,
            )
        )
    return problems


def _drain_voltages(sweeps: Sequence[SweepRecord]) -> list[Remark]:
    """Devices that share no V_DS have no common reference."""
    condition, values = CONDITIONS["v_ds"], [abs(s.v_ds) for s in sweeps if s.points and s.v_ds is not None]
    if not condition.varies(values):
        return []
    text = (
        f"The sweeps differ in V_DS, from {condition.describe(values)}. Its effect is counted as variation. "
        "Measure each device at one common V_DS."
    )
    return [Remark(text, Kind.MIXED_CONDITIONS)]


def read_notes(family: Family) -> list[Remark]:
    """What the readers chose or assumed, with the commonest first."""
    noted: dict[str, dict[str, None]] = {}
    for take in family.takes:
        for note in take.sweep.notes if take.sweep is not None else ():
            noted.setdefault(note, {})[f"{take.chip}/{take.device}"] = None
    ranked = sorted(noted.items(), key=lambda item: -len(item[1]))
    lines = [
        f"{next(iter(names)) if len(names) == 1 else counted(len(names), 'device')}: {note}"
        for note, names in ranked
    ]
    if len(lines) > MOST_NAMED:
        lines[MOST_NAMED:] = [f"{len(lines) - MOST_NAMED} more notes on reading are in summary.json."]
    return [*as_remarks(lines, Kind.READING), *as_remarks(family.notes, Kind.LAYOUT)]


def _trimmed(sweeps: Sequence[SweepRecord], *, beside_drain_curves: bool) -> list[Remark]:
    totals: dict[str, int] = {}
    for record in sweeps:
        for part in record.points.set_aside if record.points else ():
            totals[part.reason] = totals.get(part.reason, 0) + part.count
    if not totals:
        return []
    kept = sum(int(record.points.count.sum()) for record in sweeps if record.points)
    parts = ", ".join(f"{count} ({reason})" for reason, count in totals.items())
    whose = " of the main transfer curves" * beside_drain_curves
    text = f"{counted(kept, 'reading')}{whose} were used. Set aside: {parts}. The report lists them by sweep."
    return [Remark(text, Kind.PREPROCESSED)]
