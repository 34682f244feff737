"""What do measured chips say of the claim that m exceeds 0.5, and how does the window matter?

python studies/measured_m.py
"""

import re

import pandas as pd
from common import in_parallel, measured, print_table

import bayesgm
from bayesgm.support.units import format_range
from bayesgm.use.analysis.law_comparison import exponent_draws, held_out_errors, law_fits


def sky130():
    """A manifest, with the test module as the chip."""
    files = sorted(measured("sky130-pfet").glob("*.mdm"))
    rows = [(str(file), *re.search(r"\((\d+)_(\d+_\d+)_", file.name).groups()) for file in files]
    return pd.DataFrame(rows, columns=["file", "chip", "device"])


ALD_WINDOWS = [(1e-8, top) for top in (3e-5, 1e-4, 1e-3, 5e-3)] + [(1e-6, 5e-3)]
WINDOWS = {"ALD1106": ALD_WINDOWS, "28 nm": [(1e-5, None)], "sky130": [(1e-6, None)]}


def row(name, i_min, i_max):
    data = sky130() if name == "sky130" else measured("cmos28" if name == "28 nm" else "ald1106")
    fit = bayesgm.fit_family(data, seed=1, i_min=i_min, i_max=i_max)
    v_norm, i_norm, m = (fit.parameters[key].centre for key in ("v_norm", "i_norm", "m"))
    versus = law_fits(fit)
    return [
        name + ("" if fit.trusted else " (not trusted)"),
        format_range(*fit.window, "A"),
        v_norm.format("V"),
        i_norm.format("A"),
        m.format(),
        f"{(exponent_draws(fit) > 0.5).mean():.3f}",
        " / ".join(f"{100 * versus[law].largest_error:.0f}" for law in ("modified-acm", "acm", "ekv")) + " %",
        held_out_errors(fit).excess("acm").format("%"),
    ]


if __name__ == "__main__":
    jobs = [(name, *window) for name, windows in WINDOWS.items() for window in [(None, None), *windows]]
    header = ["P(m > 0.5)", "Worst g_m error: free m / 0.5 / EKV", "Excess of 0.5 on a new chip"]
    print_table(["Family", "Window", "V_norm", "I_norm", "m", *header], in_parallel(row, jobs))
