"""``bayesgm example``."""

import shlex
from pathlib import Path

import click

from ..data.simulate import PARTS, simulate_family
from ..errors import InputError
from ..files import write_text
from ..units import counted
from .console import say


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--part", type=click.Choice(list(PARTS)), default="ald1106", show_default=True, help="What to simulate."
)
@click.option(
    "--chips", type=click.IntRange(1, 100_000), default=3, show_default=True, help="How many chips."
)
@click.option(
    "--devices", type=click.IntRange(1, 1000), default=4, show_default=True, help="Devices on each chip."
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The random seed.")
def example(folder: Path, part: str, chips: int, devices: int, seed: int) -> None:
    """Write a simulated family into DIR, as DIR/<chip>/<device>.csv."""
    texts = {}
    for (chip, device), rows in simulate_family(part, chips=chips, devices=devices, seed=seed).groupby(
        ["chip", "device"]
    ):
        readings = rows[["V_GS (V)", "I_D (A)"]].to_csv(index=False, float_format="%.7g", lineterminator="\n")
        texts[folder / str(chip) / f"{device}.csv"] = (
            f"# simulated: true\n# part: {part}\n# seed: {seed}\n{readings}"
        )
    # Simulated sweeps must neither replace measurements nor mix with them.
    for path in folder.rglob("*") if folder.is_dir() else ():
        if path.is_file() and not path.name.startswith(".") and not _is_replaceable(path, texts):
            raise InputError(
                f"{folder}: already holds other files, such as {path}. Choose a new or empty folder."
            )
    for path, text in texts.items():
        write_text(path, text)
    say(f"Wrote {counted(len(texts), 'simulated sweep')} of the {part.upper()} to {folder}. Fit them with:")
    say(f"  bayesgm fit-family {shlex.quote(folder.as_posix())} --out results")


def _is_replaceable(path: Path, texts: dict[Path, str]) -> bool:
    try:
        with path.open("rb") as file:
            return path in texts and file.read(26) == b"# simulated: true\n# part: "
    except OSError:
        return False
