"""Curves along one bias, gathered from all of a device's readings."""

from dataclasses import dataclass

import numpy as np

from ...data.layouts.bias_table import BiasTable
from ...support.arrays import Array


@dataclass(frozen=True, eq=False)
class BiasTrace:
    """The mean current at each rising value `x` of one bias. `bias` gives the other two."""

    x: Array
    current: Array
    bias: Array


def traces(rows: BiasTable, axis: int, fewest: int) -> list[BiasTrace]:
    """The curves along one bias: those that were swept so, or else those that cut across the sweeps."""
    for part in (rows.where(rows.swept == axis), rows):
        fixed, group = np.unique(np.delete(part.nominal, axis, axis=1), axis=0, return_inverse=True)
        found = []
        for k in np.flatnonzero(np.bincount(group.ravel(), minlength=len(fixed)) >= fewest):
            at = group.ravel() == k
            _, level, count = np.unique(part.nominal[at, axis], return_inverse=True, return_counts=True)
            if len(count) >= fewest:
                x, current = (np.bincount(level, v[at]) / count for v in (part.bias[:, axis], part.current))
                found.append(BiasTrace(x, current, np.median(part.bias[at], axis=0) + 0.0))
        if found:
            return found
    return []
