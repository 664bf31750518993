"""The committed results meet their targets, match the shipped agents, and are what the docs quote."""

import json
from statistics import median

import pytest
from helpers import CLOSED_FORM, EXTENDED, ROOT

from finalphase.agents import Settings, load
from finalphase.benchmark import read_results
from finalphase.benchmark.experiments.scorecard import plan_scorecard
from finalphase.benchmark.reporting.card import Card, published_runs, slimmed
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.benchmark.reporting.summary import interquartile_mean
from finalphase.envs import (
    ALL_PROBLEMS,
    BATCH_SUITE,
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

RESULTS = ROOT / "results"
RUNS, DRAWN, SLOW, STOCKED, SCORECARD = (
    read_results(RESULTS / folder / "results.json") for folder in ("", "drawn", "slow-movers", "stocked", "scorecard")
)
CARD = Card(SCORECARD)
HEURISTICS = ("first-order-then-base-stock", "base-stock", "final-order")
SPLITS = ("raf-42", "raf-56", "auto-12", "auto-16", "carparts-25", "carparts-34", "oil-28", "oil-37")


def runs(problem, agent):
    return [run for run in RUNS if (run["problem_name"], run["agent"]) == (problem, agent)]


def millions(found):
    """All the steps of these runs, settling included. Release 0.1 had none, and stored only the setting."""
    counts = [run.get("steps") or run["settings"]["steps"] for run in found]
    low, high = (f"{choose(counts) / 1e6:.1f}" for choose in (min, max))
    return low if low == high else f"{low} to {high}"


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


def steps(problem, agent="ppo"):
    return millions(runs(problem, agent))


def with_seeds(problem, agent):
    return f"**{middle(problem, agent)}** ({every_seed(problem, agent)})"


def headline_rows():
    names = ("basic", "setup-cost", "lumpy", "uncertain-wide", "four-kits")
    return [row(name, middle(name, "ppo"), steps(name)) for name in names]


def scorecard_rows():
    def cell(task, learner):
        found = CARD.cell(task, learner)
        seeds = ", ".join(percent(gap).rstrip("%") for gap in found.gaps)
        return f"**{found.text}** ({seeds})" if found.gaps else found.text

    rows = [
        row(task, CARD.cell(task, "yardstick").text, *(cell(task, name) for name in CARD.learners))
        for task in CARD.tasks
    ]
    return [row("task", "yardstick", *CARD.learners), "|---|" + "--:|" * (len(CARD.learners) + 1), *rows]


def control_rows():
    tasks = {
        "pipeline-expected": "late-rewards",
        "single-demands": "lumpy",
        "half-rate": "long",
        "no-bonus": "long",
        "longer-rollouts": "long",
        "no-bootstrap": "memory",
        "count": "memory",
        "one-size": "many-problems",
        "even-steps": "many-problems",
    }

    def on_task(run):
        if "test_sets" in run:  # a control is scored on the first 50 problems
            return median(entry["gap"] for entry in run["test_sets"]["inside"]["rows"][:50])
        return run["score"]["gap"]

    logged = [json.loads(line) for line in (RESULTS / "scorecard" / "controls.jsonl").read_text().splitlines()]
    rows = []
    for control, task in tasks.items():
        for learner in CARD.learners:
            if found := [
                run["gap"] for run in logged if run["control"].endswith(control) and run["learner"] == learner
            ]:
                usual = percent(median(map(on_task, CARD.cell(task, learner).runs)))
                seeds = ", ".join(percent(gap).rstrip("%") for gap in found)
                rows.append(row(control, task, learner, usual, f"**{percent(median(found))}** ({seeds})"))
    return rows


def suite_rows(suite, *baselines):
    return [
        row(
            name,
            reference_cost(name),
            with_seeds(name, "ppo"),
            steps(name),
            *(middle(name, agent) for agent in baselines),
        )
        for name in suite
    ]


def uncertain_rows():
    return suite_rows(UNCERTAIN_SUITE, "resolved-formula", "paper-formula")


def batch_rows():
    return suite_rows(BATCH_SUITE, "paper-formula", "first-order-then-base-stock")


def kit_rows():
    return suite_rows(KIT_SUITE, "busiest-kits", "full-kits", "empty-kits")


def range_rows():
    def each_seed(name, figure):
        return ", ".join(percent(run["test_sets"][name][figure]) for run in runs("default-range", "ppo"))

    figures = ("median", "percentile_95", "worst")
    return [row(name, *(each_seed(name, figure) for figure in figures)) for name in ("inside", "outside", "core")]


def backtest_rows():
    def interval(estimate):
        return f"{estimate['mean']:.1f} ({estimate['low']:.1f} to {estimate['high']:.1f})"

    rows = []
    for split in SPLITS:
        *_, group = json.loads((RESULTS / "backtests" / f"{split}.json").read_text())["groups"].values()
        _, formula, _, _, single, plan = group
        realized, corrected = plan["realized"], plan["corrected_promise"]
        others = (f"{policy['realized']['mean']:.1f}" for policy in (single, formula))
        promises = f"{plan['promised']:.1f}", interval(corrected), interval(realized)
        miss = f"{corrected['mean'] / realized['mean'] - 1:+.0%}"
        rows.append(row(split.replace("-", ", "), f"{plan['parts']:,}", *promises, miss, *others))
    return rows


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def environment_speed_rows():
    speeds = {entry["name"]: entry for entry in json.loads((RESULTS / "speed.json").read_text())}
    return [
        row(
            f"`{name}`",
            *(
                f"{entry['value']:.3g} (× {entry['ratio']:.1f})"
                for key, entry in speeds.items()
                if key.startswith(f"{name},")
            ),
        )
        for name in ("FinalPhase-v0", "FinalPhaseRange-v0", "FinalPhaseKits-v0")
    ]


def other_speed_rows():
    rows = []
    for entry in json.loads((RESULTS / "speed.json").read_text()):
        value = f"{figure(entry['value'])} {entry['unit']}"
        if entry["name"].startswith("FinalPhase") or "memory growth" in entry["name"]:
            continue
        if entry["unit"] == "MB":
            rows[-1][-1] = value + " allocated" if "allocated" in entry["name"] else value
        else:
            rows.append(
                [
                    entry["name"].strip(),
                    value,
                    entry["peer"] or "",
                    figure(entry["ratio"]) if entry["ratio"] else "",
                    "",
                ]
            )
    return [row(*cells) for cells in rows]


def core_rows():
    rows = []
    for name in SUITE:
        heuristics = (middle(name, agent) for agent in HEURISTICS)
        rows.append(
            row(name, reference_cost(name), middle(name, "ppo"), every_seed(name, "ppo"), steps(name), *heuristics)
        )
    ppo, *others = (interquartile_mean([gaps(name, agent) for name in SUITE]) for agent in ("ppo", *HEURISTICS))
    interval = f"95% interval: {percent(ppo.low)} to {percent(ppo.high)}"
    return [
        *rows,
        row("interquartile mean", "", percent(ppo.mean), interval, "", *(percent(other.mean) for other in others)),
    ]


def ablation_rows():
    agents = dict.fromkeys(run["agent"] for run in RUNS if run["agent"].startswith("ppo-"))
    return [
        row(f"`{agent}`", middle("basic", agent), every_seed("basic", agent), steps("basic", agent)) for agent in agents
    ]


def extended_rows():
    rows = []
    for name in EXTENDED_SUITE:
        formula, ppo = (median(gaps(name, agent)) for agent in ("paper-formula", "ppo"))
        reference = f"{reference_cost(name)}, {runs(name, 'ppo')[0]['score']['reference']}"
        won_back = f"{1 - ppo / formula:.2%}" if formula > 0.01 else ""
        rows.append(
            row(name, reference, percent(formula), percent(ppo), every_seed(name, "ppo"), steps(name), won_back)
        )
    return rows


def drawn_rows():
    found = {}
    for run in DRAWN:
        title = "the paper's model" if Problem.from_dict(run["problem"]).is_paper_model else "with extensions"
        found.setdefault(title, []).append(run)
    rows = []
    for title, group in {**found, "slow movers": SLOW, "5 to 60 demands, half with stock": STOCKED}.items():
        of_group = [run["score"]["gap"] for run in group]
        rows.append(row(title, str(len(group)), percent(median(of_group)), percent(max(of_group)), millions(group)))
    return rows


TABLES = (
    scorecard_rows,
    control_rows,
    core_rows,
    ablation_rows,
    extended_rows,
    batch_rows,
    drawn_rows,
    uncertain_rows,
    range_rows,
    kit_rows,
    backtest_rows,
    environment_speed_rows,
    other_speed_rows,
)


@pytest.mark.parametrize(
    ("page", "rows"), [("README.md", headline_rows), *(("docs/results.md", rows) for rows in TABLES)]
)
def test_the_docs_quote_the_results(page, rows):
    table = "\n".join(rows())
    assert table
    assert table in (ROOT / page).read_text(), f"{page} should hold:\n{table}"


def test_the_results_are_of_the_default_recipe():
    for run in (*RUNS, *DRAWN, *SLOW, *STOCKED):
        if run["agent"] == "ppo":
            assert Settings(**run["settings"]) == Settings.default_for(problem_from_dict(run["problem"]))
    assert CARD.budget == 1_000_000 >= max(run["steps"] or 0 for run in SCORECARD)
    assert published_runs() == [slimmed(run) for run in SCORECARD]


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


def test_the_scorecard_has_every_run_and_ppo_meets_its_targets():
    stored = {(run["problem_name"], run["agent"], run["seed"]) for run in SCORECARD}
    assert stored == {(run.problem_name, run.agent, run.seed) for run in plan_scorecard()}
    assert max(run["cpu_seconds"] for run in SCORECARD) <= 240
    for task, target in {"clean": 0.005, "late-rewards": 0.005, "short": 0.005, "kits": 0.02}.items():
        assert median(CARD.cell(task, "ppo").gaps) <= target
    assert sum(CARD.beats_yardstick(task, "ppo") for task in CARD.tasks) >= 9


def test_the_targets_of_the_harder_models_are_met():
    for name in UNCERTAIN_SUITE:
        assert len(gaps(name, "ppo")) == 3 and median(gaps(name, "ppo")) <= 0.002
    for name in KIT_SUITE:
        assert len(gaps(name, "ppo")) == 3 and median(gaps(name, "ppo")) <= min(0.005, *gaps(name, "busiest-kits"))
    inside = [run["test_sets"]["inside"] for run in runs("default-range", "ppo")]
    assert len(inside) == 3 and all(seed["median"] <= 0.001 and seed["percentile_95"] <= 0.01 for seed in inside)
    assert len(SLOW) == 20 and max(run["score"]["gap"] for run in SLOW) <= 0.001
    assert len(STOCKED) == 30 and max(run["score"]["gap"] for run in STOCKED) <= 0.0005
    for name in BATCH_SUITE:
        assert len(gaps(name, "ppo")) == 3 and median(gaps(name, "ppo")) <= (0.003 if name == "rare-bulk" else 0.001)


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
    assert scored.gaps == pytest.approx([entry["gap"] for entry in published], abs=1e-6)


def test_the_shipped_agents_are_small():
    assert sum(file.stat().st_size for file in (ROOT / "agents" / "trained").iterdir()) < 2_000_000
