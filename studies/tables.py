"""Run studies, and put the tables that they print into the manual.

    python studies/tables.py [STUDY ...]

A line such as ``<!-- laws 1 -->`` in the manual says that the table below it is the first one that laws.py prints.
Without arguments, every study that has such a line is run. That takes hours.
"""

import re
import subprocess
import sys
from pathlib import Path

STUDIES = Path(__file__).resolve().parent
PAGES = sorted((STUDIES.parent / "docs").rglob("*.md"))
TABLE = r"(?:\|.*\n)+"
MARKED = re.compile(rf"(<!-- (\w+) (\d+) -->\n\n){TABLE}")


def marked_studies():
    return list(
        dict.fromkeys(found[2] for page in PAGES for found in MARKED.finditer(page.read_text("utf-8")))
    )


def with_tables(text, study, tables):
    return MARKED.sub(
        lambda found: found[1] + tables[int(found[3]) - 1] if found[2] == study else found[0], text
    )


def rerun(study):
    command = [sys.executable, STUDIES / f"{study}.py"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    print(printed)
    for page in PAGES:
        text = page.read_text("utf-8")
        page.write_text(with_tables(text, study, re.findall(f"(?m)^{TABLE}", printed)), "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or marked_studies():
        rerun(name)
    print("Now check the sentences around each table that has changed.")
