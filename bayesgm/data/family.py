"""The sweeps of one kind of transistor, labelled by chip and device."""

from dataclasses import dataclass

from .capacitance import CvCurve
from .sweep import Sweep

# The labels that a layout passes on to each sweep.
ORIGIN_LABELS = ("bench", "wafer", "lot")


@dataclass(frozen=True, kw_only=True)
class Take:
    """One sweep of one device. A device that was measured again has several takes.

    A file that could not be read has no `sweep`, and `problem` says why.
    """

    chip: str
    device: str
    sweep: Sweep | None
    problem: str | None = None


@dataclass(frozen=True)
class Family:
    """Takes that are fitted together. `notes` name what was skipped while they were gathered."""

    name: str
    takes: tuple[Take, ...]
    notes: tuple[str, ...] = ()
    cv_curves: tuple[CvCurve, ...] = ()
