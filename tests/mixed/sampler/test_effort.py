import pytest

from bayesgm.family.records import SweepRecord, design_tree
from bayesgm.family.sampling import effort_for
from bayesgm.mixed.sampler.diagnostics import Diagnostics
from bayesgm.mixed.sampler.effort import Effort


def tree(chips, devices):
    names = [(f"c{chip}", f"d{device}") for chip in range(chips) for device in range(devices)]
    return design_tree(
        [SweepRecord(chip=chip, device=device, source="", points=True) for chip, device in names]
    )


@pytest.mark.parametrize(
    ("chips", "devices", "draws", "tune"),
    [(3, 4, 2000, 500), (37, 4, 2000, 500), (3, 100, 250, 500), (50, 4, 250, 100), (200, 1, 250, 100)],
)
def test_only_a_lot_with_many_members_at_each_level_is_tuned_briefly(chips, devices, draws, tune):
    effort = effort_for(tree(chips, devices), None, None)
    assert (effort.draws, effort.tune) == (draws, tune)


def test_the_user_overrides_it():
    effort = effort_for(tree(50, 4), 700, 900)
    assert (effort.draws, effort.tune) == (700, 900)


@pytest.mark.parametrize(
    ("draws", "r_hat", "ess", "slow", "thins"),
    [
        (500, 1.005, 900, False, []),
        (2000, 1.005, 900, False, [2, 4, 8]),
        (500, 1.005, 350, False, [2, 4, 8]),
        (500, 1.011, 1700, False, [2, 4, 8]),
        (500, 1.02, 900, True, [2]),
        (100, 1.005, 200, False, []),
        (100, 1.02, 200, False, [2]),
    ],
)
def test_chains_are_run_longer_while_that_can_earn_trust(draws, r_hat, ess, slow, thins):
    found, effort, tried = (
        Diagnostics(r_hat_max=r_hat, ess_bulk_min=ess, divergences=0),
        Effort(draws=draws),
        [],
    )
    while effort := effort.after(found, slow=slow):
        tried.append(effort.thin)
    assert tried == thins


def test_short_trajectories_give_way_where_they_mix_badly():
    short = effort_for(tree(50, 4), None, None)
    assert (
        short.depth < effort_for(tree(3, 100), None, None).depth == effort_for(tree(50, 4), 700, None).depth
    )
    by_chance = short.after(Diagnostics(r_hat_max=1.012, ess_bulk_min=900, divergences=0), slow=False)
    assert (by_chance.depth, by_chance.thin) == (short.depth, 2 * short.thin)
    stuck = short.after(Diagnostics(r_hat_max=1.05, ess_bulk_min=90, divergences=0), slow=False)
    # No longer than the first chains, so these are replaced and not extended.
    assert stuck.depth == Effort().depth and stuck.thin <= short.thin
