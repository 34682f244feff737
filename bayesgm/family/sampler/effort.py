"""How much sampling a family needs."""

from dataclasses import dataclass, replace

from ..tree import SETTING, Tree

# Beyond so many devices, counted once for each condition, their draws are most of a fit's time and size.
_LARGE_LOT = 150
# A spread with so many degrees of freedom has a nearly Gaussian posterior.
_WELL_KNOWN = 30


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The draws kept and spent on tuning in each chain, and the acceptance rates to try while NUTS diverges."""

    draws: int = 2000
    tune: int = 500
    target_accepts: tuple[float, ...] = (0.9, 0.97, 0.995, 0.9995)

    @classmethod
    def needed(cls, tree: Tree, draws: int | None, tune: int | None) -> "Effort":
        """For this design. The user's own `draws` and `tune` override it."""
        effort = cls()
        if tree.count(SETTING) > _LARGE_LOT:
            effort = replace(effort, draws=500)
            if all(tree.degrees_of_freedom(level) >= _WELL_KNOWN for level in tree.spread_levels):
                effort = replace(effort, tune=150, target_accepts=(0.85, *effort.target_accepts))
        return replace(effort, draws=draws or effort.draws, tune=tune or effort.tune)
