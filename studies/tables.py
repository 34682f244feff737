"""Run studies, and put the tables that they print into the manual.

    python studies/tables.py [STUDY ...]

A line such as ``<!-- sharpness learnt 2 -->`` in the manual says that the table below it is the second one that
``python studies/sharpness.py learnt`` prints. Without arguments, all are run, which takes
about two hours on two cores.
"""

import re
import subprocess
import sys
from pathlib import Path

STUDIES = Path(__file__).resolve().parent
PAGES = sorted((STUDIES.parent / "docs").rglob("*.md"))
TABLE = r"(?:\|.*\n)+"
MARKED = re.compile(rf"(?P<mark><!-- (?P<run>[\w ]+) (?P<number>\d+) -->\n\n)(?P<table>{TABLE})")


def marked_tables():
    """For each study with its arguments, the manual's tables by their numbers."""
    runs = {}
    for page in PAGES:
        for found in MARKED.finditer(page.read_text("utf-8")):
            runs.setdefault(found["run"], {})[int(found["number"])] = found["table"]
    return runs


def tables_in(printed):
    return dict(enumerate(re.findall(f"(?m)^{TABLE}", printed), start=1))


def with_tables(text, run, tables):
    return MARKED.sub(
        lambda found: found["mark"] + tables[int(found["number"])] if found["run"] == run else found[0], text
    )


def rerun(run):
    study, *parts = run.split()
    command = [sys.executable, STUDIES / f"{study}.py", *parts]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    print(run, printed, sep="\n\n", flush=True)
    tables = tables_in(printed)
    for page in PAGES:
        text = page.read_text("utf-8")
        if (new := with_tables(text, run, tables)) != text:
            page.write_text(new, "utf-8")


if __name__ == "__main__":
    runs = marked_tables()
    for name in sys.argv[1:] or runs:
        chosen = [run for run in runs if name in (run, run.split()[0])]
        for run in chosen or sys.exit(f"No table comes from {name!r}. Choose from {', '.join(runs)}."):
            rerun(run)
    print("Now check the sentences around each table that has changed, and the figures in README.md.")
