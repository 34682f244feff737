import pytest

from bayesgm.family.records import SweepRecord, design_tree
from bayesgm.family.sampler.effort import Effort


def tree(chips, devices):
    names = [(f"c{chip}", f"d{device}") for chip in range(chips) for device in range(devices)]
    return design_tree(
        [SweepRecord(chip=chip, device=device, source="", points=True) for chip, device in names]
    )


@pytest.mark.parametrize(
    ("chips", "devices", "draws", "tune"),
    [(3, 4, 2000, 500), (37, 4, 2000, 500), (3, 100, 500, 500), (50, 4, 500, 150), (200, 1, 500, 150)],
)
def test_only_a_lot_with_many_members_at_each_level_is_tuned_briefly(chips, devices, draws, tune):
    effort = Effort.needed(tree(chips, devices), None, None)
    assert (effort.draws, effort.tune) == (draws, tune)


def test_the_user_overrides_it():
    effort = Effort.needed(tree(50, 4), 700, 900)
    assert (effort.draws, effort.tune) == (700, 900)
