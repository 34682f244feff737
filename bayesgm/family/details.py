"""What a fit knows beyond the draws that users look at."""

from dataclasses import dataclass, field, replace

from ..observe.misfit_basis import MisfitBasis
from ..support.arrays import Array, single_precision
from .charge.posterior import ChargePosterior
from .drain.posterior import DrainPosterior
from .surface.surface import Surface
from .variation import ReducedErrors, Variation


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorDetails:
    """Draws have a row each.

    Attributes
    ----------
    variation
        By level, widest first. A new device is new at all of them.
    misfit, chip_misfit
        Draws of the coefficients of the family's and of the chips' misfits. The chips' are kept for one draw in
        `chip_stride`.
    estimate, variance
        Each device's own estimate at the reference condition before shrinkage, and its error.
    errors
        None in a fit from format 1.
    positions
        Draws of the effect of each position on the chip, where the data show such effects.
    surface, anchor
        Where conditions vary, their effects; and the error of those at the reference, which each draw includes.
    drain
        The effect of the drain voltage, where any curve shows it.
    charge, flicker
        The capacitances, where they were measured or stated; and the stated coefficient of flicker noise.
    """

    basis: MisfitBasis
    variation: dict[str, Variation]
    misfit: Array
    chip_misfit: Array
    estimate: Array
    variance: Array
    errors: ReducedErrors | None
    positions: dict[str, Array] = field(default_factory=dict)
    surface: Surface | None = None
    anchor: Array | None = None
    drain: DrainPosterior | None = None
    charge: ChargePosterior | None = None
    flicker: float | None = None

    @property
    def draws(self) -> int:
        return len(self.misfit)

    @property
    def chip_stride(self) -> int:
        return self.draws // len(self.chip_misfit)

    def in_single_precision(self) -> "PosteriorDetails":
        """With the draws rounded, so that they can be stored in half the room and read back unchanged."""
        variation = {
            level: replace(
                each,
                roots=single_precision(each.roots),
                scales=single_precision(each.scales),
                ties=single_precision(each.ties),
            )
            for level, each in self.variation.items()
        }
        return replace(self, variation=variation, misfit=single_precision(self.misfit))
