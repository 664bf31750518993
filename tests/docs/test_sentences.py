"""What the manual says in words is true of the stored runs, and of the code."""

import json
import re
from functools import cache
from statistics import median

import pytest
from helpers import ROOT

from finalphase import KitProblem, Problem, score
from finalphase.baselines import base_stock, final_order, first_order_then_base_stock
from finalphase.benchmark import Card, read_results
from finalphase.benchmark.running.store import name_of
from finalphase.envs import ALL_PROBLEMS, KIT_SUITE, SUITE


def says(page, words):
    return words in " ".join((ROOT / page).read_text().split())


@cache
def stored(folder):
    return read_results(ROOT / "results" / folder)


def runs_of(folder, agent, problem):
    return [run for run in stored(folder) if (run["agent"], run["problem_name"]) == (agent, problem)]


def gaps_of(folder, agent, problem):
    return [run["score"]["gap"] for run in runs_of(folder, agent, problem) if run["score"]]


def test_the_heuristics_have_the_stated_parameters_and_gaps():
    both, once, level = (rule(Problem()) for rule in (first_order_then_base_stock, final_order, base_stock))
    assert says("docs/environment.md", f"| {once.first_order} parts | {score(once).gap:.1%} |")
    assert says("docs/environment.md", f"| level {level.level(5.0)} | {score(level).gap:.1%} |")
    assert says("docs/environment.md", f"| {both.first_order} parts, then level {both.level(5.0)} |")
    assert gaps_of("scorecard", "yardstick", "clean") == [pytest.approx(score(both).gap)]


def test_the_defaults_are_those_of_a_problem():
    defaults = re.findall(r"^\| `(\w+)` \|[^|]*\| ([\d.]+) \|", (ROOT / "docs/environment.md").read_text(), re.M)
    assert len(defaults) == 9
    assert Problem(**{name: float(value) for name, value in defaults}) == Problem()
    assert says("docs/environment.md", f"one step in {Problem().mean_steps:g},")


def test_the_named_problems():
    pages = (ROOT / "docs/variants.md").read_text() + (ROOT / "docs/reference/benchmark.md").read_text()
    rows = re.findall(r"\| ([a-z-]+) \| (?:`(\w+=.*)`|none) \|$", pages, re.M)
    named = {name: eval(f"dict({changes})") for name, changes in rows}
    built = {name: (KitProblem if name in KIT_SUITE else Problem)(**changes) for name, changes in named.items()}
    assert built == ALL_PROBLEMS


def test_the_recipes_figures():
    alone = gaps_of(".", "ppo-alone", "basic")
    assert len(alone) == 3
    assert says("README.md", f"a median gap of {median(alone):.3%} over three seeds")
    heuristic = [gaps_of(".", "first-order-then-base-stock", problem)[0] for problem in SUITE]
    assert says("docs/recipe.md", f"{median(heuristic):.2%} on the median problem, and {max(heuristic):.1%} on the")


def test_the_open_challenge():
    own = [row for row in Card(stored("scorecard")).rows() if row["learner"].startswith("one-file-ppo")]
    assert len(own) == 11
    assert all(row["seeds_beating_yardstick"] > row["seeds"] / 2 for row in own)

    learners = {run["agent"] for run in stored("scorecard")} - {"yardstick"}
    far = []
    for task in (row["task"] for row in own):
        gaps = [gaps_of("scorecard", learner, task) for learner in learners]
        if min(map(median, filter(None, gaps))) > 0.005:
            far.append(f"`{task}`")
    assert says("README.md", f"comes within 0.5% of the optimum on {', '.join(far[:-1])} or {far[-1]}.")


def test_every_seed_on_many_problems_is_below_the_yardstick():
    (yardstick,) = gaps_of("scorecard", "yardstick", "many-problems")
    assert max(gaps_of("scorecard", "one-file-ppo", "many-problems")) < yardstick


@pytest.mark.parametrize("task", ["clean", "late-rewards", "long", "setup-cost"])
def test_the_first_order_causes_most_of_unmodified_ppos_large_gaps(task):
    poor = [run["score"] for run in runs_of("scorecard", "stock-ppo", task) if run["score"]["gap"] > 0.2]
    assert poor
    assert all(found["regret"]["first_order"] > found["difference"] / 2 for found in poor)


def test_the_jax_examples_budget_tuning_and_libraries():
    (steps,) = {run["settings"]["steps"] for run in stored("jax") if run["agent"] == "jax_ppo:learn"}
    assert says("docs/jax.md", f"three seeds of {steps:,} steps")
    assert len(gaps_of("jax", "jax_ppo:learn", "clean")) == 3
    (trial,) = map(json.loads, (ROOT / "results/jax/tuning.jsonl").read_text().splitlines())
    assert says("docs/jax.md", f"one trial, on the practice problem of `{trial['task']}`")
    versions = json.loads((ROOT / "results/jax/other_libraries.json").read_text())["versions"]
    assert all(f"{name} {version}" in (ROOT / "docs/jax.md").read_text().lower() for name, version in versions.items())


def test_the_speed_of_jax():
    ratios = {entry["name"]: entry.get("ratio") for entry in json.loads((ROOT / "results/speed.json").read_text())}
    for modes in ("position, expected reward", "pipeline, realized reward"):
        ratio = ratios[f"JAX environment, {modes}, 1,024 copies"]
        assert says("docs/reference/speed.md", f"{ratio:.1f} times as many")


def test_the_quick_dials_break_where_the_full_ones_do_except_for_noise():
    full, quick = (Card(stored(folder)) for folder in ("dials", "quick-dials"))
    hardest = {dial: full.hardest_settings(dial, "one-file-ppo") for dial in full.dials}
    assert hardest["noise"] != (0, 4)
    assert {dial: quick.hardest_settings(dial, "one-file-ppo") for dial in quick.dials} == hardest | {"noise": (0, 4)}


@pytest.mark.parametrize(
    ("control", "page", "words"),
    [
        ("delay-long-rollouts", "dials.md", "64 steps, three seeds have a median gap of {:.2%}"),
        ("delay-full-trace", "dials.md", "λ = 1 three seeds have a median gap of {:.1%}"),
        ("no-bootstrap", "reference/benchmark.md", "{:.2%} on `memory`"),
        ("even-steps", "reference/benchmark.md", "{:.2%} on `many-problems`"),
    ],
)
def test_the_control_runs(control, page, words):
    runs = map(json.loads, (ROOT / "results/scorecard/controls.jsonl").read_text().splitlines())
    gaps = [run["gap"] for run in runs if run["control"].endswith(control)]
    assert len(gaps) == 3
    assert says(f"docs/{page}", words.format(median(gaps)))


def test_a_delay_of_1_makes_ppo_buy_too_little_at_first():
    runs = runs_of("dials", "ppo", "delay=1")
    assert len(runs) == 6
    assert all(run["first_order"] < run["reference_first_order"] / 4 for run in runs)


def test_each_swept_point_of_unmodified_ppo_is_worse_than_each_of_one_file_ppo():
    runs = [*stored("sensitivity/rate"), *stored("sensitivity/gae-lambda")]
    assert len(runs) == 2 * 2 * 5 * 2 * 4  # learners, options, values, tasks and seeds
    card = Card(runs)
    ours, unmodified = (
        {name_of(run) for run in runs if run["agent"] == agent} for agent in ("one-file-ppo", "stock-ppo")
    )
    verdicts = {card.compare(first, second).rows()[-1]["verdict"] for first in unmodified for second in ours}
    assert verdicts == {"worse"}

    by_rate = [card.geometric_mean(name).value for name in ours if "rate" in name]
    assert max(by_rate) < 4 * min(by_rate)
