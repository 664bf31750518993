"""The manual's tables are what docs/tables.py makes of the stored runs."""

import runpy

import pytest
from helpers import ROOT

TABLES = runpy.run_path(ROOT / "docs" / "tables.py")
PAGES = [page for page in sorted((ROOT / "docs").rglob("*.md")) if TABLES["MARKED_TABLE"].search(page.read_text())]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_up_to_date(page):
    assert page.read_text() == TABLES["renewed"](page), "run python docs/tables.py"
