"""What the studies share."""

import os
import platform
import sys
from pathlib import Path

SHARED = Path(os.environ.get("BAYESGM_SHARED") or Path(__file__).resolve().parents[2] / "shared")


def measured(folder: str) -> Path:
    """A folder of the public measurements. The study stops where they are absent."""
    path = SHARED / "data" / folder
    if not path.exists():
        sys.exit(f"This study needs the public measurements in {path}. See docs/model/measured-data.md.")
    return path


def hardware() -> str:
    """A line that says where a timing was taken."""
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    return f"{machine}, {platform.system()}, Python {platform.python_version()}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    """Print a table in Markdown, as the docs quote it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def in_parallel(function, jobs):
    """``function(*job)`` for each job, on all cores."""
    import loky

    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    return list(pool.map(function, *zip(*jobs, strict=True)))
