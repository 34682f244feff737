"""What do the measured ALD1106 chips say of the claim that m exceeds 0.5, and how does the window matter?

python studies/measured_m.py
"""

from common import measured, print_table

import bayesgm
from bayesgm.family.original import compare_with_original
from bayesgm.units import format_range

rows = []
for i_min, i_max in (
    (None, None),
    (1e-8, 3e-5),
    (1e-8, 1e-4),
    (1e-8, 3e-4),
    (1e-8, 1e-3),
    (1e-8, 5e-3),
    (1e-6, 5e-3),
):
    fit = bayesgm.fit_family(measured("ald1106"), seed=1, i_min=i_min, i_max=i_max)
    v_norm, i_norm, m = (fit.parameters[name].centre for name in ("v_norm", "i_norm", "m"))
    versus = compare_with_original(fit)
    cells = [v_norm.format("V"), i_norm.format("A"), m.format(), f"{versus.probability_above:.3f}"]
    errors = [f"{100 * pair[1]:.0f} %" for pair in (versus.modified, versus.refitted)]
    rows.append([format_range(*fit.window, "A") + ("" if fit.trusted else " (not trusted)"), *cells, *errors])
print_table(
    ["Window", "V_norm", "I_norm", "m", "P(m > 0.5)", "Worst g_m error", "With m = 0.5, refitted"], rows
)
