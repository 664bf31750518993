"""The rows that the published results give are those that release 0.5 gave.

``recorded-rows.json`` has a checksum for each column of each table, so that a failure names the column. If published
runs are renewed, this file writes it afresh when it is run as a script.
"""

import csv
import hashlib
import json
import re

import pytest
from helpers import DATA, ROOT

from finalphase.benchmark import Card, read_results
from finalphase.benchmark.reporting.grid import Grid
from finalphase.benchmark.reporting.page import gap_tables, suites_in
from finalphase.benchmark.reporting.report import results_csv
from finalphase.benchmark.reporting.tables import as_csv
from finalphase.benchmark.running.store import with_failed

RECORD = DATA / "recorded-rows.json"
RECORDED = json.loads(RECORD.read_text())


def checksums(rows):
    """By column, in the order of the columns. Floats count to eight digits, on which all machines agree."""

    def rounded(text):
        return f"{float(text):.8g}" if re.fullmatch(r"-?\d+(\.\d+)?(e[+-]\d+)?", text) else text

    columns = {title: [rounded(row[title]) for row in rows] for title in (rows[0] if rows else ())}
    return {title: hashlib.sha256(str(values).encode()).hexdigest()[:8] for title, values in columns.items()}


def tables_of(folder):
    runs = with_failed(read_results(ROOT / "results" / folder))
    texts = {"results.csv": results_csv(runs, ROOT)}
    if "task" in runs[0]["settings"]:
        card = Card(runs)
        first, *others = card.learners
        texts["card.csv"] = as_csv(card.rows())
        texts["curves.csv"] = as_csv(card.curve_rows())
        texts["comparison.csv"] = as_csv([row for other in others for row in card.compare(first, other).rows()[:-1]])
    else:
        summary = Grid(runs).summary_table()
        titles = [entry.text for entry in summary.header]
        texts["summary"] = as_csv(
            [dict(zip(titles, (entry.text for entry in row), strict=True)) for row in summary.body]
        )
        means = [
            {
                "suite": suite,
                "problems": len(table.body),
                "agent": title.text,
                "mean": mean.text,
                "interval": mean.interval,
            }
            for suite, grid in suites_in(Grid(runs)).items()
            for table in gap_tables(grid)
            for title, mean in zip(table.header[1:], table.totals[0][1:], strict=True)
        ]
        texts["interquartile means"] = as_csv(means)
    return {name: checksums(list(csv.DictReader(text.splitlines()))) for name, text in texts.items()}


@pytest.mark.parametrize("folder", RECORDED)
def test_the_published_results_give_the_recorded_rows(folder):
    tables = tables_of(folder)
    assert tables == RECORDED[folder]
    assert list(map(list, tables.values())) == list(map(list, RECORDED[folder].values()))


if __name__ == "__main__":
    lines = [f"{json.dumps(folder)}: {json.dumps(tables_of(folder))}" for folder in RECORDED]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
