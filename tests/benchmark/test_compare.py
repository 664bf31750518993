import csv
import math

import numpy as np
import pytest
from bench_helpers import MINE, made_up
from helpers import finalphase, strict_json
from scipy import stats

from finalphase.benchmark import Card
from finalphase.benchmark.running.store import write_results

OTHER = "bench_helpers:play"


def compared(first, second, tasks=("short",)):
    runs = [run for task in tasks for run in made_up(task, first) + made_up(task, second, OTHER)]
    return Card(runs).compare("mine", "play")


def words(comparison):
    return " ".join(str(comparison).split())


def test_a_clear_difference_on_one_task():
    task, overall = compared([0.01, 0.02, 0.02, 0.04], [0.08] * 4).rows()
    assert overall == pytest.approx({**task, "task": "all"})
    expected = {"ratio": 0.25, "low": 0.125, "high": 0.5, "coverage": 68 / 70, "chance_better": 1, "p": 2 / 70}
    assert {key: task[key] for key in expected} == pytest.approx(expected)
    assert (task["first"], task["verdict"], task["seeds_needed"]) == (MINE, "better", None)
    swapped = compared([0.08] * 4, [0.01, 0.02, 0.02, 0.04])
    assert [(row["verdict"], row["ratio"]) for row in swapped.rows()] == [("worse", pytest.approx(4))] * 2
    assert f"On short, {MINE} is worse than {OTHER}" in words(swapped)


def test_one_task_is_shown_once_unless_its_last_row_says_something_else():
    comparison = compared([0.01, 0.02, 0.02, 0.04], [0.08] * 4)
    assert words(comparison).count("0.125 to 0.5") == comparison.latex().count("0.125") == 1
    assert [label.get_text() for label in comparison.figure().axes[0].get_yticklabels()] == ["short"]
    assert "\nall " in str(compared([1e-7] * 4, [1e-6] * 4))


def test_more_tasks_do_not_make_up_for_too_few_seeds():
    comparison = compared([0.01, 0.011, 0.012], [0.04, 0.044, 0.048], ["clean", "short", "long"])
    *tasks, overall = comparison.rows()
    for row in tasks:
        assert (row["low"], row["high"], row["verdict"], row["seeds_needed"]) == (0, math.inf, "undecided", 5)
        assert (row["p"], row["p_adjusted"]) == pytest.approx((0.1, 0.3))
    assert (overall["verdict"], overall["p"], overall["seeds_needed"]) == ("undecided", pytest.approx(0.1), 4)
    assert len(str(comparison).split("\n\n")[1].splitlines()) == 2
    assert "needs at least 4 seeds of each" in words(comparison)
    assert "unbounded" in comparison.latex()
    assert "needs" not in comparison.latex()


def test_the_last_row_is_the_rank_test_of_each_seeds_geometric_mean():
    generator = np.random.default_rng(0)
    first, second = generator.lognormal(-4, 1, (3, 7)), generator.lognormal(-3, 1, (3, 5))
    first[0, 0] = 0
    runs = made_up("kits", [0.5])  # which only one of them took
    for task, mine, other in zip(("clean", "short", "long"), first.tolist(), second.tolist(), strict=True):
        runs += made_up(task, mine[:6] if task == "long" else mine)
        runs += made_up(task, [*other[:4], "failed"] if task == "short" else other, OTHER)
    comparison = Card(runs).compare(MINE, OTHER)

    mine = stats.gmean(np.maximum(first[:, :6], 1e-5))
    other = np.array([*stats.gmean(second[:, :4]), math.inf])
    overall = comparison.rows()[-1]
    assert (
        overall["p"] == overall["p_adjusted"] == pytest.approx(stats.mannwhitneyu(mine, other, method="exact").pvalue)
    )
    assert overall["chance_better"] == pytest.approx(np.mean(mine[:, None] < other))
    assert overall["ratio"] == pytest.approx(stats.gmean(np.sort(np.divide.outer(mine, other), axis=None)[14:16]))
    assert [overall[key] for key in ("first_runs", "second_runs", "first_failed", "second_failed")] == [6, 5, 0, 1]
    assert "leaves out the seeds that lack a task" in words(comparison)


def test_with_no_seed_on_every_task_the_last_row_is_undecided():
    runs = made_up("short", [0.1]) + made_up("long", [0.1, 0.1])[1:]
    runs += made_up("short", [0.2] * 4, OTHER) + made_up("long", [0.2] * 4, OTHER)
    comparison = Card(runs).compare(MINE, OTHER)
    assert [comparison.rows()[-1][key] for key in ("first_runs", "ratio", "p", "verdict")] == [0, None, 1, "undecided"]
    assert "nan" not in words(comparison)


def test_two_seeds_can_decide_against_a_published_ten():
    assert Card(made_up("short", [5.0] * 2)).compare(MINE, "ppo").rows()[-1]["verdict"] == "worse"
    assert "or 2 against 10" in words(Card(made_up("short", [5.0])).compare(MINE, "ppo"))


@pytest.mark.parametrize(
    ("first", "second", "ratio", "chance", "verdict"),
    [
        ([0.01], [0.02], 0.5, 1, "undecided"),
        ([0.01] * 6, [0.01 + 1e-16] * 6, 1, 0.5, "undecided"),
        ([0.0] * 6, [-1e-16] * 6, 1, 0.5, "undecided"),
        ([0.0] * 6, [0.01] * 6, 0.001, 1, "better"),
        ([0.001] + ["failed"] * 9, [0.5] * 10, math.inf, 0.1, "worse"),
        ([0.5] * 4, ["failed"] * 4, 0, 1, "better"),
        (["failed"] * 4, ["failed"] * 4, None, 0.5, "undecided"),
    ],
)
def test_ties_zeros_and_failures(first, second, ratio, chance, verdict):
    comparison = compared(first, second)
    for row in comparison.rows():
        assert (row["ratio"], row["chance_better"], row["verdict"]) == pytest.approx((ratio, chance, verdict))
        assert ratio is None or row["low"] <= row["ratio"] <= row["high"]
    assert "nan" not in words(comparison) + comparison.latex()
    assert ("failed" in words(comparison)) == ("failed" in first + second)
    assert comparison.figure().axes[0].texts[-1].get_text().startswith(verdict)


def test_a_published_baseline_will_do_though_it_is_not_shown():
    card = Card(made_up("short", [5.0] * 3) + made_up("kits", ["unsupported"]), baselines=[])
    comparison = card.compare(MINE, "ppo (modified)")
    assert [(row["task"], row["chance_better"]) for row in comparison.rows()] == [("short", 0), ("all", 0)]
    assert "not both took them: kits" in words(comparison)


def test_what_cannot_be_compared_is_refused():
    two_rates = made_up("short", [0.5], options={"rate": 1}) + made_up("short", [0.5], options={"rate": 2})
    for runs, other, cause in (
        (made_up("short", [0.5], steps=500), "stock-ppo", "published for a budget of .* and these runs had 500"),
        (made_up("short", [0.5]) + made_up("short", [0.5], OTHER, steps=500), OTHER, "different budgets"),
        (made_up("short", [0.5]) + made_up("long", [0.5], OTHER), OTHER, "no task in common"),
        (made_up("short", [0.5], practice=True), "ppo", "no published run on these problems"),
        (two_rates, "ppo", "could be any of"),
    ):
        with pytest.raises(ValueError, match=cause):
            Card(runs).compare(MINE, other)


def test_the_command_joins_files_and_writes_strict_ones(tmp_path):
    write_results(tmp_path / "a" / "results.json", made_up("short", [0.01, 0.02, 0.03]))
    write_results(tmp_path / "b.json", made_up("short", [0.04, 0.05, 0.06], OTHER))
    arguments = ["compare", MINE, OTHER, "--results", "a", "--results", "b.json", "--label", "mine==Ours"]
    assert "needs at least 4 seeds" in " ".join(finalphase(*arguments, cwd=tmp_path).stdout.split())
    assert (
        "needs at least 4 seeds" in finalphase("compare", MINE, OTHER, "--results", "a", "b.json", cwd=tmp_path).stdout
    )
    rows = strict_json(finalphase(*arguments, "--json", "--out", "out", cwd=tmp_path).stdout)
    assert (rows[0]["first"], rows[0]["ratio"], rows[0]["high"]) == ("=Ours", pytest.approx(0.4), None)
    out = tmp_path / "out"
    assert strict_json((out / "comparison.json").read_text()) == rows
    assert next(csv.DictReader((out / "comparison.csv").read_text().splitlines()))["first"] == "'=Ours"
    assert "undecided" in (out / "comparison.tex").read_text()
    assert (out / "comparison.pdf").read_bytes().startswith(b"%PDF")
