"""The committed results meet their targets, match the shipped agents, and are what the docs quote."""

from statistics import median

import pytest
from helpers import CLOSED_FORM, EXTENDED, ROOT

from finalphase.agents import Settings, load
from finalphase.benchmark import read_results
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.benchmark.reporting.summary import interquartile_mean
from finalphase.envs import EXTENDED_SUITE, PROBLEMS, SUITE, Problem
from finalphase.scoring import score

RUNS = read_results(ROOT / "results" / "results.json")
DRAWN = read_results(ROOT / "results" / "drawn" / "results.json")
HEURISTICS = ("first-order-then-base-stock", "base-stock", "final-order")


def runs(problem, agent):
    return [run for run in RUNS if (run["problem_name"], run["agent"]) == (problem, agent)]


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


def headline_rows():
    return [row(name, *(middle(name, agent) for agent in ("ppo", *HEURISTICS))) for name in SUITE]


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
    return [row(title, str(len(own)), percent(median(own)), percent(max(own))) for title, own in found.items()]


@pytest.mark.parametrize(
    ("page", "rows"),
    [
        ("README.md", headline_rows),
        *(("docs/results.md", rows) for rows in (core_rows, ablation_rows, extended_rows, drawn_rows)),
    ],
)
def test_the_docs_quote_the_results(page, rows):
    table = "\n".join(rows())
    assert table
    assert table in (ROOT / page).read_text(), f"{page} should hold:\n{table}"


def test_the_results_are_of_the_default_recipe():
    recipes = [Settings(**run["settings"]) for run in (*RUNS, *DRAWN) if run["agent"] == "ppo"]
    assert set(recipes) == {Settings()}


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


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_shipped_agent_has_the_published_cost_by_two_methods(name):
    agent, published = load(name), runs(name, "ppo")[0]
    assert (agent.problem, agent.seed, agent.settings) == (PROBLEMS[name], 0, Settings())
    episodes = published["episodes"]
    assert score(agent, episodes=episodes).cost == pytest.approx(published["score"]["cost"], rel=1e-6)
    played = score(agent, method="sampled" if agent.problem.has_random_lead_time else "regret", episodes=4_000, seed=1)
    assert played.difference == pytest.approx(published["score"]["difference"], abs=4 * played.difference_stderr)


def test_the_shipped_agents_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "agents" / "trained").iterdir()) < 2_000_000
