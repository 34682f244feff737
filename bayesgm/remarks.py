"""Flags, notes and problems: sentences for people, with a kind for programs."""

from collections.abc import Iterable
from enum import StrEnum, auto


class Output(StrEnum):
    """The results that a remark can qualify."""

    PARAMETERS = auto()  # of one device, or of a family's centre
    SPREADS = auto()
    PREDICTION = auto()  # a new device's g_m, V_GS and yield
    MISMATCH = auto()


class Kind(StrEnum):
    """What a remark is about. Code decides by this, and never by the words."""

    # Reading
    READING = auto()
    LAYOUT = auto()
    AGAINST_GROUND = auto()
    # Readings that are set aside
    MISSING = auto()
    COMPLIANCE = auto()
    NOISE_FLOOR = auto()
    SPIKE = auto()
    BELOW_WINDOW = auto()
    ABOVE_WINDOW = auto()
    PREPROCESSED = auto()
    # One device
    HYSTERESIS = auto()
    NOT_CONVERGED = auto()
    NOT_IDENTIFIED = auto()
    AT_BOUND = auto()
    POOR_FIT = auto()
    DIODE_LIKE = auto()
    LEAVES_SATURATION = auto()
    IMPLAUSIBLE = auto()
    METHOD_LIMIT = auto()
    LEAKAGE = auto()
    WIRING = auto()
    # A family
    LEFT_OUT = auto()
    POSSIBLE_COPY = auto()
    UNUSUAL_DEVICE = auto()
    UNUSUAL_CHIP = auto()
    MIXED_CONDITIONS = auto()
    MIXED_RANGES = auto()
    MIXED_PARTS = auto()
    FEW_CHIPS = auto()
    NO_SIBLINGS = auto()
    PRIOR_CONFLICT = auto()
    OUTSIDE_WINDOW = auto()
    SLOW_SAMPLER = auto()
    # From a stored file that holds only the words
    UNRECORDED = auto()


_EVERYTHING = frozenset(Output)
_NEW_DEVICES = frozenset({Output.SPREADS, Output.PREDICTION})
# These only keep the record: what they describe has been dealt with.
_FOR_THE_RECORD = (
    *(Kind.READING, Kind.LAYOUT, Kind.MISSING, Kind.COMPLIANCE, Kind.NOISE_FLOOR, Kind.SPIKE),
    *(Kind.BELOW_WINDOW, Kind.ABOVE_WINDOW, Kind.PREPROCESSED, Kind.LEFT_OUT, Kind.SLOW_SAMPLER),
)
# A kind that is not listed affects everything.
_AFFECTS: dict[Kind, frozenset[Output]] = {
    **dict.fromkeys(_FOR_THE_RECORD, frozenset()),
    Kind.POSSIBLE_COPY: frozenset({Output.SPREADS, Output.MISMATCH}),
    Kind.UNUSUAL_DEVICE: frozenset({Output.PREDICTION, Output.MISMATCH}),
    Kind.UNUSUAL_CHIP: _NEW_DEVICES,
    Kind.FEW_CHIPS: _NEW_DEVICES | {Output.PARAMETERS},
    Kind.NO_SIBLINGS: frozenset({Output.SPREADS, Output.MISMATCH}),
    Kind.OUTSIDE_WINDOW: frozenset({Output.PREDICTION, Output.MISMATCH}),
}


class Remark(str):
    """A flag, a note or a problem. It is an ordinary string, with two more attributes.

    Attributes
    ----------
    kind
        What it is about, such as ``"diode_like"``. The words may change between releases; the kind does not.
    affects
        The results that it qualifies: any of ``"parameters"``, ``"spreads"``, ``"prediction"``, ``"mismatch"``.
    """

    kind: Kind

    def __new__(cls, text: str, kind: Kind) -> "Remark":
        remark = super().__new__(cls, text)
        remark.kind = kind
        return remark

    def __getnewargs__(self) -> tuple[str, Kind]:  # type: ignore[override]
        return str(self), self.kind

    @property
    def affects(self) -> frozenset[Output]:
        return _AFFECTS.get(self.kind, _EVERYTHING)

    def prefixed(self, opening: str) -> "Remark":
        """The same remark, after some further words."""
        return Remark(opening + self, self.kind)


def as_remarks(texts: Iterable[str], kind: Kind) -> tuple[Remark, ...]:
    """Give `kind` to each text that has none."""
    return tuple(text if isinstance(text, Remark) else Remark(text, kind) for text in texts)


def of_kind(remarks: Iterable[Remark], *kinds: Kind) -> list[Remark]:
    """The remarks that are of any of these kinds."""
    return [remark for remark in remarks if remark.kind in kinds]
