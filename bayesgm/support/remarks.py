"""Flags, notes and problems: sentences for people, with a kind for programs."""

from collections.abc import Iterable
from enum import StrEnum, auto


class Output(StrEnum):
    """The results that a remark can qualify."""

    PARAMETERS = auto()  # of one device, or of a family's centre
    SPREADS = auto()
    NEW_CHIP = auto()  # g_m, V_GS and yield of a device on an unmeasured chip
    NEW_DEVICE = auto()  # the same on any chip
    MISMATCH = auto()
    DRAIN = auto()  # g_ds, the gain, V_DSsat, and anything away from the reference V_DS
    CAPACITANCE = auto()  # and f_T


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
    PARTLY_SIMULATED = auto()
    FEW_CHIPS = auto()
    NO_SIBLINGS = auto()
    PRIOR_CONFLICT = auto()
    EARLIER_PRIORS = auto()
    OUTSIDE_WINDOW = auto()
    WIDE_CHIP_SPREAD = auto()
    WIDE_DEVICE_SPREAD = auto()
    POSITION_EFFECT = auto()
    ORDER_EFFECT = auto()
    TWO_POPULATIONS = auto()
    ONE_TAKE = auto()
    DRIFT = auto()
    BENT_BOTTOM = auto()
    SELF_HEATING = auto()
    CONDITIONS = auto()
    CONFOUNDED = auto()
    NO_PAIRS = auto()
    NOT_PELGROM = auto()
    OUTSIDE_CONDITIONS = auto()
    SLOW_SAMPLER = auto()
    FEW_DRAIN_CURVES = auto()
    BODY_CURRENT = auto()
    METER_ERROR = auto()
    SAME_NAMES = auto()
    CAPACITANCE = auto()
    NO_CAPACITANCE = auto()
    # From a stored file that holds only the words
    UNRECORDED = auto()


_EVERYTHING = frozenset(Output)
_OF_CHIPS = frozenset({Output.SPREADS, Output.NEW_CHIP})
_OF_DEVICES = frozenset({Output.SPREADS, Output.MISMATCH})
# These only keep the record: what they describe has been dealt with.
_FOR_THE_RECORD = (
    *(Kind.READING, Kind.LAYOUT, Kind.MISSING, Kind.COMPLIANCE, Kind.NOISE_FLOOR, Kind.SPIKE),
    *(Kind.BELOW_WINDOW, Kind.ABOVE_WINDOW, Kind.PREPROCESSED, Kind.LEFT_OUT, Kind.SLOW_SAMPLER),
    *(Kind.CONDITIONS, Kind.EARLIER_PRIORS),
)
# A kind that is not listed affects everything.
_AFFECTS: dict[Kind, frozenset[Output]] = {
    **dict.fromkeys(_FOR_THE_RECORD, frozenset()),
    **dict.fromkeys((Kind.POSSIBLE_COPY, Kind.POSITION_EFFECT, Kind.ORDER_EFFECT, Kind.DRIFT), _OF_DEVICES),
    Kind.WIDE_DEVICE_SPREAD: _OF_DEVICES | {Output.NEW_DEVICE},
    Kind.WIDE_CHIP_SPREAD: _OF_CHIPS,
    # A prediction says this by a field of its own.
    Kind.ONE_TAKE: frozenset({Output.SPREADS}),
    # A stored note of unknown kind must not become a warning that its release never gave.
    Kind.UNRECORDED: frozenset(),
    Kind.UNUSUAL_DEVICE: frozenset({Output.NEW_DEVICE, Output.MISMATCH}),
    Kind.UNUSUAL_CHIP: _OF_CHIPS,
    Kind.FEW_CHIPS: _OF_CHIPS | {Output.PARAMETERS},
    Kind.NO_SIBLINGS: frozenset({Output.SPREADS, Output.MISMATCH}),
    Kind.NO_PAIRS: _OF_DEVICES | {Output.NEW_DEVICE},
    Kind.NOT_PELGROM: _OF_DEVICES,
    **dict.fromkeys((Kind.FEW_DRAIN_CURVES, Kind.BODY_CURRENT), frozenset({Output.DRAIN})),
    **dict.fromkeys((Kind.CAPACITANCE, Kind.NO_CAPACITANCE), frozenset({Output.CAPACITANCE})),
    Kind.METER_ERROR: frozenset({Output.NEW_DEVICE}),
    Kind.OUTSIDE_WINDOW: frozenset({Output.NEW_DEVICE, Output.MISMATCH}),
}
# By how much they change an answer. The first leave a part of it missing or void. The second may move it by as much
# as its interval. Other kinds follow, and the record comes last.
_GRAVEST = (
    (
        *(
            Kind.NOT_CONVERGED,
            Kind.PARTLY_SIMULATED,
            Kind.MIXED_PARTS,
            Kind.MIXED_CONDITIONS,
            Kind.CONFOUNDED,
        ),
        *(Kind.OUTSIDE_WINDOW, Kind.OUTSIDE_CONDITIONS, Kind.NO_SIBLINGS, Kind.NO_PAIRS, Kind.SAME_NAMES),
    ),
    (
        *(
            Kind.UNUSUAL_DEVICE,
            Kind.WIDE_CHIP_SPREAD,
            Kind.WIDE_DEVICE_SPREAD,
            Kind.PRIOR_CONFLICT,
            Kind.FEW_CHIPS,
        ),
        *(
            Kind.DRIFT,
            Kind.NOT_PELGROM,
            Kind.METHOD_LIMIT,
            Kind.FEW_DRAIN_CURVES,
            Kind.POSSIBLE_COPY,
            Kind.CAPACITANCE,
        ),
    ),
)
_FOREMOST = 3


class Remark(str):
    """A flag, a note or a problem. It is an ordinary string, with further attributes.

    Attributes
    ----------
    kind
        What it is about, such as ``"diode_like"``. The words may change between releases; the kind does not.
    affects
        The results that it qualifies: any of ``"parameters"``, ``"spreads"``, ``"new_chip"``, ``"new_device"``,
        ``"mismatch"``, ``"drain"`` and ``"capacitance"``.
    currents
        The least and the greatest current in amperes at which it matters, or None for all.
    """

    kind: Kind
    currents: tuple[float, float] | None

    def __new__(cls, text: str, kind: Kind, currents: tuple[float, float] | None = None) -> "Remark":
        remark = super().__new__(cls, text)
        remark.kind, remark.currents = kind, currents
        return remark

    def __getnewargs__(self) -> tuple[str, Kind]:  # type: ignore[override]
        return str(self), self.kind

    @property
    def affects(self) -> frozenset[Output]:
        return _AFFECTS.get(self.kind, _EVERYTHING)

    def prefixed(self, opening: str) -> "Remark":
        """The same remark, after some further words."""
        return Remark(opening + self, self.kind, self.currents)

    def applies_at(self, current: float | None) -> bool:
        """Whether it matters at a current. None stands for all currents."""
        return current is None or self.currents is None or self.currents[0] <= current <= self.currents[1]


def as_remarks(texts: Iterable[str], kind: Kind) -> tuple[Remark, ...]:
    """Give `kind` to each text that has none."""
    return tuple(text if isinstance(text, Remark) else Remark(text, kind) for text in texts)


def ranked(remarks: Iterable[Remark]) -> list[Remark]:
    """Those that change the answer most come first."""

    def rank(remark: Remark) -> int:
        last = len(_GRAVEST) + (not remark.affects)
        return next((place for place, kinds in enumerate(_GRAVEST) if remark.kind in kinds), last)

    return sorted(dict.fromkeys(remarks), key=rank)


def foremost(remarks: Iterable[Remark]) -> tuple[list[Remark], list[Remark]]:
    """The few that change the answer most, with all that void a part of it; and the others that qualify it."""
    weighty = [remark for remark in ranked(remarks) if remark.affects]
    count = max(_FOREMOST, len(of_kind(weighty, *_GRAVEST[0])))
    return weighty[:count], weighty[count:]


def of_kind(remarks: Iterable[Remark], *kinds: Kind) -> list[Remark]:
    """The remarks that are of any of these kinds."""
    return [remark for remark in remarks if remark.kind in kinds]
