"""The committed results meet their targets, match the shipped agents, and are what the docs quote."""

import json
from statistics import median

import pytest
from helpers import CLOSED_FORM, EXTENDED, ROOT

from finalphase.agents import Settings, load
from finalphase.benchmark import read_results
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.benchmark.reporting.summary import interquartile_mean
from finalphase.benchmark.suites import SUITES
from finalphase.envs import (
    ALL_PROBLEMS,
    EXTENDED_SUITE,
    KIT_SUITE,
    PROBLEMS,
    SUITE,
    UNCERTAIN_SUITE,
    Problem,
    frozen_problems,
)
from finalphase.envs.models import problem_from_dict
from finalphase.scoring import score, score_range

RUNS, DRAWN, SLOW, FREE = (
    read_results(ROOT / "results" / folder / "results.json") for folder in ("", "drawn", "slow-movers", "model-free")
)
HEURISTICS = ("first-order-then-base-stock", "base-stock", "final-order")
LADDER = SUITES["model-free"]["ladder"]


def runs(problem, agent):
    """An agent of the model-free track is written "free ppo"."""
    source = FREE if agent.startswith("free ") else RUNS
    return [run for run in source if (run["problem_name"], run["agent"]) == (problem, agent.removeprefix("free "))]


def gaps(problem, agent):
    return [run["score"]["gap"] for run in runs(problem, agent)]


def row(*cells):
    return "| " + " | ".join(cells) + " |"


def every_seed(problem, agent):
    return ", ".join(percent(gap).rstrip("%") for gap in gaps(problem, agent))


def middle(problem, agent):
    return percent(median(gaps(problem, agent)))


def reference_cost(problem):
    return f"{runs(problem, 'ppo')[0]['score']['reference_cost']:.2f}"


def with_seeds(problem, agent):
    return f"**{middle(problem, agent)}** ({every_seed(problem, agent)})" if runs(problem, agent) else ""


def headline_rows():
    agents = (*(f"free {name}" for name in LADDER.agents), "ppo")
    return [
        row(name, *(middle(name, agent) for agent in agents), percent(min(gaps(name, own)[0] for own in HEURISTICS)))
        for name in LADDER.problems
    ]


def ladder_rows():
    return [
        row(name, f"{problem.mean_steps:.0f}", *(with_seeds(name, f"free {agent}") for agent in LADDER.agents))
        for name, problem in LADDER.problems.items()
    ]


def ladder_regret_rows():
    def shares(name, agent):
        parts = [
            sum(run["score"]["regret"][part] for run in runs(name, agent))
            for part in ("first_order", "over_ordering", "under_ordering")
        ]
        return " / ".join(f"{100 * part / sum(parts):.0f}" for part in parts)

    return [row(name, *(shares(name, f"free {agent}") for agent in LADDER.agents)) for name in LADDER.problems]


def uncertain_rows():
    rows = []
    for name in UNCERTAIN_SUITE:
        baselines = (middle(name, agent) for agent in ("resolved-formula", "paper-formula"))
        rows.append(row(name, reference_cost(name), with_seeds(name, "ppo"), *baselines))
    return rows


def memory_rows():
    return [
        row(f"`{agent}`", with_seeds("uncertain-wide", f"free {agent}"))
        for agent in ("ppo-count", "ppo", "recurrent-ppo")
    ]


def range_rows():
    return [
        row(
            title,
            name,
            *(
                ", ".join(percent(run["test_sets"][name][figure]) for run in runs("default-range", agent))
                for figure in ("median", "percentile_95", "worst")
            ),
        )
        for title, agent in (("generalist", "ppo"), ("model-free PPO", "free ppo"))
        for name in ("inside", "outside", "core")
    ]


def kit_rows():
    heuristics = ("busiest-kits", "full-kits", "empty-kits")
    return [
        row(
            name,
            reference_cost(name),
            with_seeds(name, "ppo"),
            *(middle(name, agent) for agent in heuristics),
            with_seeds(name, "free ppo"),
        )
        for name in KIT_SUITE
    ]


def backtest_rows():
    def interval(estimate):
        return f"{estimate['mean']:.1f} ({estimate['low']:.1f} to {estimate['high']:.1f})"

    groups = json.loads((ROOT / "results" / "carparts" / "backtest.json").read_text())["groups"]
    return [
        row(
            own[0]["policy"],
            *(
                text
                for part in own
                for text in (f"{part['promised']:.1f}" if part["promised"] else "", interval(part["realized"]))
            ),
        )
        for own in zip(*groups.values(), strict=True)
    ]


def core_rows():
    rows = []
    for name in SUITE:
        heuristics = (middle(name, agent) for agent in HEURISTICS)
        rows.append(row(name, reference_cost(name), middle(name, "ppo"), every_seed(name, "ppo"), *heuristics))
    ppo, *others = (interquartile_mean([gaps(name, agent) for name in SUITE]) for agent in ("ppo", *HEURISTICS))
    interval = f"95% interval: {percent(ppo.low)} to {percent(ppo.high)}"
    return [*rows, row("interquartile mean", "", percent(ppo.mean), interval, *(percent(own.mean) for own in others))]


def ablation_rows():
    agents = dict.fromkeys(run["agent"] for run in RUNS if run["agent"].startswith("ppo-"))
    return [row(f"`{agent}`", middle("basic", agent), every_seed("basic", agent)) for agent in agents]


def extended_rows():
    rows = []
    for name in EXTENDED_SUITE:
        formula, ppo = (median(gaps(name, agent)) for agent in ("paper-formula", "ppo"))
        reference = f"{reference_cost(name)}, {runs(name, 'ppo')[0]['score']['reference']}"
        won_back = f"{1 - ppo / formula:.2%}" if formula > 0.01 else ""
        rows.append(row(name, reference, percent(formula), percent(ppo), every_seed(name, "ppo"), won_back))
    return rows


def drawn_rows():
    found = {}
    for run in DRAWN:
        title = "the paper's model" if Problem.from_dict(run["problem"]).is_paper_model else "with extensions"
        found.setdefault(title, []).append(run["score"]["gap"])
    found["slow movers"] = [run["score"]["gap"] for run in SLOW]
    return [row(title, str(len(own)), percent(median(own)), percent(max(own))) for title, own in found.items()]


TABLES = (
    core_rows,
    ablation_rows,
    extended_rows,
    drawn_rows,
    ladder_rows,
    ladder_regret_rows,
    uncertain_rows,
    memory_rows,
    range_rows,
    kit_rows,
    backtest_rows,
)


@pytest.mark.parametrize(
    ("page", "rows"), [("README.md", headline_rows), *(("docs/results.md", rows) for rows in TABLES)]
)
def test_the_docs_quote_the_results(page, rows):
    table = "\n".join(rows())
    assert table
    assert table in (ROOT / page).read_text(), f"{page} should hold:\n{table}"


def test_the_results_are_of_the_default_recipe():
    for run in (*RUNS, *DRAWN, *SLOW):
        if run["agent"] == "ppo":
            assert Settings(**run["settings"]) == Settings.default_for(problem_from_dict(run["problem"]))
    assert {run["settings"]["steps"] for run in FREE} == {1_000_000} and max(run["steps"] for run in FREE) <= 1_000_000


@pytest.mark.parametrize("name", SUITE)
def test_the_core_targets_are_met(name):
    assert [run["seed"] for run in runs(name, "ppo")] == [0, 1, 2, 3, 4]
    assert runs(name, "ppo")[0]["score"]["reference_cost"] == pytest.approx(CLOSED_FORM[name]["expected_cost"])
    assert median(gaps(name, "ppo")) <= (0.001 if name == "basic" else 0.002)
    assert all(0 <= gap <= 0.01 for gap in gaps(name, "ppo"))


@pytest.mark.parametrize("name", EXTENDED_SUITE)
def test_the_extended_targets_are_met(name):
    assert [run["seed"] for run in runs(name, "ppo")] == [0, 1, 2]
    if not PROBLEMS[name].has_random_lead_time:
        assert runs(name, "ppo")[0]["score"]["reference_cost"] == pytest.approx(EXTENDED[name]["expected_cost"])
    assert median(gaps(name, "ppo")) <= 0.01  # and so better than the formula wherever that is over 1% off


def test_the_targets_of_the_harder_models_are_met():
    for name in UNCERTAIN_SUITE:
        assert len(gaps(name, "ppo")) == 3 and median(gaps(name, "ppo")) <= 0.002
    for name in KIT_SUITE:
        assert len(gaps(name, "ppo")) == 3 and median(gaps(name, "ppo")) <= min(0.005, *gaps(name, "busiest-kits"))
    inside = [run["test_sets"]["inside"] for run in runs("default-range", "ppo")]
    assert len(inside) == 3 and all(own["median"] <= 0.001 and own["percentile_95"] <= 0.01 for own in inside)
    assert len(SLOW) == 20 and max(run["score"]["gap"] for run in SLOW) <= 0.001


@pytest.mark.parametrize("name", ALL_PROBLEMS)
def test_a_shipped_agent_has_the_published_cost_by_two_methods(name):
    agent, published = load(name), runs(name, "ppo")[0]["score"]
    assert (agent.problem, agent.seed, agent.settings) == (ALL_PROBLEMS[name], 0, Settings.default_for(agent.problem))
    assert score(agent, episodes=published["episodes"]).cost == pytest.approx(published["cost"], rel=1e-6)
    played = score(agent, method="regret" if published["method"] == "exact" else "sampled", episodes=2_000, seed=1)
    assert played.difference == pytest.approx(published["difference"], abs=4 * played.difference_stderr)


def test_the_shipped_generalist_has_the_published_gaps():
    published = runs("default-range", "ppo")[0]["test_sets"]["inside"]["rows"][::25]
    scored = score_range(load("generalist"), problems=frozen_problems()[::25])
    assert scored.gaps == pytest.approx([own["gap"] for own in published], abs=1e-6)


def test_the_shipped_agents_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "agents" / "trained").iterdir()) < 2_000_000
