"""What is done differently for a large lot."""

import numpy as np
import pytest
from faulty_bench import simulate

import bayesgm
from bayesgm.data.layouts.families import read_families
from bayesgm.family.estimates import pooling
from bayesgm.family.estimates.selection import fit_each, select
from bayesgm.family.options import FitOptions
from bayesgm.report.frames import quick_tables
from bayesgm.support.linalg import diagonals
from bayesgm.support.workers import ALONE


@pytest.mark.parametrize(("situation", "noise_passes"), [("B", 1), ("A, one meter per chip", 3)])
def test_the_short_cuts_of_pooling_change_no_estimate(situation, noise_passes, monkeypatch):
    readings = simulate(situation, 38, 4, np.random.default_rng(0))[2]
    (family,) = read_families({key: bayesgm.Sweep(*own) for key, own in readings.items()})
    options = FitOptions(seed=1)
    selection, passes = select(fit_each(family, options, ALONE), options), []
    whole_pass = pooling.with_noise_levels
    monkeypatch.setattr(pooling, "with_noise_levels", lambda *own: passes.append(1) or whole_pass(*own))
    short = pooling.pool(selection, ALONE)
    # Chips with range steps of their own must not end the rounds early.
    assert len(passes) == noise_passes
    monkeypatch.setattr(pooling, "is_large_lot", lambda _: False)
    full = pooling.pool(selection, ALONE)
    sd, short_sd = (np.sqrt(diagonals(each.estimates.errors[-1])) for each in (full, short))
    gaps = short.estimates.values - full.estimates.values
    assert np.abs((gaps - gaps.mean(axis=0)) / sd).max() < 0.5 and np.median(short_sd / sd) == pytest.approx(
        1, abs=0.03
    )
    assert np.array_equal(short.outliers, full.outliers)


def test_the_unpooled_grid_search_reports_each_sweep(example_fit):
    counts = []
    quick_tables(example_fit, "gm_l1", lambda _, done, total: counts.append((done, total)))
    assert counts == [(done, 12) for done in range(13)]
