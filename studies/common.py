"""What the studies share."""

import os
import sys
import warnings
from itertools import islice
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("BAYESGM_SHARED") or ROOT.parent / "shared")
COMMAND = [sys.executable, "-m", "bayesgm"]
TITLES = {
    "ald1106": "ALD1106",
    "ald1107": "ALD1107",
    "cd4007n": "CD4007, nMOS",
    "cd4007p": "CD4007, pMOS",
    "cmos28": "28 nm",
    "ihp-nmos": "IHP nMOS",
    "ihp-pmos": "IHP pMOS",
}


class DataAbsent(SystemExit):
    """The public measurements are not on this computer."""


def sized(full, tiny):
    """With TINY_STUDIES set, a study runs at a size that only shows that it still works."""
    return tiny if os.environ.get("TINY_STUDIES") else full


def few(cases, tiny=1):
    """All the cases, or the first few in a tiny run."""
    return list(islice(cases, sized(None, tiny)))


def in_parallel(function, jobs):
    """``function(*job)`` for each job, on all cores."""
    import loky

    if len(jobs := few(jobs)) == 1:
        return [function(*jobs[0])]
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"})
    return list(pool.map(function, *zip(*jobs, strict=True)))


def run_parts(*parts):
    """Run the functions that the command line names, or else all."""
    warnings.simplefilter("ignore")
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def measured(folder):
    """A folder of the public measurements. The study stops where they are absent."""
    path = SHARED / "data" / folder
    if not path.exists():
        raise DataAbsent(f"This study needs the measurements in {path}. See docs/model/measured-data.md.")
    return path


def manifest(folder):
    """That of a folder of measurements, with whole paths. A tiny run keeps three of IHP's sizes."""
    table = pd.read_csv(measured(folder) / "manifest.csv")
    if sized(False, "ihp" in folder):
        table = table[table["device"].isin(["W10_L0p13", "W10_L0p5", "W10_L10"])]
    return table.assign(file=[os.path.normpath(measured(folder) / name) for name in table["file"]])


def image(name):
    """Where a plot of the manual goes. The old one is removed, or bayesgm would keep a copy of it."""
    path = sized(ROOT / "docs" / "images", Path.cwd()) / f"{name}.png"
    path.unlink(missing_ok=True)
    return path


def print_table(header, rows):
    """Print a table in Markdown, as the manual includes it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)
