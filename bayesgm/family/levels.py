"""The levels of a family's design."""

from dataclasses import dataclass

from ..mixed.tree import Tree

FAMILY, LOT, WAFER, CHIP, DEVICE, TAKE = "family", "lot", "wafer", "chip", "device", "take"
# A group is the devices of one chip that have one geometry and were measured at the same conditions. A setting is
# one device at one temperature and body bias. Their differences follow from the conditions, and are not sampled.
GROUP, SETTING = "group", "setting"
# Not a level of the tree, but a new device varies by it as by one.
POSITION = "position"
# Beyond so many devices, counted once for each condition, their draws are most of a fit's time and size.
_LARGE_LOT = 150


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyTree(Tree):
    """The tree whose leaves are a family's sweeps."""

    @property
    def levels(self) -> tuple[str, ...]:
        """Groups of one device count as devices."""
        lone = self.depths.get(GROUP) == self.depths[DEVICE]
        return tuple(DEVICE if level == GROUP and lone else level for level in super().levels)

    @property
    def spread_levels(self) -> tuple[str, ...]:
        """The levels that have a spread of their own, widest first."""
        return tuple(level for level in self.levels if level not in (FAMILY, GROUP, SETTING))


def is_large_lot(tree: Tree) -> bool:
    return tree.count(SETTING) > _LARGE_LOT
