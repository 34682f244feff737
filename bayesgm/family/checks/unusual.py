"""Naming the devices and chips that stand apart."""

from dataclasses import replace

import numpy as np

from ...support.remarks import Kind, Remark
from ..details import PosteriorDetails
from ..estimates.outliers import describe, find_unusual
from ..estimates.pooling import PooledFamily
from ..levels import CHIP, DEVICE
from ..records import SweepRecord


def flag_unusual(
    records: list[SweepRecord], pooled: PooledFamily, details: PosteriorDetails
) -> tuple[list[SweepRecord], list[Remark]]:
    """The records of the sweeps in use, with flags on unusual devices; and notes on unusual chips."""
    tree, records, notes = pooled.tree, list(records), []
    takes = tree.groups(DEVICE)

    def flag(device: int, text: str) -> None:
        for n in takes[device]:
            records[n] = replace(records[n], flags=(*records[n].flags, Remark(text, Kind.UNUSUAL_DEVICE)))

    for device in np.flatnonzero(pooled.outliers):
        departure, currents = pooled.unusual[device], pooled.features.currents
        flag(int(device), describe(pooled.law, departure, currents, "the rest of its chip"))

    # An odd chip is only named. With few chips, discounting one would hide real variation. A few
    # chips that agree by chance must not make all the rest unusual.
    members = tree.groups(CHIP, DEVICE)
    means, variances = (
        np.array([np.median(values[rows], axis=0) for rows in members])
        for values in (details.estimate, details.variance)
    )
    apart = find_unusual(means, variances, tree.parents[tree.depths[CHIP]], lone=True)
    for odd in np.flatnonzero(apart.any(axis=1)):
        first, text = members[odd][0], describe(pooled.law, apart[odd], np.empty(0), "the other chips")
        if len(members[odd]) == 1:
            flag(first, text)
        name = records[takes[first][0]].chip
        notes.append(
            Remark(f"{name} as a whole is {text}. It stays in the fit with full weight.", Kind.UNUSUAL_CHIP)
        )
    return records, notes
