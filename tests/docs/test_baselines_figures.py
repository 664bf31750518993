"""The scorecard's committed results are those that ship, and are what the manual quotes."""

import json
from statistics import median

import pytest
from helpers import ROOT
from markdown_tables import table

from finalphase.benchmark import plan_scorecard, read_results
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.published import DEFAULT_BASELINES, baselines_among, shipped_runs
from finalphase.benchmark.reporting.summary import coverage_text
from finalphase.benchmark.reporting.summary import excess_text as percent
from finalphase.benchmark.running.store import join_results

FOLDER = ROOT / "results" / "scorecard"
FILES = {name: ROOT / "results" / name / "results.json" for name in ("scorecard", "quick", "dials", "quick-dials")}
RUNS = {name: read_results(file) for name, file in FILES.items()}
FULL = Card(RUNS["scorecard"])
QUICK = Card(RUNS["quick"])

PAIRS = {
    "`one-file-ppo` to the modified PPO": ("one-file-ppo", "ppo"),
    "the modified to unmodified PPO": ("ppo", "stock-ppo"),
    "unmodified PPO to DQN": ("stock-ppo", "stock-dqn"),
}
CONTROLS = {
    "pipeline-expected": ("late-rewards", "The reward is the expected one"),
    "single-demands": ("lumpy", "Each customer takes one part"),
    "no-bootstrap": ("memory", "GAE's λ is 1, with rollouts of 128 steps in 32 copies"),
    "even-steps": ("many-problems", "Each size of problem gets about as many training steps"),
    "delay-full-trace": ("delay=1", "GAE's λ is 1"),
    "delay-long-rollouts": ("delay=16", "A rollout has 64 steps in place of 16, in a quarter of the copies"),
    "delay-both-traces": ("delay=16", "GAE's λ is 1, and so is the critic's"),
}


def logged(name):
    return [json.loads(line) for line in (FOLDER / name).read_text().splitlines()]


def card_rows(card, learners, show):
    def text(task, learner):
        cell = card.cell(task, learner)
        if cell.is_whole:
            return show(task, learner)
        return cell.text if cell.runs else ""

    return [[f"`{task}`", *(text(task, learner) for learner in learners)] for task in card.tasks]


def median_table(card, learners):
    rows = card_rows(card, learners, lambda task, learner: percent(median(card.cell(task, learner).gaps)))
    return table(["task", *map(card.label, learners)], rows)


def medians():
    def show(task, learner):
        gaps = FULL.cell(task, learner).gaps
        if learner == "yardstick":
            return percent(gaps[0])
        return f"{percent(median(gaps))} ({FULL.seeds_beating_yardstick(task, learner)} of {len(gaps)})"

    learners = ["yardstick", *DEFAULT_BASELINES]
    means = [FULL.geometric_mean(learner, FULL.tasks) for learner in learners]
    last = ["geometric mean", *(percent(mean.value) if mean else "" for mean in means)]
    return table(["task", *map(FULL.label, learners)], [*card_rows(FULL, learners, show), last])


def verdicts():
    columns = []
    for pair in PAIRS.values():
        columns.append({row["task"]: f"{row['ratio']:#.3g}, {row['verdict']}" for row in FULL.compare(*pair).rows()})
    rows = [[f"`{task}`", *(column.get(task, "") for column in columns)] for task in [*FULL.tasks, "all"]]
    return table(["task", *PAIRS], rows)


def effort():
    trials = logged("tuning.jsonl")
    rows = []
    for learner in FULL.learners:
        own = [trial for trial in trials if trial["learner"] == learner]
        settings = {json.dumps(trial["settings"], sort_keys=True) for trial in own}
        rows.append([FULL.label(learner), str(len(settings)), str(len(own))])
    return table(["learner", "settings tried", "trials"], rows)


def intervals():
    def show(task, learner):
        summary = FULL.cell(task, learner).summary
        return f"{percent(summary.low)} to {percent(summary.high)}"

    last = ["coverage", *(coverage_text(FULL.cell("clean", name).summary.coverage) for name in DEFAULT_BASELINES)]
    return table(["task", *map(FULL.label, DEFAULT_BASELINES)], [*card_rows(FULL, DEFAULT_BASELINES, show), last])


def quick_medians():
    return median_table(QUICK, QUICK.learners)


def further_medians():
    return median_table(FULL, [learner for learner in FULL.learners if learner not in DEFAULT_BASELINES])


def median_of_three(runs):
    assert [run["seed"] for run in runs] == [0, 1, 2]
    return percent(median(run["gap"] for run in runs))


def controls():
    runs = logged("controls.jsonl")
    rows = []
    for control, (task, words) in CONTROLS.items():
        own = [run for run in runs if run["control"].endswith(control)]
        rows.append([FULL.label(own[0]["learner"]), f"`{task}`", words, median_of_three(own)])
    return table(["learner", "task", "change", "gap"], rows, text_columns=3)


TABLES = {
    "docs/baselines.md": [medians, verdicts, effort],
    "docs/reference/scorecard-runs.md": [intervals, quick_medians, further_medians, controls],
}


@pytest.mark.parametrize(("page", "make_table"), [(page, make) for page in TABLES for make in TABLES[page]])
def test_the_manual_quotes_the_results(page, make_table):
    expected = make_table()
    assert expected in (ROOT / page).read_text(), f"{page} should hold:\n{expected}"


def test_the_package_ships_these_very_runs():
    assert list(shipped_runs(False)) == baselines_among(join_results(FILES.values()))


def test_the_manuals_commands_plan_the_published_runs():
    def stored(runs):
        return {(run["problem_name"], run["agent"], run["seed"], run["settings"]["steps"]) for run in runs}

    def planned(runs):
        return stored(run.to_dict() for run in runs)

    quick = plan_scorecard(["one-file-ppo"], seeds=10, quick=True) + plan_scorecard(QUICK.learners, seeds=3, quick=True)
    dials = {"dials": ["all"], "seeds": 6}
    assert stored(RUNS["scorecard"]) == planned(plan_scorecard())
    assert stored(RUNS["quick"]) == planned(quick)
    assert stored(RUNS["dials"]) == planned(plan_scorecard(["one-file-ppo", "ppo"], **dials))
    assert stored(RUNS["quick-dials"]) == planned(plan_scorecard(["one-file-ppo"], quick=True, **dials))


def challenge():
    def listed(tasks):
        *others, last = (f"`{task}`" for task in tasks)
        return f"{', '.join(others)} or {last}" if others else last

    def best_gap(task):
        cells = (FULL.cell(task, learner) for learner in FULL.learners)
        return min(median(cell.gaps) for cell in cells if cell.is_whole)

    assert all(FULL.beats_yardstick(task, "one-file-ppo") for task in FULL.tasks)
    far = [task for task in FULL.tasks if best_gap(task) > 0.005]
    return (
        "`one-file-ppo` beats every yardstick in most of its seeds. But in the median, no model-free learner of ours\n"
        f"comes within 0.5% of the optimum on {listed(far)}."
    )


def test_the_readme_states_the_open_challenge():
    assert challenge() in (ROOT / "README.md").read_text()


def test_three_seeds_on_many_problems_are_below_the_yardstick_by_less_than_their_error():
    gaps = FULL.cell("many-problems", "one-file-ppo").gaps
    assert max(gaps) < FULL.cell("many-problems", "yardstick").gaps[0]
    assert len(gaps) - FULL.seeds_beating_yardstick("many-problems", "one-file-ppo") == 3


def test_the_first_order_causes_most_of_unmodified_ppos_large_gaps():
    def first_orders_share(run):
        return run["score"]["regret"]["first_order"] / run["score"]["difference"]

    for task in ("clean", "late-rewards", "long", "setup-cost"):
        failed = [run for run in FULL.cell(task, "stock-ppo").runs if run["score"]["gap"] > 0.2]
        assert failed and all(first_orders_share(run) > 0.5 for run in failed)


def test_the_readme_quotes_ppos_own_gap():
    runs = read_results(ROOT / "results" / "results.json")
    gaps = [run["score"]["gap"] for run in runs if (run["problem_name"], run["agent"]) == ("basic", "ppo-alone")]
    assert len(gaps) == 3
    assert f"a median gap of {percent(median(gaps))} over three seeds" in (ROOT / "README.md").read_text()


def test_the_quick_dials_break_where_the_full_ones_do_except_for_noise():
    full, quick = Card(RUNS["dials"]), Card(RUNS["quick-dials"])
    hardest = {dial: full.hardest_settings(dial, "one-file-ppo") for dial in full.dials}
    assert hardest["noise"] != (0, 4)
    assert {dial: quick.hardest_settings(dial, "one-file-ppo") for dial in quick.dials} == hardest | {"noise": (0, 4)}


def test_a_delay_makes_the_learners_buy_too_little_at_first():
    card = Card(RUNS["dials"])
    biased, late, latest = (
        card.cell(*names) for names in [("delay=1", "ppo"), ("delay=16", "one-file-ppo"), ("delay=64", "one-file-ppo")]
    )
    assert max(biased.gaps) < 1.1 * min(biased.gaps)
    assert all(run["first_order"] < run["reference_first_order"] / 4 for run in [*biased.runs, *late.runs])
    assert max(latest.gaps) < min(late.gaps)
