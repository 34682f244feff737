"""Running exported libraries in ngspice, for the tests and for export.py."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

# With the option keepopinfo, this turns to the operating point of the last AC analysis.
BIAS = "setplot previous"
PAIR = (
    "Vin in 0 {common} sin({common} 1m 1k)\nVref ref 0 {common}\nX3 left in tail 0 {fet}\nX4 out ref tail 0 "
    "{fet}\n"
)
MIRROR = "Ibias supply bias {current}\nX1 bias bias 0 0 {fet}\nX2 {sink} bias 0 0 {fet}\n"
RESISTORS = "R1 supply out {ohms}\nR2 supply left {ohms}\n"
ACTIVE_LOAD = "X5 left left supply supply {other}\nX6 out left supply supply {other}\nC1 out 0 1p\n"
TAIL = MIRROR.replace("{sink}", "tail")
CIRCUITS = {
    "mirror": "Vin in 0 0 sin(0 1m 1k)\nR1 supply out {ohms}\nR2 in out 1e15\n"
    + MIRROR.replace("{sink}", "out"),
    "pair": PAIR + TAIL + RESISTORS,
    "pair with an ideal tail": PAIR + "Itail tail 0 {current}\n" + RESISTORS,
    "five transistors": PAIR + TAIL + ACTIVE_LOAD,
    "five transistors as a follower": (PAIR + TAIL + ACTIVE_LOAD).replace("X4 out ref", "X4 out out"),
}


def ngspice(netlist: str, control: str) -> str:
    """All that ngspice prints."""
    with tempfile.TemporaryDirectory() as folder:
        text = f"* test\n{netlist}\n.control\nset numdgt=12\n{control}\nquit\n.endc\n.end\n"
        Path(folder, "test.cir").write_text(text)
        done = subprocess.run(
            ["ngspice", "-b", "test.cir"], cwd=folder, capture_output=True, text=True, check=False
        )
    return done.stdout + done.stderr


def printed(output: str, name: str) -> np.ndarray:
    """Each value that was printed under a name."""
    return np.array(re.findall(rf"^{re.escape(name)} = (\S+)$", output, re.MULTILINE), float)


def curve(library: Path, currents, *, section="tt", sign=1, words="", setup="", v_sb=0.0):
    """|V_GS| and g_m of the subcircuit fet at each current, from two diode-connected instances."""
    lines = [
        f".lib {library} {section}",
        f"Vb b 0 {-sign * v_sb}",
        setup,
        ".options reltol=1e-6 abstol=1e-18",
    ]
    for k, factor in enumerate((0.999, 1.001)):
        lines += [f"F{k} 0 n{k} Vsense {factor}", f"X{k} n{k} n{k} 0 b fet {words}"]
    steps = "\n".join(f"alter Iset {sign * current:.9g}\nop\nprint v(n0) v(n1)" for current in currents)
    output = ngspice("\n".join([*lines, "Iset 0 sense 0", "Vsense sense 0 0"]), steps)
    low, high = (sign * printed(output, f"v(n{k})") for k in range(2))
    assert len(low) == len(currents), output
    return (low + high) / 2, 0.002 * np.asarray(currents) / (high - low)


def transfer(library: Path, v_gs, *, v_ds=None, sign=1, words="", setup="", v_sb=0.0):
    """|I_D| and g_m of the subcircuit fet at each |V_GS|. Without `v_ds`, the drain follows the gate."""
    drain = "Ed drive 0 g 0 1" if v_ds is None else f"Vdrive drive 0 {sign * v_ds}"
    lines = [f".lib {library} tt", f"Vb b 0 {-sign * v_sb}", "Vg g 0 0 ac 1", drain, "Vd drive d 0", setup]
    steps = "\n".join(
        f"alter Vg {sign * v:.12g}\nop\nprint i(vd)\nac lin 1 1 1\nprint mag(i(vd))" for v in v_gs
    )
    output = ngspice("\n".join([*lines, f"X1 d g 0 b fet {words}", ".options abstol=1e-18"]), steps)
    return sign * printed(output, "i(vd)"), printed(output, "mag(i(vd))")


def converges(
    libraries: dict[str, Path], circuit: str, fet: str, other: str, supply: float, current: float
) -> bool:
    """Whether the operating point, a DC sweep and a transient all run without any help from the solver."""
    values = {
        "common": 0.6 * supply,
        "current": np.sign(supply) * current,
        "ohms": 0.3 * abs(supply) / current,
    }
    netlist = "".join(f".lib {path} tt\n" for path in libraries.values()) + f"Vsupply supply 0 {supply}\n"
    sweep = f"dc Vin {0.55 * supply} {0.65 * supply} {0.002 * supply}"
    control = f"op\nprint v(out)\n{sweep}\nprint length(v(out))\ntran 20u 1m\nprint vecmax(time)"
    output = ngspice(netlist + CIRCUITS[circuit].format(fet=fet, other=other, **values), control)
    return (
        not re.search("stepping|singular|too small|error|abort", output, re.IGNORECASE)
        and 0 < printed(output, "v(out)")[0] / supply < 1
        and printed(output, "length(v(out))")[0] >= 50
        and printed(output, "vecmax(time)")[0] > 0.999e-3
    )


def monte_carlo(library: Path, current: float, runs: int, *, sign=1, words=("", "", "chip=2")):
    """|V_GS| and g_m by run and instance. An AC analysis gives each diode-connected instance's g_m."""
    count = len(words)
    lines = [f".lib {library} mc", ".options keepopinfo abstol=1e-18 reltol=1e-6"]
    for k, own in enumerate(words):
        lines += [f"I{k} 0 n{k} {sign * current} ac 1", f"X{k} n{k} n{k} 0 0 fet {own}"]
    voltages, impedances = (" ".join(f"{kind}(n{k})" for k in range(count)) for kind in ("v", "vm"))
    control = (
        f"setseed 1\nrepeat {runs}\nreset\nac lin 1 1 1\nprint {impedances}\n{BIAS}\nprint {voltages}\n"
        "destroy all\nend"
    )
    output = ngspice("\n".join(lines), control)
    assert "stepping" not in output, output[-2000:]
    v_gs, ohms = (
        np.column_stack([printed(output, f"{kind}(n{k})") for k in range(count)]) for kind in ("v", "vm")
    )
    return sign * v_gs, 1 / ohms


def operating_points(library: Path, biases, *, section="tt", sign=1, words="", setup="", v_sb=0.0):
    """|I_D|, g_m and g_ds of the subcircuit fet at each pair of |V_GS| and |V_DS|."""
    lines = [
        f".lib {library} {section}",
        f"Vb b 0 {-sign * v_sb}",
        "Vg g 0 0 ac 1",
        "Vd d 0 0 ac 1 90",
        setup,
    ]
    step = "alter Vg {:.12g}\nalter Vd {:.12g}\nac lin 1 1 1\nprint real(i(vd)) imag(i(vd))\n"
    step += f"{BIAS}\nprint i(vd)\ndestroy all"
    output = ngspice(
        "\n".join([*lines, f"X1 d g 0 b fet {words}", ".options keepopinfo abstol=1e-18"]),
        "\n".join(step.format(sign * v_gs, sign * v_ds) for v_gs, v_ds in biases),
    )
    gm, gds = (-printed(output, f"{part}(i(vd))") for part in ("real", "imag"))
    assert len(gm) == len(biases), output[-2000:]
    return -sign * printed(output, "i(vd)"), gm, gds


def dynamics(library: Path, biases, *, sign=1, words="", setup="", hertz=1e3):
    """By name, at each pair of |V_GS| and |V_DS|: C_gg, C_gd, C_dd and the noise at the gate in V/√Hz."""
    lines = [f".lib {library} tt", "Vg g 0 0 ac 1", "Vd d 0 0 ac 0", "Hout out 0 Vd 1", setup]
    step = (
        "alter Vg {:.12g}\nalter Vd {:.12g}\nalter @vd[acmag] = 0\nalter @vg[acmag] = 1\n"
        f"noise v(out) Vg lin 1 {hertz} {hertz}\nprint inoise_spectrum\n"
        f"ac lin 1 {hertz} {hertz}\nlet c_gg = -imag(i(vg))\nprint c_gg\n"
        f"alter @vd[acmag] = 1\nalter @vg[acmag] = 0\nac lin 1 {hertz} {hertz}\n"
        "let c_gd = imag(i(vg))\nlet c_dd = -imag(i(vd))\nprint c_gd c_dd\ndestroy all"
    )
    output = ngspice(
        "\n".join([*lines, f"X1 d g 0 0 fet {words}", ".options abstol=1e-18"]),
        "\n".join(step.format(sign * v_gs, sign * v_ds) for v_gs, v_ds in biases),
    )
    found = {name: printed(output, name) / (2 * np.pi * hertz) for name in ("c_gg", "c_gd", "c_dd")}
    assert len(found["c_gg"]) == len(biases), output[-2000:]
    return found | {"noise": printed(output, "inoise_spectrum")}


def net_charge(library: Path, top: float, *, sign=1, words=""):
    """What the gate has taken after a closed loop of voltages on all four pins, over the most that it held."""
    top *= sign
    lines = [
        f".lib {library} tt",
        f"Vg g 0 pwl(0 0 1u {top} 3u {top} 4u {top / 2} 5u 0 7u 0)",
        f"Vd d 0 pwl(0 0 1u 0 2u {top} 4u {top} 6u 0)",
        f"Vs s 0 pwl(0 0 2u 0 3u {top / 3} 5u {top / 2} 7u 0)",
        f"X1 d g s 0 fet {words}",
        "Fq 0 q Vg 1e6\nCq q 0 1u\nRq q 0 1e12\n.options reltol=1e-5 chgtol=1e-20",
    ]
    output = ngspice(
        "\n".join(lines), "tran 2n 8u\nlet share = v(q)[length(time) - 1] / vecmax(abs(v(q)))\nprint share"
    )
    assert len(printed(output, "share")), output[-2000:]
    return float(printed(output, "share")[0])
