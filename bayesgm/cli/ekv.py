"""``bayesgm ekv``."""

from typing import Any

import click

from ..fit.ekv.fit import fit_ekv
from ..fit.ekv.result import EkvFit
from ..support.units import counted, format_quantity
from .console import note, print_result, print_table, say
from .options import Quantity, Temperature, json_option, plot_option, volt_range, window_options
from .reading import reading_options

_LABELS = {
    "i_s": ("I_S", "A"),
    "kappa": ("kappa", ""),
    "v_th": ("V_th", "V"),
    "lambda": ("lambda, 1/V", ""),
    "theta": ("theta, 1/V", ""),
}
_CHANNELS = {"i_d": "I_D", "gm": "g_m", "gds": "g_ds", "gmb": "g_mb"}


def _names(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [name.strip() for text in given for name in text.split(",")]


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--residuals",
    type=click.Choice(["relative", "absolute", "conti"]),
    help="How rows are weighted. conti estimates a variance for each point. "
    "The default is relative, or conti with --channels.",
)
@click.option("--channels", multiple=True, callback=_names, metavar="gm,gds,gmb", help="Fit these with I_D.")
@click.option(
    "--terms",
    multiple=True,
    callback=_names,
    metavar="lambda,theta",
    help="Add channel-length modulation, mobility reduction, or both.",
)
@click.option("--dice", is_flag=True, help="Each FILE, or folder of files, is a die of its own.")
@click.option(
    "--thermal-voltage",
    type=Quantity("V"),
    help="The thermal voltage U_T. The default is kT/q, or 26 mV without a temperature.",
)
@click.option(
    "--temperature", type=Temperature(), help="The temperature that sets U_T. The default is the file's."
)
@click.option("--grid", type=click.Choice(["data", "report"]), default="data", help="The grid to start from.")
@window_options
@volt_range("--v-gs-range", "Fit only these V_GS.")
@volt_range("--v-ds-range", "Fit only these V_DS.")
@volt_range("--v-sb-range", "Fit only these V_SB.")
@plot_option("the model over the data")
@json_option
@reading_options
def ekv(files: tuple[str, ...], plot: str | None, as_json: bool, **options: Any) -> None:
    """Fit the EKV model's I_S, kappa and V_th to a family of bias curves.

    Several files are one device unless --dice is given. For a pMOS, give limits as magnitudes.
    """
    fit = fit_ekv(files, **options)
    for text in fit.notes:
        note(text)
    print_result(fit, lambda: _print(fit), fit.flags, as_json=as_json)
    if plot:
        from ..report.figures.ekv import plot_ekv
        from ..report.figures.plot_files import save_figure

        save_figure(plot_ekv(fit), plot)
    if not fit.trusted:
        raise click.exceptions.Exit(1)


def _print(fit: EkvFit) -> None:
    kind = ("simulated " if fit.simulated else "") + ("nMOS" if fit.dice[0].polarity > 0 else "pMOS")
    left = sum(fit.set_aside.values())
    say(f"{fit.source}: {kind}, {counted(fit.rows, 'row')}" + (f" ({left} left out)" if left else ""))
    channels = ", ".join(f"{_CHANNELS[name]} ({origin})" for name, origin in fit.channels.items())
    u_t = format_quantity(fit.thermal_voltage, "V", 4)
    say(f"Fitted to {channels} with {fit.residuals} residuals, U_T = {u_t}")
    say()
    rows = []
    for name, estimate in fit.estimates.items():
        label, unit = _LABELS[name]
        interval = estimate.format(unit) if estimate else "not determined"
        rows.append(
            [label, format_quantity(fit.values[name], unit, 6), interval, f"{fit.sensitivities[name]:.3g}"]
        )
    print_table(["Parameter", "At the minimum", "With 95 % interval", "Sensitivity"], rows)
    say()
    say("Median error: " + ", ".join(f"{_CHANNELS[name]} {100 * e:.3g} %" for name, e in fit.errors.items()))
    say(f"Sum of squares: {fit.sum_of_squares:.7g}" + (" A²" if fit.residuals == "absolute" else ""))
    verdict = "Converged" if fit.converged else "Not converged"
    say(f"{verdict} after {counted(fit.iterations, 'iteration')}; final step norm {fit.step_norm:.1e}")
