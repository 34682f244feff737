"""A C-V sweep of one test structure."""

from dataclasses import dataclass, field

from ..support.arrays import Array
from .conditions import Conditions

# From the gate to all other pins, from the gate to the source and the drain, and from the drain to the body.
C_GG, C_GC, C_DB = "c_gg", "c_gc", "c_db"


@dataclass(frozen=True, eq=False, kw_only=True)
class CvCurve:
    """Farads `c` of this `kind` at volts `v`, with the signs of the file.

    The width of `conditions` is that of all `fingers` together. `drain` is the area and the perimeter of the
    drain's junction, where the file states them.
    """

    chip: str = ""
    device: str = ""
    source: str
    sha256: str | None
    kind: str
    v: Array
    c: Array
    conditions: Conditions = field(default_factory=Conditions)
    fingers: float = 1.0
    drain: tuple[float, float] | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.chip}/{self.device}"
