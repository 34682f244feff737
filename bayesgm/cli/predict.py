"""``bayesgm predict``."""

from pathlib import Path
from typing import Any

import click

from ..data.conditions import GEOMETRY, Conditions, describe_v_ds
from ..laws.catalogue import laws
from ..laws.reported import Reported
from ..support.disk.files import first_bytes, replace_file, require_replaceable
from ..support.errors import InputError
from ..support.units import format_quantity, format_range
from ..use import predict as predictions
from ..use.result import FamilyFit, load
from .console import (
    note,
    paragraph,
    print_captioned,
    print_json,
    print_result,
    print_table,
    say,
    warn_of_foremost,
)
from .options import (
    PATH,
    Quantity,
    condition_options,
    family_option,
    folder_argument,
    json_option,
    seed_option,
    was_given,
)

_OF_CHARGE = {**{f"c_{pins}": (f"C_{pins}", "F") for pins in ("gg", "gs", "gd", "db")}, "f_t": ("f_T", "Hz")}


@click.command()
@folder_argument
@click.option(
    "--current",
    type=Quantity("A"),
    multiple=True,
    help="Predict at this drain current. Repeat it for a table.",
)
@click.option(
    "--gm", type=Quantity("S"), help="Find the current that reaches this g_m; with --current, its yield."
)
@click.option(
    "--yield",
    "gm_yield",
    type=float,
    default=0.95,
    show_default=True,
    help="The share of devices that must reach --gm.",
)
@click.option("--max-offset", type=Quantity("V"), help="Give the share of pairs whose V_GS differ by less.")
@click.option(
    "--chip", metavar="NAME", help="Put the device on this measured chip. Default: an unmeasured one."
)
@click.option("--device", metavar="CHIP/DEVICE", help="Predict this measured device, at its own size.")
@click.option(
    "--v-ds",
    type=Quantity("V", positive=False),
    help="At this magnitude of V_DS. Default: the fit's reference.",
)
@condition_options
@family_option
@click.option("--csv", metavar="FILE", type=PATH, help="Write Monte Carlo devices here.")
@click.option("--draws", type=int, default=1000, show_default=True, help="How many devices --csv writes.")
@seed_option
@json_option
def predict(
    folder: Path,
    current: tuple[float, ...],
    gm: float | None,
    gm_yield: float,
    max_offset: float | None,
    chip: str | None,
    device: str | None,
    v_ds: float | None,
    family: str | None,
    csv: Path | None,
    draws: int,
    seed: int,
    as_json: bool,
    **conditions: Any,
) -> None:
    """Predict a new device, or a measured one, from the fit saved in DIR."""
    asked = bool(current) or gm is not None
    if not asked and max_offset:
        raise InputError("A pair's offset depends on its current. Give --current with --max-offset.")
    if not (asked or csv):
        raise InputError("Nothing to predict. Give --current, --gm or --csv.")
    if csv and len(current) > 1:
        raise InputError("--csv writes devices at one current. Give --current once.")
    if gm is None and was_given("gm_yield"):
        raise InputError("--yield is the share of devices that must reach a g_m. Give that with --gm.")
    if csv and device:
        raise InputError("--csv writes new devices. Leave out --device.")
    if csv:
        require_replaceable(csv, _holds_devices)
    predictions.require_own_size(device, *(conditions[name] for name in (*GEOMETRY, "multiplier")))
    fit = load(folder, family).at(**conditions)
    options: dict[str, Any] = {"gm": gm, "gm_yield": gm_yield, "max_offset": max_offset, "seed": seed}
    options |= {"chip": chip, "device": device, "v_ds": v_ds}
    if len(current) > 1:
        several = predictions.predict(fit, current, **options)
        print_result(several, lambda: _print_several(fit, several), as_json=as_json)
        return warn_of_foremost(several, several.flags)
    # Monte Carlo devices alone need no current, but still deserve the fit's warnings.
    at = current[0] if current else None if asked else fit.i_ref
    result = predictions.predict(fit, at, **options)
    flags = result.warnings
    if csv:
        from ..use.monte_carlo import monte_carlo_table

        table = monte_carlo_table(fit, draws, result.current if asked else None, chip, seed, v_ds)
        flags = table.attrs["flags"]
        replace_file(csv, table.to_csv(index=False, float_format="%.7g", lineterminator="\n"))
        note(f"Wrote {draws} devices to {csv}.")
    if as_json:
        print_json(result.to_dict())
    elif asked:
        print_prediction(fit, result)
    return warn_of_foremost(result, flags)


def _print_several(fit: FamilyFit, several: predictions.Predictions) -> None:
    # Tables need pandas, which is slow to import.
    from ..report.answer_tables import answers_table

    print_captioned(answers_table(fit, several))
    for words in (words for each in several.predictions for words in predictions.yields_in_words(each)):
        paragraph(words)


def print_prediction(fit: FamilyFit, result: predictions.Prediction) -> None:
    family, conditions = fit.name, fit.design.describe(Conditions(**result.conditions))
    place = "an unmeasured chip" if result.chip is None else f"chip {result.chip}"
    family += " (simulated)" * result.simulated
    whose = (
        f"The measured {family} device {result.device}"
        if result.device
        else f"A new {family} device on {place}"
    )
    at = (format_quantity(result.current, "A", 4), describe_v_ds(result.conditions["v_ds"]), conditions)
    say(f"{whose}, at {', '.join(filter(None, at))}. Fitted window {format_range(*result.window, 'A')}.\n")
    rows = [
        ["g_m", result.gm.format("S")],
        ["g_m/I, 1/V", result.gm_over_i.format()],
        ["V_GS", result.v_gs.format("V")],
    ]
    if result.gds and result.gain and result.v_dsat:
        rows += [
            ["g_ds", result.gds.format("S")],
            ["Gain, g_m/g_ds", result.gain.format()],
            ["V_DSsat", result.v_dsat.format("V")],
        ]
    rows += [
        [label, own.format(unit)]
        for name, (label, unit) in _OF_CHARGE.items()
        if (own := getattr(result, name))
    ]
    if noise := result.noise:
        rows.append(["Thermal noise at the gate, by theory", f"{format_quantity(noise.thermal, 'V', 2)}/√Hz"])
        if noise.flicker:
            rows.append(["Flicker noise at 1 Hz, as stated", f"{format_quantity(noise.flicker, 'V', 2)}/√Hz"])
    pairs = {"Pair on one chip: SD of the difference in g_m": result.mismatch}
    if result.random_mismatch != result.mismatch:
        pairs["Its random part, without the positions: in g_m"] = result.random_mismatch
    for title, pair in pairs.items():
        if pair:
            rows += [
                [title, pair.gm.format("%")],
                ["  in V_GS, at equal currents", pair.v_gs.format("V")],
                ["  in current, at equal V_GS", pair.current.format("%")],
            ]
    print_table(["Quantity", "Median [95 % interval]"], rows)
    for missing in result.flags[len(result.warnings) :]:
        say(f"\n{missing}")
    if result.c_gg:
        say(
            "\nHow C_gg divides into C_gs and C_gd is long-channel theory. No measurement checks it in saturation."
        )
    if result.mismatch_is_upper_limit:
        say("\nWith one sweep per device, a drift of the bench between two sweeps counts as mismatch too.")
    for words in predictions.yields_in_words(result):
        say(f"\n{words}")


def _holds_devices(path: Path) -> bool:
    """Whether a file starts as the Monte Carlo devices of some law do."""
    names = (Reported(law, 1.0).with_held(range(law.size), int) for law in laws().values())
    return first_bytes(path, 200).startswith(tuple(",".join([*own, "i_ref"]).encode() for own in names))
