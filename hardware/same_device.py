"""Noticing that a part was measured twice under two names, because nobody swapped it."""

from pathlib import Path

import numpy as np

from bayesgm.data.reading.read import read_sweep
from bayesgm.support.arrays import Array
from bayesgm.support.errors import InputError
from bayesgm.support.remarks import Kind, Remark

from .names import REJECTED
from .takes import our_header

# Below this current the meter's offset and noise rule.
_LEAST_CURRENT = 100e-9
_FEWEST_POINTS = 5
# One part reads this closely twice in a row: volts, and a fraction of V_GS. Matched parts differ by about 1 mV.
_REPEATABLE = (0.15e-3, 0.5e-4)
_MOST_NOISE = 0.3e-3


def same_as_last(path: Path) -> Remark | None:
    """A warning, where the sweep in `path` equals within noise the one that its folder got just before."""
    try:
        others = (p for p in path.parents[1].glob("*/*.csv") if p.parent.name != REJECTED and p != path)
        last = max(others, key=lambda p: p.stat().st_mtime_ns, default=None)
        if last is None or _names(last) in (None, _names(path)) or not _agree(_curve(last), _curve(path)):
            return None
    except (OSError, InputError):
        return None
    return Remark(
        f"This sweep equals {last.parent.name}/{last.name} within noise. If the part was not swapped, "
        f"delete {path} and measure it again.",
        Kind.POSSIBLE_COPY,
    )


def _names(path: Path) -> tuple[str | None, str | None] | None:
    header = our_header(path)
    return (header.get("chip"), header.get("device")) if header else None


def _curve(path: Path) -> tuple[Array, Array]:
    """ln |I_D| in rising order, and |V_GS|."""
    sweep = read_sweep(path)
    amps, volts = np.abs(sweep.i_d), np.abs(sweep.v_gs)
    sound = (amps > _LEAST_CURRENT) & np.isfinite(volts) & ~np.asarray(sweep.clipped, bool)
    order = np.argsort(amps[sound])
    return np.log(amps[sound][order]), volts[sound][order]


def _agree(one: tuple[Array, Array], other: tuple[Array, Array]) -> bool:
    if min(len(one[0]), len(other[0])) < _FEWEST_POINTS:
        return False
    shared = (one[0] >= other[0][0]) & (one[0] <= other[0][-1])
    if shared.sum() < _FEWEST_POINTS:
        return False
    volts = one[1][shared]
    gap = volts - np.interp(one[0][shared], *other)
    # Two devices differ smoothly, so the steps from point to point are noise.
    noise = min(float(np.median(np.abs(np.diff(gap)))), _MOST_NOISE)
    return bool(np.mean(np.abs(gap) < _REPEATABLE[0] + _REPEATABLE[1] * volts + 2 * noise) >= 0.9)
