"""Judging intervals by a test of significance, which grows stricter with the number of cases."""

import numpy as np
from scipy.stats import binom

STATED, FALSE_ALARMS = 0.95, 0.01


def assert_covered(inside):
    """Fails where so few intervals contain their true values as honest ones would once in a hundred times."""
    count, hits = np.size(inside), np.sum(inside)
    least = binom.ppf(FALSE_ALARMS, count, STATED)
    assert least > 0.85 * count, f"{count} cases are too few to tell a coverage of 85 % from one of 95 %"
    assert hits >= least, f"{hits} of {count} intervals contain their true values"
