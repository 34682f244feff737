"""``bayesgm fit``."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from ..data.conditions import CONDITIONS
from ..data.reading.read import read_sweep
from ..data.screening.screen import SetAside
from ..data.sweep import Sweep
from ..laws.modified_acm import GM_PARAMETERS
from ..support.units import counted, format_quantity, format_range, prefix_for
from .console import note, print_result, print_table, say
from .options import Quantity, json_option, plot_option, screening_options, was_given
from .reading import reading_options

if TYPE_CHECKING:
    from ..fit.grid.result import GridFit
    from ..fit.mle.result import MleFit
    from ..fit.mle.series import SeriesFit

_PARAMETERS = {name: (parameter.label, parameter.unit) for name, parameter in GM_PARAMETERS.items()}
_ONLY_FOR = {
    "mle": ("weighting", "by", "at"),
    "grid": ("as_published", "weak_below", "v_norm", "i_norm", "m", "size", "refine"),
}


class _Axis(click.ParamType):
    name = "axis"

    def __init__(self, unit: str) -> None:
        self.end = Quantity(unit, positive=False)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "LOW:HIGH[:N]"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        words = value.split(":")
        if len(words) > 3:
            self.fail(f"{value!r} is not an axis. Write LOW:HIGH, LOW:HIGH:COUNT or one value.", param, ctx)
        ends = [self.end.convert(word, param, ctx) for word in words[:2]]
        return ends[0], ends[-1], *(click.INT.convert(word, param, ctx) for word in words[2:])


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--method", type=click.Choice(["mle", "grid"]), default="mle", show_default=True)
@click.option(
    "--weighting",
    type=click.Choice(["covariance", "relative", "absolute"]),
    default="covariance",
    show_default=True,
    help="mle: current and g_m with their covariance, or the current alone.",
)
@click.option(
    "--by",
    type=click.Choice(["v_sb", "temperature"]),
    help="mle: fit the sweep at each body bias or temperature.",
)
@click.option("--at", metavar="X,Y,...", help="With --by: each file's V_SB or kelvin, if it states none.")
@click.option(
    "--as-published", is_flag=True, help="grid: run the program of Cheng's thesis exactly, without screening."
)
@click.option("--weak-below", type=Quantity("V"), help="With --as-published: where weak inversion ends.")
@click.option("--v-norm", type=_Axis("V"), help="grid: the V_norm axis, such as 35m:45m. One value fixes it.")
@click.option("--i-norm", type=_Axis("A"), help="grid: the I_norm axis, such as 100n:10u.")
@click.option("--m", type=_Axis(""), help="grid: the m axis, such as 0.5:0.7:200.")
@click.option("--size", type=int, default=100, show_default=True, help="grid: values on each axis.")
@click.option("--refine", is_flag=True, help="grid: go on to the continuous optimum.")
@screening_options
@plot_option("the fit")
@json_option
@reading_options
def fit(files: tuple[str, ...], method: str, plot: str | None, as_json: bool, **options: Any) -> None:
    """Fit V_norm, I_norm and m to one sweep, or with --by to each body bias or temperature.

    For a pMOS, give currents and --weak-below as magnitudes.
    """
    own = _method_options(method, options)
    own |= {name: options.pop(name) for name in ("i_min", "i_max", "average")}
    by, at = own.pop("by", None), own.pop("at", None)
    result: GridFit | MleFit | SeriesFit
    if by:
        from ..fit.mle.series import fit_series

        value = Quantity(CONDITIONS[by].unit, positive=False)
        levels = None if at is None else [value.convert(word, None, None) for word in at.split(",")]
        result = fit_series(files, by=by, at=levels, **own, **options)
        sweeps = [row.sweep for row in result.rows]
        _print_notes(sweeps)
        drawing, show, warnings = "plot_series", partial(_print_series, result), result.remarks()
    else:
        if at is not None or len(files) > 1:
            raise click.UsageError("Several files, or --at, need --by. For many devices, use fit-family.")
        sweeps = [read_sweep(files[0], **options)]
        _print_notes(sweeps)
        if method == "grid":
            from ..fit.grid.fit import fit_grid

            result = fit_grid(sweeps[0], **own)
            drawing, show = "plot_grid", partial(_print_grid, result)
        else:
            from ..fit.mle.fit import fit_mle

            result = fit_mle(sweeps[0], **own)
            drawing, show = "plot_device", partial(_print_mle, result)
        warnings = result.flags

    print_result(result, show, warnings, as_json=as_json)
    if plot:
        from ..report.figures import one_device, plot_files

        figure = getattr(one_device, drawing)(result)
        if any(sweep.simulated for sweep in sweeps):
            figure.suptitle("Simulated data")
        plot_files.save_figure(figure, plot)
    if not result.trusted:
        raise click.exceptions.Exit(1)


def _method_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """Take both methods' options out of `options`, and refuse any that would be ignored."""
    taken = {owner: {name: options.pop(name) for name in names} for owner, names in _ONLY_FOR.items()}
    for owner, names in _ONLY_FOR.items():
        for name in names:
            if owner != method and was_given(name):
                raise click.UsageError(f"--{name.replace('_', '-')} needs --method {owner}.")
    return taken[method]


def _print_notes(sweeps: list[Sweep]) -> None:
    lines = [f"{sweep.source}: These data are simulated." for sweep in sweeps if sweep.simulated]
    lines += [f"{sweep.source}: {text}" for sweep in sweeps for text in sweep.notes]
    for line in dict.fromkeys(lines):
        note(line)


def _print_set_aside(parts: Iterable[SetAside]) -> None:
    for part in parts:
        say(f"Set aside, {part.describe()}")


def _print_mle(fit: MleFit) -> None:
    points = f"{counted(len(fit.points.i), 'point')} from {format_range(*fit.window, 'A')}"
    say(f"{fit.points.source}: maximum likelihood with {fit.weighting} weighting, {points}")
    _print_set_aside(fit.points.set_aside)
    say()
    rows = [
        [label, getattr(fit, name).format(unit), _verdict(fit, name)]
        for name, (label, unit) in _PARAMETERS.items()
    ]
    rows.append([f"V_GS at {format_quantity(fit.i_ref, 'A')}", fit.v_ref.format("V"), ""])
    width = 3 if fit.at_bound or fit.not_identified else 2
    print_table(["Parameter", "Estimate [95 % interval]", "Verdict"][:width], [row[:width] for row in rows])
    say()
    verdict = "Converged." if fit.converged else "Not converged."
    if fit.misfit is not None:
        verdict += f" The model's smooth misfit of g_m is {100 * fit.misfit:.1f} % rms."
    say(verdict)


def _verdict(fit: MleFit, name: str) -> str:
    verdicts = {"at a bound": fit.at_bound, "not identified": fit.not_identified}
    return ", ".join(verdict for verdict, names in verdicts.items() if name in names)


def _print_grid(fit: GridFit) -> None:
    how = "grid search" + (" as published" if fit.as_published else "") + (", refined" if fit.refined else "")
    say(f"{fit.source}: {how}, {counted(len(fit.points.i), 'point')} from {format_range(*fit.window, 'A')}")
    _print_set_aside(fit.set_aside)
    for (label, unit), axis in zip(_PARAMETERS.values(), fit.axes, strict=True):
        span = f"{len(axis)} values from {format_range(axis[0], axis[-1], unit)}"
        say(f"{label}: {span if len(axis) > 1 else 'fixed at ' + format_quantity(axis[0], unit)}")
    amperes, prefixed = prefix_for(fit.fits["gm_l1"].i_norm, "A")
    header = ["Domain", "Cost", "V_norm\nmV", f"I_norm\n{prefixed}", "m"]
    header += [f"{quantity} err.\n{kind}, %" for quantity in ("g_m", "V") for kind in ("max", "mean")]
    tables = {
        "Modified ACM": fit.fits,
        "Original ACM as in Cheng's thesis: m set to 0.5, nothing refitted": fit.acm_substituted,
        "Original ACM, refitted": fit.acm_refitted,
    }
    for title, optima in tables.items():
        rows = []
        for cost, best in optima.items():
            domain, norm = cost.replace("gm", "g_m").replace("v", "V").replace("inf", "∞").rsplit("_", 1)
            cells = [f"{best.v_norm * 1e3:.2f}", f"{best.i_norm / amperes:#.4g}", f"{best.m:.4f}"]
            marked = [
                cell + "*" * (name in best.on_edge) for cell, name in zip(cells, _PARAMETERS, strict=True)
            ]
            gm = [f"{100 * error:.1f}" for error in (best.gm_error_max, best.gm_error_mean)]
            v = [f"{100 * error:.3f}" for error in (best.v_error_max, best.v_error_mean)]
            rows.append([domain, norm, *marked, *gm, *v])
        say()
        print_table(header, rows, title)
        if any(best.on_edge for best in optima.values()):
            say(f"* on {'or beyond ' if fit.refined else ''}the edge of its axis")


def _print_series(series: SeriesFit) -> None:
    several = len({row.sweep.source for row in series.rows}) > 1
    # Files at one condition each are told apart by it.
    named = several and len({row.value for row in series.rows}) < len(series.rows)
    rows = []
    for row in series.rows:
        cells = ["not fitted", "", "", ""]
        if row.fit:
            cells = [getattr(row.fit, name).format(unit) for name, (_, unit) in _PARAMETERS.items()]
            cells.append(format_range(*row.fit.window, "A") + ("" if row.fit.trusted else " (not trusted)"))
        rows.append([f"{row.value:zg}", *cells, *[row.sweep.source] * named])
    labels = [label for label, _ in _PARAMETERS.values()]
    header = ["V_SB, V" if series.by == "v_sb" else "T, K", *labels, "Window", *["File"] * named]
    print_table(header, rows, "Maximum-likelihood estimates [95 % intervals]")
    lost = sum(part.count for row in series.rows if row.fit for part in row.fit.points.set_aside)
    if lost:
        say(f"Set aside: {counted(lost, 'reading')} in all. --json gives the reasons.")
