"""The studies stay runnable, and the manual's tables stay tied to them."""

import importlib

import pytest
import tables

NAMES = sorted(path.stem for path in tables.STUDIES.glob("*.py"))


@pytest.mark.parametrize("name", NAMES)
def test_a_study_finds_all_that_it_imports(name):
    assert importlib.import_module(name).__doc__


def test_each_marked_table_has_a_study():
    assert set() < set(tables.marked_studies()) <= set(NAMES)


def test_only_the_marked_table_is_replaced():
    page = "<!-- laws 2 -->\n\n| old |\n| 1 |\n\n<!-- sbc 1 -->\n\n| other |\n\n| unmarked |\n"
    assert tables.with_tables(page, "laws", ["| first |\n", "| new |\n"]) == page.replace(
        "| old |\n| 1 |", "| new |"
    )
