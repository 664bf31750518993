"""The recipe's committed results match the shipped agents, and are what the manual quotes."""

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
HEURISTICS = {
    BEST_HEURISTIC: "first order, then base stock",
    "base-stock": "base stock",
    "final-order": "final order only",
}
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


def suite_medians():
    groups = [
        (
            "core problems",
            SUITE,
            {PPO_ALONE: "PPO alone", RECIPE: "recipe", BEST_HEURISTIC: HEURISTICS[BEST_HEURISTIC]},
        ),
        ("variants", VARIANTS, {RECIPE: "recipe", "paper-formula": "the paper's formula"}),
        ("with repair kits", KIT_SUITE, {RECIPE: "PPO alone", "busiest-kits": "busiest kits full"}),
    ]
    rows = []
    for group, problems, titles in groups:
        for agent, title in titles.items():
            (seeds,) = {len(runs(name, agent)) for name in problems}
            medians = [median(gaps(name, agent)) for name in problems]
            seeds_text = str(seeds) if agent in (PPO_ALONE, RECIPE) else ""
            rows.append(
                [f"{len(problems)} {group}", title, seeds_text, percent(median(medians)), percent(max(medians))]
            )
    return table(["problems", "agent", "seeds", "median problem", "worst problem"], rows)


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


SEED_COLUMNS = ["problem", "optimal cost", "PPO alone, %", "recipe, %", "recipe's steps"]


def seed_row(name, baselines):
    of_recipe = [every_gap(name, PPO_ALONE), every_gap(name, RECIPE), millions(runs(name, RECIPE))]
    return [name, reference_cost(name), *of_recipe, *(median_gap(name, agent) for agent in baselines)]


def core_seeds():
    return table([*SEED_COLUMNS, *HEURISTICS.values()], [seed_row(name, HEURISTICS) for name in SUITE])


def core_intervals():
    titles = {PPO_ALONE: "PPO alone", RECIPE: "recipe", "base-stock": "base stock", "final-order": "final order only"}
    rows = []
    for agent, title in titles.items():
        found = core_mean(agent)
        rows.append([title, percent(found.value), interval_text(found, "{}% to {}%"), coverages_text([found])])
    return table(["agent", "interquartile mean", "interval", "coverage"], rows)


def variant_seeds():
    rows = [[*seed_row(name, ["paper-formula"]), ""] for name in EXTENDED_SUITE]
    rows += [seed_row(name, ["paper-formula", BEST_HEURISTIC]) for name in BATCH_SUITE]
    rows += [seed_row(name, ["paper-formula", "resolved-formula"]) for name in UNCERTAIN_SUITE]
    return table([*SEED_COLUMNS, "the paper's formula", "other rule"], rows)


def ablation_seeds():
    rows = []
    for agent, title in ROW_TITLES.items():
        first_orders = ", ".join(str(run["first_order"]) for run in runs("basic", agent))
        rows.append([title, every_gap("basic", agent), first_orders, millions(runs("basic", agent))])
    return table(["agent", "gaps, %", "first orders", "steps"], rows)


def generalist_seeds():
    rows = []
    for name in TEST_SETS:
        rows.append([name, *(", ".join(map(percent, range_figures(name, figure))) for figure in RANGE_FIGURES)])
    return table(["test set", "median problem", "95th percentile", "worst problem"], rows)


def kit_seeds():
    rows = []
    for name in KIT_SUITE:
        heuristics = [median_gap(name, agent) for agent in ("busiest-kits", "full-kits", "empty-kits")]
        rows.append([name, reference_cost(name), every_gap(name, RECIPE), millions(runs(name, RECIPE)), *heuristics])
    return table(
        ["problem", "optimal cost", "PPO alone, %", "steps", "busiest kits full", "all full", "all empty"], rows
    )


RECIPE_TABLES = suite_medians, drawn_medians, generalist_seeds
SEED_TABLES = core_seeds, core_intervals, ablation_seeds, variant_seeds, kit_seeds
TABLES = [
    *(("docs/recipe.md", make_table) for make_table in RECIPE_TABLES),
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


def test_the_headline_is_that_of_the_results():
    page = " ".join((ROOT / "docs" / "recipe.md").read_text().split())
    assert len(runs("basic", PPO_ALONE)) == 3
    assert f"on the basic case is {median_gap('basic', PPO_ALONE)}, in the median of three seeds" in page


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
