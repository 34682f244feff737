"""``bayesgm extract``."""

from typing import Any

import click

from ..fit.classic.extract import extract as run_extraction
from ..fit.classic.result import Extraction
from ..support.units import format_quantity
from .console import note, print_result, print_table, say, warn
from .options import Quantity, Temperature, json_option, plot_option, volt_range
from .reading import reading_options

_LABELS = {
    "v_th": ("V_th", "V"),
    "mu_cox": ("µC_ox", "A/V²"),
    "beta": ("µC_ox W/L", "A/V²"),
    "lambda": ("lambda, 1/V", ""),
    "gamma": ("gamma, √V", ""),
    "phi": ("phi", "V"),
    "swing": ("Swing per decade", "V"),
    "n": ("n", ""),
    "i_off": ("I_off", "A"),
}


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--width", type=Quantity("m"), help="W, such as 10u. The default is the file's.")
@click.option("--length", type=Quantity("m"), help="L, such as 180n. The default is the file's.")
@click.option("--temperature", type=Temperature(), help="The default is the file's.")
@volt_range("--threshold-window", "The V_GS window for V_th and µC_ox.")
@click.option("--threshold-v-ds", type=Quantity("V"), help="The curve for V_th. The default is the lowest.")
@volt_range("--subthreshold-window", "The V_GS window for the swing, n and I_off.")
@click.option(
    "--subthreshold-v-ds",
    type=Quantity("V"),
    help="The curve for the swing, n and I_off. The default is the highest.",
)
@volt_range("--lambda-window", "The V_DS window for lambda.")
@volt_range("--lambda-v-gs", "Average lambda over these V_GS.")
@volt_range("--body-window", "The V_SB window for gamma and phi.")
@plot_option("each line over its data")
@json_option
@reading_options
def extract(files: tuple[str, ...], plot: str | None, as_json: bool, **options: Any) -> None:
    """Extract V_th, µC_ox, lambda, gamma, phi, the swing, n and I_off of one device.

    The files hold its transfer, output and body-bias curves, in any mix. Windows that are not set are chosen
    from the data. For a pMOS, give windows as magnitudes.
    """
    result = run_extraction(files, **options)
    for text in result.rows.notes:
        note(text)
    print_result(result, lambda: _print(result), result.flags, as_json=as_json)
    if plot:
        from ..report.figures.extraction import plot_extraction
        from ..report.figures.plot_files import save_figure

        save_figure(plot_extraction(result), plot)
    if not result.trusted:
        warn(f"{result.rows.source}: nothing could be extracted. See the curves with `bayesgm inspect`.")
        raise click.exceptions.Exit(1)


def _print(result: Extraction) -> None:
    rows = result.rows
    kind = "nMOS" if rows.polarity > 0 else "pMOS (magnitudes)"
    facts = [f"simulated {kind}" if rows.simulated else kind]
    stated = (("W", result.width, "m"), ("L", result.length, "m"), ("T", result.temperature, "K"))
    facts += [f"{name} = {format_quantity(value, unit, 4)}" for name, value, unit in stated if value]
    say(f"{rows.source}: {', '.join(facts)}")
    say()
    found = [
        [label, estimate.format(unit), _window(result.windows[name])]
        for name, (label, unit) in _LABELS.items()
        if (estimate := result[name])
    ]
    if found:
        print_table(["Quantity", "With 95 % interval", "Window"], found)
    if result.modulations:
        say()
        curves = [
            [f"{one.trace.bias[0]:z.4g} V", one.estimate.format(), "yes" if one in result.averaged else "no"]
            for one in result.modulations
        ]
        # Output curves cut from a dense transfer family number hundreds.
        stride = -(-len(curves) // 20)
        print_table(["V_GS", "lambda, 1/V", "Averaged"], curves[::stride])
        if stride > 1:
            say(f"One curve in {stride} is shown; --json has all {len(curves)}.")
    if result.body:
        say()
        shifts = [
            [f"{each.trace.bias[2]:z.4g} V", each.line.estimate(each.v_th).format("V"), each.region]
            for each in result.body.thresholds
        ]
        print_table(["V_SB", "V_th", "Region"], shifts)
    if result.reasons:
        say()
    for reason in dict.fromkeys(result.reasons.values()):
        names = [_LABELS[name][0].split(",")[0] for name, why in result.reasons.items() if why == reason]
        say(f"Not found: {', '.join(names)}. {reason}")


def _window(window: dict[str, tuple[float, float]]) -> str:
    return ", ".join(
        f"{name.upper()} {f'{low:z.3g} to ' * (high - low > 1e-3)}{high:z.3g} V"
        for name, (low, high) in window.items()
    )
