"""The scorecard's committed results are complete, are those that ship, and are what the manual quotes."""

import json
from collections import Counter
from statistics import median

import pytest
from helpers import ROOT
from markdown_tables import table

from finalphase.benchmark import plan_scorecard, read_results
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.published import baselines_among, published_runs, slimmed
from finalphase.benchmark.reporting.summary import excess_text as percent

FOLDER = ROOT / "results" / "scorecard"
FULL_RUNS = read_results(FOLDER / "results.json")
QUICK_RUNS = read_results(ROOT / "results" / "quick" / "results.json")
FULL = Card(FULL_RUNS)
QUICK = Card(QUICK_RUNS)

CHANGES = {
    "logistic": "+ logistic policy",
    "log-inputs": "+ log inputs",
    "ramps": "+ ramps",
    "skip-connection": "+ skip connection",
    "shared-seeds": "+ shared seeds",
}
TASK_OF_CONTROL = {
    "pipeline-expected": "late-rewards",
    "single-demands": "lumpy",
    "half-rate": "long",
    "no-bonus": "long",
    "longer-rollouts": "long",
    "no-bootstrap": "memory",
    "slow-target": "inference",
    "one-size": "many-problems",
    "even-steps": "many-problems",
}


def logged(name):
    return [json.loads(line) for line in (FOLDER / name).read_text().splitlines()]


def with_seeds(gaps):
    return f"**{percent(median(gaps))}** ({', '.join(percent(gap).rstrip('%') for gap in gaps)})"


def card_table(card, title, show):
    def text(task, learner):
        cell = card.cell(task, learner)
        if cell.is_whole:
            return show(cell.gaps)
        return cell.text if cell.runs else ""

    rows = [
        [f"`{task}`", card.cell(task, "yardstick").text, *(text(task, learner) for learner in card.learners)]
        for task in card.tasks
    ]
    return table([title, "yardstick", *map(card.label, card.learners)], rows)


def medians():
    return card_table(FULL, "task", lambda gaps: percent(median(gaps)))


def full_seeds():
    return card_table(FULL, "task, full card", with_seeds)


def quick_seeds():
    return card_table(QUICK, "task, quick card", with_seeds)


def changes_table(title, show):
    runs = logged("changes.jsonl")
    tasks = list(dict.fromkeys(run["task"] for run in runs))
    rows = [["stock PPO", *(show(FULL.cell(task, "stock-ppo").gaps) for task in tasks)]]
    for change, words in CHANGES.items():
        rows.append([words])
        for task in tasks:
            seeds = [run for run in runs if (run["change"], run["task"]) == (change, task)]
            assert [run["seed"] for run in seeds] == [0, 1, 2]
            rows[-1].append(show([run["gap"] for run in seeds]))
    rows.append(["+ arguments: the modified PPO", *(show(FULL.cell(task, "ppo").gaps) for task in tasks)])
    return table([title, *(f"`{task}`" for task in tasks)], rows)


def change_medians():
    return changes_table("learner, median gap", lambda gaps: percent(median(gaps)))


def change_seeds():
    return changes_table("learner, every seed", with_seeds)


def gap_as_a_control_measures_it(run):
    if "test_sets" in run:
        return median(entry["gap"] for entry in run["test_sets"]["inside"]["rows"][:50])
    return run["score"]["gap"]


def controls():
    runs = logged("controls.jsonl")
    rows = []
    for control, task in TASK_OF_CONTROL.items():
        for learner in FULL.learners:
            gaps = [run["gap"] for run in runs if run["control"].endswith(control) and run["learner"] == learner]
            if gaps:
                usual = median(map(gap_as_a_control_measures_it, FULL.cell(task, learner).runs))
                rows.append([control, f"`{task}`", FULL.label(learner), percent(usual), with_seeds(gaps)])
    return table(["control", "task", "learner", "on the task", "in the control"], rows, text_columns=3)


TABLES = [
    ("docs/baselines.md", medians),
    ("docs/baselines.md", change_medians),
    ("docs/reference/scorecard-runs.md", full_seeds),
    ("docs/reference/scorecard-runs.md", quick_seeds),
    ("docs/reference/scorecard-runs.md", change_seeds),
    ("docs/reference/scorecard-runs.md", controls),
]


@pytest.mark.parametrize(("page", "make_table"), TABLES)
def test_the_manual_quotes_the_results(page, make_table):
    expected = make_table()
    assert expected in (ROOT / page).read_text(), f"{page} should hold:\n{expected}"


def test_the_package_ships_these_very_runs():
    assert list(map(slimmed, published_runs())) == baselines_among([*FULL_RUNS, *QUICK_RUNS])
    assert FULL.budget == 1_000_000
    assert QUICK.budget == 100_000
    assert QUICK.remark == "The other published baselines are left out: they had 1,000,000 steps."
    assert max(run["steps"] or 0 for run in FULL_RUNS) <= 1_050_000


def test_each_published_learner_has_every_planned_run():
    def stored(runs):
        return {(run["problem_name"], run["agent"], run["seed"]) for run in runs}

    def planned(runs):
        return {(run.problem_name, run.agent, run.seed) for run in runs}

    assert stored(FULL_RUNS) == planned(plan_scorecard())
    assert stored(QUICK_RUNS) == planned(plan_scorecard(["stock-ppo", "stock-dqn", "ppo"], seeds=3, quick=True))


def test_the_learners_meet_their_targets():
    for run in FULL_RUNS:
        assert run["cpu_seconds"] <= (480 if run["agent"] == "recurrent-ppo" else 240)
    for task, target in {"clean": 0.005, "late-rewards": 0.005, "short": 0.005, "kits": 0.02}.items():
        assert median(FULL.cell(task, "ppo").gaps) <= target
    assert sum(FULL.beats_yardstick(task, "ppo") for task in FULL.tasks) >= 9


def test_the_open_challenge_is_open():
    def best_gap(task):
        cells = (FULL.cell(task, learner) for learner in FULL.learners)
        return min(median(cell.gaps) for cell in cells if cell.is_whole)

    unbeaten = [task for task in FULL.tasks if not any(FULL.beats_yardstick(task, name) for name in FULL.learners)]
    assert unbeaten == ["many-problems"]
    far = [task for task in FULL.tasks if best_gap(task) > 0.01]
    assert far == ["long", "inference", "memory", "many-problems", "kits"]


def test_every_seed_of_recurrent_ppo_beats_the_yardstick_of_memory():
    assert max(FULL.cell("memory", "recurrent-ppo").gaps) < min(FULL.cell("memory", "yardstick").gaps)


def test_the_stated_tuning_effort_is_that_of_the_log():
    trials = Counter(trial["learner"] for trial in logged("tuning.jsonl"))
    page = (ROOT / "docs" / "baselines.md").read_text()
    assert f"| stock PPO | 5 | {trials['stock-ppo']} |" in page
    assert f"| stock DQN | 4 | {trials['stock-dqn']} |" in page
    assert f"| modified recurrent PPO | 5 | {trials['recurrent-ppo']} |" in page


def test_the_readme_quotes_ppos_own_gap():
    runs = read_results(ROOT / "results" / "results.json")
    gaps = [run["score"]["gap"] for run in runs if (run["problem_name"], run["agent"]) == ("basic", "ppo-alone")]
    assert len(gaps) == 3
    assert f"a median gap of {percent(median(gaps))} over three seeds" in (ROOT / "README.md").read_text()
