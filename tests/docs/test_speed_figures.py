"""docs/reference/speed.md quotes the stored measurements."""

import json

import pytest
from helpers import ROOT
from markdown_tables import table

MEASURED = json.loads((ROOT / "results" / "speed.json").read_text())
SIZES = ("single", "128 copies", "1,024 copies", "8,192 copies")


def figure(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def lines_of(rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def environments():
    by_name = {entry["name"]: entry for entry in MEASURED}
    rows = []
    for env_id in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0"):
        for actions in ("random actions", "base stock"):
            entries = [by_name[f"{env_id}, {size}, {actions}"] for size in SIZES]
            speeds = [f"{figure(entry['value'])} (× {entry['ratio']:.1f})" for entry in entries]
            rows.append([f"`{env_id}`", actions, *speeds])
    return table(["environment", "actions", *SIZES], rows, text_columns=2)


def everything_else():
    rows = []
    for entry in MEASURED:
        name = entry["name"].strip()
        value = f"{figure(entry['value'])} {entry['unit']}"
        if name.startswith(("FinalPhase", "memory growth")):
            continue
        if entry["unit"] == "MB":  # it belongs to the row before
            rows[-1][-1] = f"{value} allocated" if "allocated" in name else value
        else:
            rows.append([name, value, entry["peer"] or "", figure(entry["ratio"]) if entry["ratio"] else "", ""])
    header = ["measure", "value", "peer", "ratio", "peak memory"]
    return lines_of([header]) + "|---|--:|---|--:|--:|\n" + lines_of(rows)


TABLES = [("docs/reference/speed.md", environments), ("docs/reference/speed.md", everything_else)]


@pytest.mark.parametrize(("page", "make_table"), TABLES)
def test_the_manual_quotes_the_measurements(page, make_table):
    expected = make_table()
    assert expected in (ROOT / page).read_text(), f"{page} should hold:\n{expected}"
