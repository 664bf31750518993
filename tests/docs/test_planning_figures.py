"""The planning page quotes the committed backtests, and the limits that the code has."""

import json
from statistics import mean

from helpers import ROOT

from finalphase.planning.history.reading import LIMITS
from finalphase.planning.history.reading.counts import MAX_CELLS
from finalphase.planning.history.reading.dates import MAX_PERIODS
from finalphase.planning.history.reading.entries import MAX_COUNT
from finalphase.planning.parts import LIMITS as TABLE_LIMITS
from finalphase.planning.plans import COLUMNS

PAGE = (ROOT / "docs" / "planning.md").read_text()
SPLITS = ("raf-42", "raf-56", "auto-12", "auto-16", "carparts-25", "carparts-34", "oil-28", "oil-37")


def policies(split):
    """The plan, the single-demand plan and the paper's formula, on the parts with a past sale."""
    *_, group = json.loads((ROOT / "results" / "backtests" / f"{split}.json").read_text())["groups"].values()
    _, formula, _, _, single, plan = group
    return plan, single, formula


def cost(policy):
    return policy["realized"]["mean"]


def interval(estimate, scale=1):
    return "{:.1f} ({:.1f} to {:.1f})".format(*(scale * estimate[key] for key in ("mean", "low", "high")))


def table_row(split):
    plan, single, formula = policies(split)
    corrected = plan["corrected_promise"]  # the plain promise has the same relative interval
    cells = [
        split.replace("-", ", "),
        f"{plan['parts']:,}",
        interval(corrected, plan["promised"] / corrected["mean"]),
        interval(plan["realized"]),
        f"{cost(plan) / plan['promised'] - 1:+.1%}",
        f"{cost(single):.1f}",
        f"{cost(formula):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def says(page, sentence):
    return sentence in " ".join(page.split())


def test_the_table_of_real_demand():
    assert "\n".join(map(table_row, SPLITS)) in PAGE


def test_the_conclusions_drawn_from_it():
    plans = [policies(split)[0] for split in SPLITS]
    misses = [cost(plan) / plan["promised"] - 1 for plan in plans]
    assert says(PAGE, f"between {-min(misses):.1%} below and {max(misses):.1%} above its promise")
    savings = {split: 1 - cost(policies(split)[0]) / cost(policies(split)[2]) for split in SPLITS}
    assert says(PAGE, f"formula on {sum(saving > 0 for saving in savings.values())} of the {len(SPLITS)} splits")
    slight = max(saving for split, saving in savings.items() if split.startswith(("auto", "oil")))
    assert says(PAGE, f"by at most {slight:.1%} on auto and oil")
    formulas = [policies(split)[2] for split in SPLITS]
    overruns = [cost(formula) / formula["promised"] - 1 for formula in formulas]
    assert says(PAGE, f"The formula cost {min(overruns):.0%} to {max(overruns):.0%} more than it promised")
    plain = mean(abs(plan["promised"] / cost(plan) - 1) for plan in plans)
    corrected = mean(abs(plan["corrected_promise"]["mean"] / cost(plan) - 1) for plan in plans)
    assert says(PAGE, f"by {plain:.1%} of the realized cost on average, and the corrected one by {corrected:.1%}")


def test_the_page_has_the_limits_and_every_column_of_the_plan():
    assert f"| rows | {TABLE_LIMITS.rows:,} | {LIMITS.rows:,} |" in PAGE
    assert f"| size | {TABLE_LIMITS.megabytes} MB | {LIMITS.megabytes} MB |" in PAGE
    for limit in (MAX_PERIODS, MAX_CELLS, MAX_COUNT):
        assert f"| | {limit:,} |" in PAGE
    assert [column for column in COLUMNS if f"`{column}`" not in PAGE] == []
