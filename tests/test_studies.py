"""Each study still runs, at a tiny size, and prints the tables that the manual includes."""

import runpy
import shutil
import sys
from functools import partial

import pytest
import tables
from common import DataAbsent

from bayesgm.mixed.sampler.effort import Effort

MARKED = tables.marked_tables()
NEED_NGSPICE = {"amplifiers", "capacitance", "export", "spice_family"}
# Its baseline takes most of a minute to compile.
SLOW = {"speed sampling"}
RUNS = [pytest.param(words, marks=[pytest.mark.slow] * (words in SLOW)) for words in MARKED]


def header(table):
    return table.splitlines()[0]


@pytest.mark.parametrize("words", RUNS)
def test_a_tiny_run_prints_the_manuals_tables(words, tmp_path, monkeypatch, capsys):
    study, *parts = words.split()
    if study in NEED_NGSPICE and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TINY_STUDIES", "1")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr("bayesgm.family.sampling.Effort", partial(Effort, draws=200, tune=150, rough=True))
    monkeypatch.setattr(sys, "argv", [study, *parts])
    try:
        runpy.run_path(str(tables.STUDIES / f"{study}.py"), run_name="__main__")
    except DataAbsent as absent:
        pytest.skip(str(absent))
    printed = tables.tables_in(capsys.readouterr().out)
    for number, table in MARKED[words].items():
        assert header(printed[number]) == header(table) and len(printed[number].splitlines()) > 2


def test_every_study_that_prints_a_table_is_in_the_manual():
    printing = {
        path.stem for path in tables.STUDIES.glob("*.py") if "print_table(" in path.read_text("utf-8")
    }
    assert printing - {"common"} == {words.split()[0] for words in MARKED}


def test_only_the_marked_table_is_replaced():
    page = "<!-- drain ald 2 -->\n\n| old |\n| 1 |\n\n<!-- drain 1 -->\n\n| other |\n\n| unmarked |\n"
    printed = tables.tables_in("| first |\n\nA remark | with a bar\n| new |\n")
    assert tables.with_tables(page, "drain ald", printed) == page.replace("| old |\n| 1 |", "| new |")
