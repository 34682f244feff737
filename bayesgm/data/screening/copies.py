"""Finding sweeps that are copies of others, even where a copy was rounded, reversed or negated."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...support.arrays import Array
from ..sweep import Sweep

_PROBES = 6
_MOST_COMPARED = 8
_NEARLY_ALL = 0.99


def find_copies(sweeps: Sequence[Sweep]) -> dict[int, int]:
    """Map the index of each copy to that of the earlier sweep that it repeats."""
    tables = [_canonical(sweep) for sweep in sweeps]
    seen: dict[tuple[int, int, bytes], list[int]] = defaultdict(list)
    copies = {}
    for index, table in enumerate(tables):
        # Only sweeps that share a stretch of readings are compared, which keeps the search linear.
        coarse, ends = _rounded(table, 3), [len(table) * part // _PROBES for part in range(_PROBES + 1)]
        stretches = [_rounded(table, 12), *(coarse[start:end] for start, end in pairwise(ends))]
        keys = [(len(table), part, stretch.tobytes()) for part, stretch in enumerate(stretches)]
        suspects = sorted({other for key in keys for other in seen[key][-_MOST_COMPARED:]})
        original = next((other for other in suspects if _same_readings(table, tables[other])), None)
        if original is not None:
            copies[index] = original
            continue
        for key in keys:
            seen[key].append(index)
    return copies


def _canonical(sweep: Sweep) -> Array:
    table = np.abs(np.column_stack([sweep.v_gs, sweep.i_d]))
    table = table[np.isfinite(table).all(axis=1)]
    return table[::-1] if len(table) and tuple(table[0, ::-1]) > tuple(table[-1, ::-1]) else table


def _rounded(values: Array, digits: int) -> Array:
    unit = 10.0 ** (np.floor(np.log10(values + 1e-30)) + 1 - digits)
    return np.round(values / unit) * unit


def _same_readings(first: Array, second: Array) -> bool:
    """Whether nearly every value equals its twin, or is its twin rounded. Two measurements differ in noise."""
    gap = np.abs(first - second)
    # Most pairs end here, as rounding to three digits moves a value by half a per cent at most.
    if (gap <= 0.0051 * np.maximum(first, second)).all(axis=1).mean() < _NEARLY_ALL:
        return False
    agree = gap <= 1e-9 * first
    for values in (first, second):
        # The unit of the last digit written. Trailing zeros hide digits, so three are assumed.
        unit = 10.0 ** (np.floor(np.log10(values + 1e-30)) - 2)
        for _ in range(6):
            whole = np.abs(values / unit - np.round(values / unit)) < 1e-6
            agree |= whole & (gap <= 0.5001 * unit)
            unit = unit / 10
    return bool(agree.all(axis=1).mean() >= _NEARLY_ALL)


def too_coarse_to_tell(sweep: Sweep) -> bool:
    """Whether a forced-current sweep's voltages are so few and so rounded that matched devices can agree."""
    volts = sweep.v_gs[np.isfinite(sweep.v_gs)]
    step = next(
        (unit for unit in (0.1, 0.01, 0.001) if np.allclose(volts / unit, np.round(volts / unit), 0, 1e-6)), 0
    )
    return len(volts) * 1e-3 < 30 * step
