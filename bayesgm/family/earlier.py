"""Earlier fits as priors: whether they suit the new sweeps, and what a reader must know of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.screening.screen import ScreenedSweep
from ..support.errors import InputError
from ..support.remarks import Kind, Remark
from .records import SweepRecord, polarity_name, usual_polarity

# A sweep is the same where this share of its readings agree to so many digits. Its window may differ.
_SAME_SHARE, _DIGITS = 0.9, 5


@dataclass(frozen=True, eq=False, kw_only=True)
class EarlierFit:
    """`sweeps` are those that it used."""

    name: str
    trusted: bool
    simulated: bool
    sweeps: Sequence[ScreenedSweep]


def require_suitable(earlier: Sequence[EarlierFit], records: Sequence[SweepRecord]) -> None:
    """Refuse an earlier fit of another polarity, or one whose sweeps would count twice."""
    new = {record: record.points for record in records if record.points}
    for fit in earlier:
        ours, theirs = usual_polarity(new.values()), usual_polarity(fit.sweeps)
        if ours != theirs:
            raise InputError(
                f"The earlier fit {fit.name} is of {polarity_name(theirs)}, and these sweeps have the signs of "
                f"{polarity_name(ours)}. Give an earlier fit of the same polarity as --priors, or leave it out."
            )
        owner = {reading: n for n, sweep in enumerate(fit.sweeps) for reading in _readings(sweep)}
        for record, points in new.items():
            shared = Counter(owner[reading] for reading in _readings(points) if reading in owner)
            if any(
                count >= _SAME_SHARE * min(len(points.v), len(fit.sweeps[n].v)) > 0
                for n, count in shared.items()
            ):
                raise InputError(
                    f"The earlier fit {fit.name} already contains the sweep of {record.chip}/{record.device}, "
                    "which would count twice. Fit only the new sweeps with it, or fit all without --priors."
                )


def _readings(sweep: ScreenedSweep) -> list[tuple[float, float]]:
    return list(zip(sweep.v.round(_DIGITS).tolist(), np.log(sweep.i).round(_DIGITS).tolist(), strict=True))


def earlier_notes(earlier: Sequence[EarlierFit], simulated: bool) -> list[Remark]:
    """`simulated` is whether the new sweeps are."""
    if not earlier:
        return []
    text = (
        f"The priors of the spreads come from the earlier fit{'s' * (len(earlier) > 1)} "
        f"{', '.join(fit.name for fit in earlier)}. The centre is not carried over: it comes from the new "
        "sweeps alone."
    )
    doubts = [(fit, "is not to be trusted") for fit in earlier if not fit.trusted]
    doubts += [(fit, "is of simulated data") for fit in earlier if fit.simulated and not simulated]
    return [
        Remark(text, Kind.EARLIER_PRIORS),
        *(
            Remark(f"The earlier fit {fit.name} {why}, and these spreads rest on it.", Kind.PRIOR_CONFLICT)
            for fit, why in doubts
        ),
    ]
