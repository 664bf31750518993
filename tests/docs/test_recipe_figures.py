"""The recipe's committed results match the shipped agents, and are what the manual quotes."""

import re
from dataclasses import replace
from statistics import median

import pytest
from helpers import ROOT
from markdown_tables import table

from finalphase.agents import Settings, load
from finalphase.benchmark import read_results
from finalphase.benchmark.reporting.summary import coverages_text, interquartile_mean, interval_text
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.envs import (
    ALL_PROBLEMS,
    BATCH_SUITE,
    EXTENDED_SUITE,
    KIT_SUITE,
    SUITE,
    UNCERTAIN_SUITE,
    Problem,
    frozen_problems,
)
from finalphase.envs.models import problem_from_dict
from finalphase.scoring import score, score_range

RUNS = read_results(ROOT / "results" / "results.json")
DRAWN = read_results(ROOT / "results" / "drawn" / "results.json")
SLOW_MOVERS = read_results(ROOT / "results" / "slow-movers" / "results.json")
STOCKED = read_results(ROOT / "results" / "stocked" / "results.json")

# The benchmark's names of agents. With kits and ranges there is no settling, so the recipe is PPO alone.
PPO_ALONE = "ppo-alone"
RECIPE = "ppo"
BEST_HEURISTIC = "first-order-then-base-stock"
VARIANTS = (*EXTENDED_SUITE, *BATCH_SUITE, *UNCERTAIN_SUITE)
# Each row of the ablation, with the settings that it turns off besides `settle`.
ABLATION = {
    "ppo-alone-no-features": ["features"],
    "ppo-alone-no-lookahead": ["lookahead"],
    "ppo-alone-no-stock-value": ["stock_value"],
    "ppo-alone-no-smoothing": ["smoothing"],
    "ppo-alone-no-own-first-order": ["own_first_order"],
    "ppo-alone-none-of-these": ["features", "lookahead", "stock_value", "smoothing", "own_first_order"],
}
ROW_TITLES = {
    PPO_ALONE: "PPO alone",
    **{agent: f"without `{switches[0]}`" for agent, switches in ABLATION.items()},
    "ppo-alone-none-of-these": "without all five",
    "settling-alone": "settling alone, from an untrained network",
    "ppo-untuned": "Stable-Baselines3's defaults",
}
TEST_SETS = ("inside", "outside", "core")
RANGE_FIGURES = ("median", "percentile_95", "worst")


def runs(problem, agent):
    return [run for run in RUNS if run["problem_name"] == problem and run["agent"] == agent]


def gaps(problem, agent):
    return [run["score"]["gap"] for run in runs(problem, agent)]


def median_gap(problem, agent):
    return percent(median(gaps(problem, agent))) if runs(problem, agent) else ""


def every_gap(problem, agent):
    return ", ".join(percent(gap).rstrip("%") for gap in gaps(problem, agent))


def millions(found):
    """All the steps of these runs, settling included. Release 0.1 had none, and stored only the setting."""
    if not found:
        return ""
    counts = [run.get("steps") or run["settings"]["steps"] for run in found]
    least = f"{min(counts) / 1e6:.1f}"
    most = f"{max(counts) / 1e6:.1f}"
    return least if least == most else f"{least} to {most}"


def reference_cost(problem):
    result = runs(problem, RECIPE)[0]["score"]
    remark = "" if result["reference"] == "optimal" else f" ({result['reference']})"
    return f"{result['reference_cost']:.2f}{remark}"


def core_mean(agent):
    return interquartile_mean([gaps(name, agent) for name in SUITE if runs(name, agent)])


def range_figures(test_set, figure):
    return [run["test_sets"][test_set][figure] for run in runs("default-range", RECIPE)]


def median_rows(problems, agents):
    return [[name, *(median_gap(name, agent) for agent in agents)] for name in problems]


def core_medians():
    agents = PPO_ALONE, RECIPE, BEST_HEURISTIC
    last_row = ["**interquartile mean**", *(f"**{percent(core_mean(agent).mean)}**" for agent in agents)]
    return table(["problem", "PPO alone", "recipe", "simple rule"], [*median_rows(SUITE, agents), last_row])


def harder_medians():
    rows = median_rows(VARIANTS, [PPO_ALONE, RECIPE, "paper-formula"])
    return table(["problem", "PPO alone", "recipe", "the paper's formula"], rows)


def ablation_medians():
    rows = [[title, median_gap("basic", agent), millions(runs("basic", agent))] for agent, title in ROW_TITLES.items()]
    return table(["agent", "median gap", "million steps"], rows)


def drawn_medians():
    groups = {
        "the paper's model": [run for run in DRAWN if Problem.from_dict(run["problem"]).is_paper_model],
        "with extensions": [run for run in DRAWN if not Problem.from_dict(run["problem"]).is_paper_model],
        "slow movers": SLOW_MOVERS,
        "5 to 60 demands, half with initial stock": STOCKED,
    }
    rows = []
    for title, group in groups.items():
        of_group = [run["score"]["gap"] for run in group]
        rows.append([title, str(len(group)), percent(median(of_group)), percent(max(of_group)), millions(group)])
    return table(["problems", "count", "recipe, median", "recipe, worst", "million steps"], rows)


def generalist_medians():
    rows = [[name, *(percent(median(range_figures(name, figure))) for figure in RANGE_FIGURES)] for name in TEST_SETS]
    return table(["test set", "median problem", "95th percentile", "worst problem"], rows)


def kit_medians():
    return table(["problem", "PPO alone", "busiest kits full"], median_rows(KIT_SUITE, [RECIPE, "busiest-kits"]))


def seed_table(title, problems, baselines):
    """``baselines`` maps the title of a column to its agent."""
    rows = []
    for name in problems:
        of_recipe = [every_gap(name, PPO_ALONE), every_gap(name, RECIPE), millions(runs(name, RECIPE))]
        rows.append([name, reference_cost(name), *of_recipe, *(median_gap(name, each) for each in baselines.values())])
    return table([title, "optimal cost", "PPO alone, %", "recipe, %", "recipe's steps", *baselines], rows)


def core_seeds():
    return seed_table("core problem", SUITE, {"base stock": "base-stock", "final order only": "final-order"})


def core_intervals():
    titles = {PPO_ALONE: "PPO alone", RECIPE: "recipe", "base-stock": "base stock", "final-order": "final order only"}
    rows = []
    for agent, title in titles.items():
        found = core_mean(agent)
        rows.append([title, percent(found.value), interval_text(found, "{}% to {}%"), coverages_text([found])])
    return table(["agent", "interquartile mean", "interval", "coverage"], rows)


def extended_seeds():
    return seed_table("extended problem", EXTENDED_SUITE, {})


def batch_seeds():
    return seed_table("problem with batches", BATCH_SUITE, {"first order, then base stock": BEST_HEURISTIC})


def uncertain_seeds():
    return seed_table("uncertain problem", UNCERTAIN_SUITE, {"formula, re-solved": "resolved-formula"})


def ablation_seeds():
    rows = []
    for agent, title in ROW_TITLES.items():
        first_orders = ", ".join(str(run["first_order"]) for run in runs("basic", agent))
        rows.append([title, f"`{agent}`", every_gap("basic", agent), first_orders])
    return table(["agent", "name in `bench`", "gaps, %", "first orders"], rows)


def generalist_seeds():
    rows = []
    for name in TEST_SETS:
        rows.append([name, *(", ".join(map(percent, range_figures(name, figure))) for figure in RANGE_FIGURES)])
    return table(["test set", "median problem", "95th percentile", "worst problem"], rows)


def kit_seeds():
    rows = []
    for name in KIT_SUITE:
        heuristics = [median_gap(name, "full-kits"), median_gap(name, "empty-kits")]
        rows.append([name, reference_cost(name), every_gap(name, RECIPE), millions(runs(name, RECIPE)), *heuristics])
    return table(["problem with kits", "optimal cost", "PPO alone, %", "steps", "all kits full", "all empty"], rows)


MEDIAN_TABLES = core_medians, harder_medians, ablation_medians, drawn_medians, generalist_medians, kit_medians
SEED_TABLES = (
    core_seeds,
    core_intervals,
    ablation_seeds,
    extended_seeds,
    batch_seeds,
    uncertain_seeds,
    generalist_seeds,
    kit_seeds,
)
TABLES = [
    *(("docs/recipe.md", make_table) for make_table in MEDIAN_TABLES),
    *(("docs/reference/recipe-runs.md", make_table) for make_table in SEED_TABLES),
]


@pytest.mark.parametrize(("page", "make_table"), TABLES)
def test_the_manual_quotes_the_results(page, make_table):
    assert make_table() in (ROOT / page).read_text(), f"{page} should hold:\n{make_table()}"


def test_each_run_has_the_settings_that_its_name_says():
    turned_off = {RECIPE: [], "settling-alone": [], PPO_ALONE: ["settle"]}
    turned_off |= {agent: ["settle", *switches] for agent, switches in ABLATION.items()}
    for run in (*RUNS, *DRAWN, *SLOW_MOVERS, *STOCKED):
        if run["agent"] in turned_off:
            default = Settings.default_for(problem_from_dict(run["problem"]))
            assert Settings(**run["settings"]) == replace(default, **dict.fromkeys(turned_off[run["agent"]], False))


def test_the_manuals_bounds_and_seeds_are_those_of_the_results():
    page = " ".join((ROOT / "docs" / "recipe.md").read_text().split())
    for sentence, problems, agent in (
        (r"PPO alone comes within ([\d.]+)% of the optimal cost", SUITE, PPO_ALONE),
        (r"the recipe stays within ([\d.]+)% of the optimum", VARIANTS, RECIPE),
        (r"PPO alone comes within ([\d.]+)% of the optimum", KIT_SUITE, RECIPE),
    ):
        (bound,) = re.findall(sentence, page)
        assert max(median(gaps(name, agent)) for name in problems) <= float(bound) / 100
    for name in SUITE:
        assert f"PPO alone has {len(runs(name, PPO_ALONE))} seeds, and the recipe {len(runs(name, RECIPE))}." in page
    for agent in (*ABLATION, "settling-alone"):
        assert f"on the basic case, with {len(runs('basic', agent))} seeds" in page


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL_PROBLEMS)
def test_a_shipped_agent_has_the_published_cost_by_two_methods(name):
    agent = load(name)
    published = runs(name, RECIPE)[0]["score"]
    assert (agent.problem, agent.seed, agent.settings) == (ALL_PROBLEMS[name], 0, Settings.default_for(agent.problem))
    assert score(agent, episodes=published["episodes"]).cost == pytest.approx(published["cost"], rel=1e-6)
    played = score(agent, method="regret" if published["method"] == "exact" else "sampled", episodes=2_000, seed=1)
    assert played.difference == pytest.approx(published["difference"], abs=4 * played.difference_stderr)


@pytest.mark.slow
def test_the_shipped_generalist_has_the_published_gaps():
    published = runs("default-range", RECIPE)[0]["test_sets"]["inside"]["rows"][::25]
    scored = score_range(load("generalist"), problems=frozen_problems()[::25])
    assert scored.gaps == pytest.approx([entry["gap"] for entry in published], abs=1e-6)


def test_the_shipped_agents_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "agents" / "trained").iterdir()) < 2_000_000
