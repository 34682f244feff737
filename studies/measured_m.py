"""What do measured chips say of the claim that m exceeds 0.5, and how does the window matter?

python studies/measured_m.py
"""

import re

import pandas as pd
from common import measured, print_table

import bayesgm
from bayesgm.support.units import format_range
from bayesgm.use.analysis.law_comparison import exponent_draws, held_out_errors, law_fits


def sky130():
    """A manifest, with the test module as the chip."""
    files = sorted(measured("sky130-pfet").glob("*.mdm"))
    rows = [(str(file), *re.search(r"\((\d+)_(\d+_\d+)_", file.name).groups()) for file in files]
    return pd.DataFrame(rows, columns=["file", "chip", "device"])


ALD_WINDOWS = [(1e-8, top) for top in (3e-5, 1e-4, 1e-3, 5e-3)] + [(1e-6, 5e-3)]
FAMILIES = {
    "ALD1106": (measured("ald1106"), ALD_WINDOWS),
    "28 nm": (measured("cmos28"), [(1e-5, None)]),
    "sky130": (sky130(), [(1e-6, None)]),
}

rows = []
for name, (data, windows) in FAMILIES.items():
    for i_min, i_max in [(None, None), *windows]:
        fit = bayesgm.fit_family(data, seed=1, i_min=i_min, i_max=i_max)
        v_norm, i_norm, m = (fit.parameters[key].centre for key in ("v_norm", "i_norm", "m"))
        versus, check = law_fits(fit), fit.diagnostics
        cells = [
            v_norm.format("V"),
            i_norm.format("A"),
            m.format(),
            f"{(exponent_draws(fit) > 0.5).mean():.3f}",
        ]
        errors = (
            " / ".join(f"{100 * versus[law].largest_error:.0f}" for law in ("modified-acm", "acm", "ekv"))
            + " %"
        )
        sampler = f"{check.r_hat_max:.3f}, {check.ess_bulk_min:.0f}, {check.divergences}"
        rows.append(
            [
                name + ("" if fit.trusted else " (not trusted)"),
                format_range(*fit.window, "A"),
                *cells,
                errors,
                held_out_errors(fit).excess("acm").format("%"),
                sampler,
            ]
        )
header = [
    "P(m > 0.5)",
    "Worst g_m error: free m / 0.5 / EKV",
    "Excess of 0.5 on a new chip",
    "R-hat, ESS, divergences",
]
print_table(["Family", "Window", "V_norm", "I_norm", "m", *header], rows)
