"""Results as CSV, in which users' text stays text."""

import csv
import io
from collections.abc import Mapping, Sequence

from finalphase.benchmark.reporting.summary import label_of
from finalphase.benchmark.running.store import Result
from finalphase.envs.part.records import COST_KINDS
from finalphase.support.files import to_json
from finalphase.support.spreadsheets import never_a_formula

Row = Mapping[str, object]

_SCORE_COLUMNS = ("method", "cost", "stderr", "reference", "reference_cost", "difference", "gap")
_LAST_COLUMNS = ("label", "options", "error", "warning")


def as_csv(rows: Sequence[Row]) -> str:
    """Dicts as CSV, with a column for every key that any of them has."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    titles.sort(key=lambda title: title in _LAST_COLUMNS)
    text = io.StringIO()
    if rows:
        writer = csv.DictWriter(text, titles)
        writer.writeheader()
        writer.writerows({title: never_a_formula(value) for title, value in row.items()} for row in rows)
    return text.getvalue()


def row_of(result: Result) -> Row:
    """A run's line in ``results.csv``."""
    score = result["score"] or {}
    regret = score.get("regret") or {}
    costs = score.get("cost_by_kind", {})
    low, high = score.get("gap_interval") or (None, None)

    row = {"problem": result["problem_name"], "agent": result["agent"], "seed": result["seed"]}
    row.update({name: score.get(name) for name in _SCORE_COLUMNS})
    row.update(gap_low=low, gap_high=high, first_order=result["first_order"])
    row.update({f"regret_{part}": regret.get(part) for part in ("first_order", "over_ordering", "under_ordering")})
    row.update({f"{kind}_cost": costs.get(kind) for kind in COST_KINDS})
    row.update({name: score.get(name) for name in ("fill_rate", "parts_scrapped")})
    row.update({name: result.get(name) for name in ("cpu_seconds", "key", "track", "steps")})
    row.update({name: result[name] for name in ("unsupported", "error", "warning") if name in result})
    if result.get("learning_regret"):
        row["learning_gap"] = result["learning_regret"]["gap"]
    row["regret_kit_decisions"] = regret.get("kit_decisions")
    row.update({f"{kind}_cost": cost for kind, cost in costs.items()})  # kits have further kinds
    for name, test_set in result.get("test_sets", {}).items():
        row.update({f"{name}_{figure}": test_set[figure] for figure in ("median", "percentile_95", "worst")})
    row.update({name: result["settings"][name] for name in ("dial", "setting") if name in result["settings"]})
    row["label"] = label_of(result)
    if "options" in result["settings"]:
        row["options"] = to_json(result["settings"]["options"])
    return row
