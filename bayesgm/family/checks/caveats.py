"""What a reader must be told about a family's design and data."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data.conditions import varying
from ...data.family import Family
from ...remarks import Kind, Remark, as_remarks, of_kind
from ...units import counted, format_quantity
from ..estimates.pooling import PooledFamily
from ..estimates.selection import Selection
from ..records import SweepRecord
from ..result import FamilyFit
from .ends import end_notes
from .patterns import position_and_order, two_populations
from .spreads import design_notes, prior_conflicts

_WIDEST_FAMILY = 30  # the ratio of two devices' I_norm
_MOST_READING_NOTES = 6


def caveats(fit: FamilyFit, selection: Selection, pooled: PooledFamily) -> tuple[list[Remark], list[Remark]]:
    """The reasons not to trust the fit, and the notes on it."""
    ordinary = ~pooled.strays
    devices = zip(
        (d.label for d in fit.devices if d.used), fit.posterior["i_norm"].values.T, ordinary, strict=True
    )
    i_norm = {label: float(np.median(draws[::10])) for label, draws, kept in devices if kept}
    problems = [
        *_problems(selection, pooled),
        *_at_bounds(pooled),
        *(_other_scale(i_norm) or two_populations(fit)),
    ]
    beyond_belief, conflicts = prior_conflicts(fit, ordinary)
    notes = [*design_notes(fit), *conflicts, *position_and_order(fit, ordinary)]
    return [*problems, *beyond_belief], [*notes, *end_notes(fit, pooled)]


def reading_notes(family: Family, sweeps: Sequence[SweepRecord]) -> list[Remark]:
    """What the files state, and what was chosen or set aside while they were read."""
    return [*_conditions(family), *_read(family), *_trimmed(sweeps), *as_remarks(family.notes, Kind.LAYOUT)]


def _at_bounds(pooled: PooledFamily) -> list[Remark]:
    """A size that the search could not leave is no estimate, and the intervals that rest on it mean nothing."""
    names = [
        term.name for term in pooled.problem.terms if pooled.sizes.get(term.name, 0) > 0.99 * term.most_size
    ]
    text = (
        f"The estimate of the {' and the '.join(names)} ran to its bound, so the model does not describe "
        "these sweeps. "
        "Check that they are of one part and size, or narrow the window with --i-min and --i-max."
    )
    return [Remark(text, Kind.AT_BOUND)] if names else []


def _other_scale(i_norm: Mapping[str, float]) -> list[Remark]:
    """No process varies so much. With few chips, nothing else would notice."""
    low, high = min(i_norm, key=i_norm.__getitem__), max(i_norm, key=i_norm.__getitem__)
    least, most = i_norm[low], i_norm[high]
    if most < _WIDEST_FAMILY * least:
        return []
    return [
        Remark(
            f"I_norm is {format_quantity(least, 'A')} for {low} but {format_quantity(most, 'A')} for {high}. Check "
            "the unit of each file's current (a manifest can give i_unit), and fit each size of device as "
            "a family.",
            Kind.MIXED_PARTS,
        )
    ]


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
        problems.append(
            Remark(
                "Most sweeps have m near 1, as diodes do. Check that these parts are MOSFETs.",
                Kind.DIODE_LIKE,
            )
        )
    if (
        max(np.log(fit.window[1] / fit.window[0]) for fit in fits)
        < 0.65 * np.diff(np.log(selection.window))[0]
    ):
        problems.append(
            Remark(
                "No sweep spans two thirds of the window, so differences in range pass for variation. Fit "
                "the sweeps "
                "of each range apart, or measure one device over all of it.",
                Kind.MIXED_RANGES,
            )
        )
    if 2 * sum(bool(of_kind(fit.flags, Kind.LEAVES_SATURATION)) for fit in fits) > len(fits):
        problems.append(
            Remark(
                "In most sweeps g_m falls at the top, as outside saturation. End the window with --i-max.",
                Kind.LEAVES_SATURATION,
            )
        )
    if not pooled.settled:
        problems.append(
            Remark(
                "The shared misfit did not settle, so the sweeps may not be of one family. Narrow the window with "
                "--i-min and --i-max, or --exclude the flagged devices.",
                Kind.NOT_CONVERGED,
            )
        )
    return problems


def _conditions(family: Family) -> list[Remark]:
    """Differences between sweeps that would pass for variation between chips."""
    differences = varying(take.sweep.conditions for take in family.takes if take.sweep is not None)
    return [
        Remark(
            f"The sweeps differ in {condition.label}, from {condition.describe(values)}. "
            "Its effect is counted as variation.",
            Kind.MIXED_CONDITIONS,
        )
        for condition, values in differences.items()
    ]


def _read(family: Family) -> list[Remark]:
    """What the readers chose or assumed, with the commonest first."""
    sweeps = [take for take in family.takes if take.sweep is not None]
    noted: dict[str, list[str]] = {}
    for take in sweeps:
        for note in take.sweep.notes if take.sweep is not None else ():
            noted.setdefault(note, []).append(f"{take.chip}/{take.device}")
    ranked = sorted(noted.items(), key=lambda item: -len(item[1]))
    lines = [
        f"{names[0] if len(names) == 1 else counted(len(names), 'sweep')}: {note}" for note, names in ranked
    ]
    more = (
        [f"{len(lines) - _MOST_READING_NOTES} more notes on reading are in summary.json."]
        if len(lines) > _MOST_READING_NOTES
        else []
    )
    return list(as_remarks(lines[:_MOST_READING_NOTES] + more, Kind.READING))


def _trimmed(sweeps: Sequence[SweepRecord]) -> list[Remark]:
    totals: dict[str, int] = {}
    for record in sweeps:
        for part in record.points.set_aside if record.points else ():
            totals[part.reason] = totals.get(part.reason, 0) + part.count
    if not totals:
        return []
    kept = sum(int(record.points.count.sum()) for record in sweeps if record.points)
    parts = ", ".join(f"{count} ({reason})" for reason, count in totals.items())
    return [
        Remark(
            f"{counted(kept, 'reading')} were used. Set aside: {parts}. The report lists them by sweep.",
            Kind.PREPROCESSED,
        )
    ]
