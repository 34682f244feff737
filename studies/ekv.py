"""What conductances add to an EKV fit, and how often its intervals cover.

python studies/ekv.py
"""

import numpy as np
from common import few, measured, print_table, sized
from threadpoolctl import threadpool_limits

from bayesgm.fit.ekv.channels import gather_channels
from bayesgm.fit.ekv.fit import fit_ekv
from bayesgm.laws import ekv

BOTH = ("lambda", "theta")
FITS = {
    "I_D, relative": {},
    "I_D, conti": {"residuals": "conti"},
    "+ g_m, g_ds": {"channels": ("gm", "gds")},
    "+ g_m, g_ds, g_mb": {"channels": ("gm", "gds", "gmb")},
}
TRUTH = {"i_s": 1e-6, "kappa": 0.75, "v_th": 0.6}


def devices():
    ihp = measured("ihp-sg13g2")
    for label, name in (
        ("nmosHV 10/10", "nmosHV~W10u0_L10u0"),
        ("nmos 10/10", "nmos~W10u0_L10u0"),
        ("nmos 10/0.13", "nmos~W10u0_L0u13"),
        ("pmos 10/1.2", "pmos~W10u0_L1u2"),
    ):
        yield f"IHP {label}", {"data": sorted(ihp.glob(f"*{name}*300K.mdm")), "i_min": 1e-9}
    sky = sorted(measured("sky130-pfet").glob("*.mdm"))
    yield "sky130 pfet 7/0.15, 16 as dice", {"data": sky, "dice": True, "i_min": 5e-8}


def errors(fit):
    """The fit's median errors, then that of g_ds between points that are both in saturation."""
    data = gather_channels(fit.dice)
    gds, v_ds = data.by_name["gds"], data.points[:, 1]
    # The rule does not use the fit, so that every fit is judged on the same points.
    saturated = (v_ds[gds.first] >= 0.45 * v_ds.max()) & (np.abs(gds.readings) > 0)
    model = ekv.channels(list(fit.values.values()), *data.points.T, fit.thermal_voltage)[0]
    top = np.median(gds.relative_errors(model)[saturated]) if saturated.any() else np.nan
    return np.array([*(fit.errors[name] for name in ekv.CHANNELS), top])


def small_signal():
    rows, ratios = [], {(): [], BOTH: []}
    for device, options in few(devices()):
        for terms, found in ratios.items():
            table = {name: errors(fit_ekv(**options, **how, terms=terms)) for name, how in FITS.items()}
            found.append([table["+ g_m, g_ds"] / table[name] for name in ("I_D, relative", "I_D, conti")])
            for k, (name, values) in enumerate(table.items() if terms else ()):
                rows.append(
                    [device * (k == 0), name, *("–" if np.isnan(v) else f"{100 * v:.1f}" for v in values)]
                )
    columns = ["I_D", "g_m", "g_ds", "g_mb", "g_ds, high V_DS"]
    print("Median error in percent, with lambda and theta\n")
    print_table(["Device, W/L in µm", "Fit", *columns], rows)
    print("Change in error on adding g_m and g_ds, geometric mean over the devices\n")
    print_table(
        ["Model", "Compared with a fit of I_D alone, with", *columns],
        [
            ["lambda and theta" if terms else "plain", against, *(f"{100 * (r - 1):+z.0f} %" for r in ratio)]
            for terms, found in ratios.items()
            for against, ratio in zip(
                ("relative residuals", "conti residuals"),
                np.exp(np.nanmean(np.log(found), axis=0)),
                strict=True,
            )
        ],
    )


def simulated(rng, reach, across):
    """EKV with 1 % noise, times a random smooth 3 % misfit that is correlated over `reach` volts of V_GS.

    It changes with V_DS and V_SB at `across` times that rate.
    """
    v_sb, v_ds, v_gs = np.meshgrid(
        [0, 0.5, 1], [0.05, 0.3, 0.6, 1.2, 2.4], np.linspace(0.3, 2.5, 23), indexing="ij"
    )
    log_error = 0.01 * rng.standard_normal(v_gs.shape)
    if reach:
        waves = np.stack([v_gs, across * v_ds, across * v_sb], axis=-1) @ rng.standard_normal((3, 50)) / reach
        log_error += 0.03 * np.cos(waves + rng.uniform(0, 2 * np.pi, 50)).sum(axis=-1) / 5
    current = ekv.current(list(TRUTH.values()), v_gs, v_ds, v_sb) * np.exp(log_error)
    return {"v_gs": v_gs, "v_ds": v_ds, "v_sb": v_sb, "i_d": current}


def textbook_covers(fit, table):
    """Whether the usual interval for independent relative residuals would have held the truth."""
    values = np.array([fit.values[name] for name in TRUTH])
    slopes = ekv.channels(values, table["v_gs"], table["v_ds"], table["v_sb"])[1][0, ..., :3]
    design = (slopes / table["i_d"][..., None]).reshape(-1, 3) * values
    variance = np.diag(np.linalg.inv(design.T @ design)) * fit.sum_of_squares / (fit.rows - 3)
    return np.abs(np.array(list(TRUTH.values())) / values - 1) < 1.96 * np.sqrt(variance)


def coverage():
    rows = []
    for label, reach, across in (
        ("noise alone", 0, 0),
        ("misfit over 0.3 V", 0.3, 0.5),
        ("the same, along V_GS alone", 0.3, 0),
        ("misfit over 1 V", 1.0, 0.5),
    ):
        rng = np.random.default_rng(1)
        tables = [simulated(rng, reach, across) for _ in range(sized(100, 1))]
        cells = []
        for how, count in (({}, 100), ({"residuals": "absolute"}, 100), (FITS["+ g_m, g_ds"], 40)):
            fits = [fit_ekv(table, **how) for table in tables[:count]]
            if not how:
                cells.append(
                    np.mean([textbook_covers(*pair) for pair in zip(fits, tables, strict=True)], axis=0)
                )
            cells.append(
                np.mean([[v in (f.estimates[n] or ()) for n, v in TRUTH.items()] for f in fits], axis=0)
            )
        rows.append([label, *(", ".join(f"{100 * share:.0f}" for share in cell) for cell in cells)])
    print("Percent of simulated devices whose 95 % intervals hold the true I_S, kappa, V_th\n")
    print_table(["Errors", "Textbook, relative", "relative", "absolute", "conti with g_m, g_ds"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        small_signal()
        coverage()
