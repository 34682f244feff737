"""Do the three laws predict the same g_m on measured chips?

python studies/laws.py
"""

import numpy as np
from common import TITLES, few, in_parallel, measured, print_table

import bayesgm


def row(name):
    fits = [
        bayesgm.fit_family(measured(name), law=law, seed=1) for law in few(("modified-acm", "acm", "ekv"))
    ]
    currents = np.geomspace(*fits[0].window, 15)
    usual, *others = (np.array([bayesgm.predict(fit, i).gm.median for i in currents]) for fit in fits)
    return [TITLES[name], *(f"{100 * np.abs(each / usual - 1).max():.2f} %" for each in others)]


if __name__ == "__main__":
    print_table(["Family", "acm", "ekv"], in_parallel(row, [("ald1106",), ("ald1107",), ("cmos28",)]))
