"""``bayesgm example``."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import pandas as pd

from ..data.simulate import PARTS, simulate_family
from ..data.simulate_conditions import SWEEPS_A_DEVICE, simulate_conditions
from ..support.disk.files import first_bytes, replace_together
from ..support.errors import InputError
from ..support.units import ZERO_CELSIUS, counted
from .console import say
from .options import folder_argument, was_given

_READINGS = {"diode": ["V_GS (V)", "I_D (A)"], "output": ["V_GS (V)", "V_DS (V)", "I_D (A)"]}
_START = b"# simulated: true\n# part: "
_MOST_SWEEPS = 20_000


@click.command()
@folder_argument
@click.option(
    "--part", type=click.Choice(list(PARTS)), default="ald1106", show_default=True, help="What to simulate."
)
@click.option(
    "--chips", type=click.IntRange(1, 100_000), default=3, show_default=True, help="How many chips."
)
@click.option(
    "--devices",
    type=click.IntRange(1, 1000),
    help="Devices on each chip: 4. With --conditions, of each size: 2.",
)
@click.option(
    "--conditions", is_flag=True, help="Simulate an integrated nMOS across sizes, temperatures and V_SB."
)
@click.option(
    "--output-curves/--no-output-curves",
    default=True,
    show_default=True,
    help="Write output curves too, for g_ds and the gain.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The random seed.")
def example(
    folder: Path, part: str, chips: int, devices: int | None, conditions: bool, output_curves: bool, seed: int
) -> None:
    """Write a simulated family into DIR, as DIR/<chip>/<device>.csv and DIR/<chip>/<device>/output.csv.

    With --conditions, a manifest lists the files.
    """
    if conditions and was_given("part"):
        raise InputError("--conditions simulates a part of its own. Leave out --part.")
    each = (devices or 2) * SWEEPS_A_DEVICE if conditions else devices or 4
    if chips * each > _MOST_SWEEPS:
        raise InputError(
            f"That is {chips * each:,} sweeps, and the limit is {_MOST_SWEEPS:,}. Give fewer --chips or --devices."
        )
    heading = f"# simulated: true\n# part: {'nmos' if conditions else part}\n# seed: {seed}\n"
    if conditions:
        table = simulate_conditions(chips=chips, devices=devices or 2, seed=seed, output_curves=output_curves)
        tables, name = _with_conditions(table), "an nMOS"
    else:
        table = simulate_family(
            part, chips=chips, devices=devices or 4, seed=seed, output_curves=output_curves
        )
        tables, name = _by_device(table), f"the {part.upper()}"
    what = f"{counted(len(tables), 'simulated file')} of {name}"
    texts = {
        folder / name: heading + rows.to_csv(index=False, float_format="%.7g", lineterminator="\n")
        for name, rows in tables.items()
    }
    # Simulated sweeps must neither replace measurements nor mix with them.
    for path in folder.rglob("*") if folder.is_dir() else ():
        if path.is_file() and not path.name.startswith(".") and not _is_replaceable(path, texts):
            raise InputError(
                f"{folder}: already holds other files, such as {path}. Choose a new or empty folder."
            )
    replace_together(folder, texts)
    say(f"Wrote {what} to {folder}. Fit them with:")
    say(f"  bayesgm fit-family {shlex.quote(folder.as_posix())} --out results")


def _takes(table: pd.DataFrame, keys: list[str]) -> Iterator[tuple[tuple[Any, ...], str, pd.DataFrame]]:
    """The labels of each file, what its path ends in, and its readings."""
    takes = table.assign(take=table.get("take", "diode")).groupby([*keys, "take"], sort=False)
    for (*labels, take), rows in takes:
        columns = [*table.columns.intersection(["V_SB (V)"]), *_READINGS[str(take)]]
        yield tuple(labels), ".csv" if take == "diode" else f"/{take}.csv", rows[columns]


def _by_device(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        f"{chip}/{device}{ending}": rows for (chip, device), ending, rows in _takes(table, ["chip", "device"])
    }


def _with_conditions(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The files of each device and temperature, and their manifest, with units as people write them."""
    files, listed = {}, []
    keys = ["chip", "device", "temperature", "width", "length"]
    for (chip, device, kelvins, width, length), ending, rows in _takes(table, keys):
        celsius = f"{kelvins - ZERO_CELSIUS:.0f}C"
        files[name := f"{chip}/{device}_{celsius}{ending}"] = rows
        listed.append([name, chip, device, celsius, f"{width * 1e6:g}u", f"{length * 1e6:g}u"])
    return files | {"manifest.csv": pd.DataFrame(listed, columns=["file", *keys])}


def _is_replaceable(path: Path, texts: dict[Path, str]) -> bool:
    return path in texts and first_bytes(path, len(_START)) == _START
