"""Measured amplifiers of ALD1106 and ALD1107, against the exported libraries in ngspice.

The libraries come from the transfer and output curves of other chips. No circuit is fitted.

    python studies/amplifiers.py
"""

import tempfile
from pathlib import Path

import numpy as np
from common import measured, print_table
from ngspice_runs import ngspice, printed

import bayesgm

PAIR = "Xp a vp tail 0 ald1106\nXm {} vm tail 0 ald1106\nXa a a vdd vdd ald1107\nXo out a vdd vdd ald1107\n"
MIRRORS = "Xb b b vdd vdd ald1107\nXc c b vdd vdd ald1107\nXd c c 0 0 ald1106\nXe out c 0 0 ald1106\n"
# The netlist, the tail current, the common mode and V_out; then the measured G_m, R_out and gains. The second
# amplifier's common mode was not recorded.
AMPLIFIERS = {
    "Five transistors": (PAIR.format("out"), 1.16e-6, 3.5, 3.5, 13.9e-6, 13.7e6, (236, 190)),
    "Current mirrors": (PAIR.format("b") + MIRRORS, 38.8e-6, 2.5, 2.5, 173e-6, 1.01e6, (176,)),
}
# The tail current and the common mode of a pair; then its measured G_m and the voltage of its tail.
PAIRS = ((1.23e-6, 2, 14.6e-6, 1.069), (1.27e-6, 3, 15.4e-6, 1.863), (1.30e-6, 4, 15.9e-6, 2.670))


def libraries(folder, **options):
    fits = {name: bayesgm.fit_family(measured(f"drain/{name}"), **options) for name in ("ald1106", "ald1107")}
    # The files hold magnitudes, so they do not show the polarity.
    return [
        bayesgm.export(fit, folder / f"{name}.lib", name=name, polarity=polarity).file
        for (name, fit), polarity in zip(fits.items(), "np", strict=True)
    ]


def simulated(files, netlist, tail, common, v_out):
    """G_m and R_out with the output held at `v_out`, and the voltage of the tail."""
    sources = (
        f"Vdd vdd 0 5\nItail tail 0 {tail}\nVp vp 0 {common} ac 1\nVm vm 0 {common}\nVout out 0 {v_out}\n"
    )
    response = "ac lin 1 1 1\nprint mag(i(vout))\n"
    output = ngspice(
        "".join(f".lib {file} tt\n" for file in files) + sources + netlist,
        f"op\nprint v(tail)\n{response}alter Vp ac=0\nalter Vout ac=1\n{response}",
    )
    assert "stepping" not in output, output
    gm, conductance = printed(output, "mag(i(vout))")
    return gm, 1 / conductance, printed(output, "v(tail)")[0]


def errors(files, name):
    """Those of G_m, of R_out and of each measured gain, as fractions."""
    *circuit, gm, r_out, gains = AMPLIFIERS[name]
    found_gm, found_r_out, _ = simulated(files, *circuit)
    return found_gm / gm - 1, found_r_out / r_out - 1, found_gm * found_r_out / np.array(gains) - 1


def main(files):
    rows = []
    for name in AMPLIFIERS:
        gm, r_out, gains = errors(files, name)
        rows.append(
            [
                name,
                f"{100 * gm:+.1f}",
                f"{100 * r_out:+.1f}",
                " or ".join(f"{100 * gain:+.1f}" for gain in gains),
            ]
        )
    print_table(["Amplifier", "G_m, %", "R_out, %", "Gain, %"], rows)
    rows = []
    for tail, common, gm, v_tail in PAIRS:
        found_gm, _, found_tail = simulated(files, PAIR.format("out"), tail, common, 4.3)
        rows.append([f"{common} V", f"{found_gm / gm - 1:+.1%}", f"{found_tail:.2f} V", f"{v_tail:.2f} V"])
    print_table(["Common mode of a pair", "G_m", "Tail", "Measured"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(libraries(Path(scratch), seed=1))
