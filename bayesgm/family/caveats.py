"""What a reader must be told about a family's design and data."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..data.conditions import varying
from ..data.family import Family
from ..models.parameters import PARAMETERS
from ..remarks import Kind, Remark, as_remarks, of_kind
from ..units import counted, format_quantity
from .estimates.pooling import PooledFamily
from .estimates.selection import Selection
from .priors import Priors

_WIDEST_FAMILY = 30  # the ratio of two devices' I_norm
_MOST_READING_NOTES = 6


def caveats(
    family: Family,
    selection: Selection,
    pooling: PooledFamily,
    centre: Array,
    i_norm: Mapping[str, float],
    priors: Priors,
) -> tuple[list[Remark], list[Remark]]:
    """The reasons not to trust the fit, and the notes on it.

    `centre` holds posterior draws, and `i_norm` the pooled I_norm of each ordinary device.
    """
    notes = [
        *_design(pooling),
        *_conditions(family),
        *_read(family),
        *_trimmed(pooling),
        *as_remarks(family.notes, Kind.LAYOUT),
    ]
    strain = np.abs(centre.mean(axis=0) - priors.centre) / priors.centre_sd
    notes += [
        Remark(
            f"The data put {PARAMETERS[k].label} {strain[k]:.0f} prior SDs from the prior's centre. Check "
            "the units, or --priors.",
            Kind.PRIOR_CONFLICT,
        )
        for k in np.flatnonzero(strain > 3)
    ]
    return [*_problems(selection, pooling), *_other_scale(i_norm)], notes


def _other_scale(i_norm: Mapping[str, float]) -> list[Remark]:
    """No process varies so much. With few chips, nothing else would notice."""
    (low, least), *_, (high, most) = sorted(i_norm.items(), key=lambda item: item[1])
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


def _problems(selection: Selection, pooling: PooledFamily) -> list[Remark]:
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
    if not pooling.settled:
        problems.append(
            Remark(
                "The shared misfit did not settle, so the sweeps may not be of one family. Narrow the window with "
                "--i-min and --i-max, or --exclude the flagged devices.",
                Kind.NOT_CONVERGED,
            )
        )
    return problems


def _design(pooling: PooledFamily) -> list[Remark]:
    chips = int(pooling.chip[-1]) + 1
    notes = []
    if chips == 1:
        notes.append(
            Remark(
                "With one chip, the spread between chips and a device on a new chip are not identified, and the "
                "centre's interval comes from the prior on that spread. The data do give this chip's mean and the "
                "spread of its devices.",
                Kind.FEW_CHIPS,
            )
        )
    elif chips == len(pooling.chip):
        notes.append(
            Remark(
                "With one device a chip, the spreads between chips and between devices are not identified apart. "
                "The data do give their total.",
                Kind.NO_SIBLINGS,
            )
        )
    if 1 < chips < 5:
        notes.append(
            Remark(
                f"With {chips} chips, the upper limit of their spread depends on the prior, and so do the "
                "widths of "
                "the centre's and a new device's intervals.",
                Kind.FEW_CHIPS,
            )
        )
    return notes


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


def _trimmed(pooling: PooledFamily) -> list[Remark]:
    totals: dict[str, int] = {}
    for record in pooling.records:
        for part in record.points.set_aside if record.points else ():
            totals[part.reason] = totals.get(part.reason, 0) + part.count
    if not totals:
        return []
    kept = sum(int(record.points.count.sum()) for record in pooling.records if record.points)
    parts = ", ".join(f"{count} ({reason})" for reason, count in totals.items())
    return [
        Remark(
            f"{counted(kept, 'reading')} were used. Set aside: {parts}. The report lists them by sweep.",
            Kind.PREPROCESSED,
        )
    ]
