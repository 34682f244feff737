"""Do the three laws predict the same g_m on measured chips?

python studies/laws.py
"""

import numpy as np
from common import measured, print_table

import bayesgm

rows = []
for name in ("ald1106", "ald1107", "cmos28"):
    fits = {
        law: bayesgm.fit_family(measured(name), law=law, seed=1) for law in ("modified-acm", "acm", "ekv")
    }
    currents = np.geomspace(*fits["modified-acm"].window, 15)
    usual, *others = (
        np.array([bayesgm.predict(fit, i).gm.median for i in currents]) for fit in fits.values()
    )
    rows.append([name, *(f"{np.abs(each / usual - 1).max():.2%}" for each in others)])
print_table(["Family", "acm", "ekv"], rows)
