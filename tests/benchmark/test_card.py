import math
import re
import shutil
import subprocess
from dataclasses import astuple

import pytest
from bench_helpers import MINE, made_up
from helpers import ROOT
from matplotlib.figure import Figure

from finalphase.benchmark import Card, read_results
from finalphase.benchmark.experiments.scorecard import TASKS, problem_of_task
from finalphase.benchmark.reporting.figures import log_axis
from finalphase.benchmark.reporting.names import with_labels
from finalphase.benchmark.reporting.page import mean_regrets
from finalphase.benchmark.reporting.published import baselines_among, published_runs, slimmed
from finalphase.benchmark.running.store import join_results, write_results
from finalphase.envs.models import problem_from_dict


def test_a_users_learner_stands_out_beside_the_labelled_baselines():
    card = Card(made_up("short", [0.01, 0.02, 0.09]))
    assert [learner for learner in card.learners if card.stands_out(learner)] == [MINE] == card.learners[:1]
    assert card.rows()[0] == {
        "task": "short",
        "dial": None,
        "setting": None,
        "learner": MINE,
        "median": 0.02,
        "low": 0.01,
        "high": 0.09,
        "seeds": 3,
        "failed": 0,
        "coverage": 0.75,
        "seeds_beating_yardstick": 2,
    }
    assert card.beaten_text(MINE) == "1 of 1"
    assert {"ppo (modified)", "stock-ppo", "yardstick"} < {row["learner"] for row in card.rows()}
    assert "ppo (modified)" in str(card)
    assert "(modified)" in card.latex()
    figure_texts = [text.get_text() for text in card.figure().legends[0].get_texts()]
    assert any(text.startswith("ppo (modified)") for text in figure_texts)


def test_a_cell_with_a_failed_run_shows_it_and_beats_no_yardstick():
    card = Card(made_up("short", [0.001, "failed", "failed"]) + made_up("long", ["failed"]) + made_up("clean", [0.001]))
    mine = {row["task"]: (row["median"], row["seeds"], row["failed"]) for row in card.rows() if row["learner"] == MINE}
    assert mine == {"clean": (0.001, 1, 0), "short": (0.001, 1, 2), "long": (None, 0, 1)}
    assert card.beaten_text(MINE) == "1 of 3"
    assert card.geometric_mean(MINE) is None
    assert re.search(r"0.100% 1/3.*\n.*\(2 of 3 failed\)", str(card))
    assert "2 of 3 failed" in card.latex()
    assert [text.get_text() for text in card.figure().axes[0].texts] == ["2 of 3 failed", "1 of 1 failed"]


def test_geometric_means_in_a_row_are_over_the_same_tasks():
    results = made_up("short", [0.01]) + made_up("memory", [0.04]) + made_up("kits", ["unsupported"])
    card = Card(results, baselines="all")
    header, *rows = ([entry.text for entry in row] for row in (card.table().header, *card.table().totals))
    means = {row[0]: dict(zip(header, row, strict=True)) for row in rows if row[0].startswith("geometric")}
    everywhere, without_kits = means.values()
    assert list(means) == ["geometric mean, all 3 tasks", "geometric mean, all but kits"]
    assert everywhere[MINE] == everywhere["dqn (modified)"] == without_kits["recurrent-ppo (modified)"] == ""
    assert without_kits[MINE] == "2.00%"


def test_the_mean_over_tasks_is_the_median_of_each_seeds_own():
    short, long = [0.01, 0.04, 0.09, 0.0, 0.5], [0.09, 0.04, 0.16, 0.1]  # the last seed lacks a task
    card = Card(made_up("short", short) + made_up("long", long), baselines=[])
    assert astuple(card.geometric_mean(MINE)) == pytest.approx((0.035, 0.001, 0.12, 0.875))
    assert re.search(r"geometric mean.* 3.50%\n.*\[0.100, 12.0\]", str(card))
    assert {row["task"] for row in card.rows()} == {"short", "long"}

    card = Card(made_up("short", short) + made_up("long", [*long[:3], "failed"]), baselines=[])
    assert astuple(card.geometric_mean(MINE)) == pytest.approx((0.08, 0.03, math.inf, 0.875))
    assert re.search(r"geometric mean.* 8.00%\n.*\n.*1 of 4 failed", str(card))


def test_a_card_has_the_baselines_of_its_own_budget_and_always_the_yardstick(monkeypatch):
    odd = Card(made_up("short", [0.5], steps=500))
    assert [row["learner"] for row in odd.rows()] == [MINE, "yardstick"]
    assert "left out" in odd.remark
    with pytest.raises(ValueError, match="different budgets"):
        Card(made_up("short", [0.5], steps=500) + made_up("long", [0.5]))

    shipped = made_up("short", [0.1], "ppo") + made_up("short", [0.7], "ppo", quick=True)
    monkeypatch.setattr("finalphase.benchmark.reporting.published.shipped_runs", lambda practice: shipped)
    assert Card(made_up("short", [0.5], quick=True)).cell("short", "ppo").gaps == [0.7]
    assert Card(made_up("short", [0.5])).cell("short", "ppo").gaps == [0.1]


def test_options_make_a_column_of_their_own():
    card = Card(made_up("short", [0.5], "ppo", options={"rate": 1}) + made_up("short", [0.6], "a2c"), baselines="all")
    assert list(map(card.label, card.learners[:2])) == ["ppo (modified, rate=1)", "a2c (modified)"]
    assert "ppo" in card.published
    assert "a2c" not in card.published


def test_a_practice_card_has_its_own_yardsticks_and_no_baselines():
    practice = Card([run for task in TASKS for run in made_up(task, [0.5], practice=True)])
    assert practice.learners == [MINE]
    assert "practice" in str(practice)
    for task in TASKS:
        (yardstick,) = practice.cell(task, "yardstick").runs
        assert problem_from_dict(yardstick["problem"]) == problem_of_task(task, practice=True)
    with pytest.raises(ValueError, match="practice tasks and some are not"):
        Card(made_up("short", [0.5], practice=True) + made_up("long", [0.5]))


def test_only_built_in_learners_and_one_yardstick_are_shipped():
    built_in = made_up("short", [0.1, "failed"], "ppo") + made_up("short", [0.2], "ppo", quick=True)
    yardsticks = made_up("short", [0.3], "yardstick") + made_up("short", [0.3], "yardstick", quick=True)
    others = made_up("short", [0.4]) + made_up("short", [0.5], "ppo", options={"rate": 1})
    assert baselines_among(built_in + yardsticks + others) == [slimmed(run) for run in built_in + yardsticks[:1]]
    assert {run["settings"]["steps"] for run in published_runs(5) if run["agent"] != "yardstick"} == set()


def test_the_notes_say_when_a_gap_is_not_what_it_seems():
    def notes_with(**changes):
        short, long = made_up("short", [0.5]) + made_up("long", [0.5])
        return " ".join(Card([short, {**long, **changes}]).notes())

    (run,) = made_up("long", [0.5])
    sampled = {**run["score"], "method": "regret"}
    assert notes_with(episodes=50) == notes_with(score=sampled) == notes_with()
    assert "only 50 episodes" in notes_with(episodes=50, score=sampled)
    assert f"{MINE} took no step" in notes_with(steps=0)
    assert "versions of its code" in notes_with(settings={**run["settings"], "source": "edited"})
    assert f"All seeds of {MINE} were scored on the same episodes" in notes_with(shared_episodes=True)


def test_a_card_is_quiet():
    runs = made_up("short", [0.5], "ppo", steps=500) + made_up("delay=4", [0.1, 0.2, 0.3], steps=500)
    for run in runs[1:]:
        run["warning"] = f"its gap of {run['score']['gap']:.1%} is odd"
    runs[0]["warning"] = "it is in doubt"
    card = Card(runs)
    assert card.warnings[1] == f"{MINE} on delay=4, seed 0 (and 2 more runs): its gap of 10.0% is odd"
    assert len(card.warnings) == 2
    table, below = str(card).split("\n\n")
    assert len(below.splitlines()) == 2
    assert table.count("75%") == 1
    assert not re.search(r"not run| 0%|delay: beats", table)
    assert not re.search(r"compare|finalphase|--\w", card.latex())
    assert not re.search("coverage|beaten", Card(made_up("short", [0.5], steps=500)).table().text())


def estimated(runs, error):
    """The runs, with scores whose intervals reach so far either way."""
    for run in runs:
        gap = run["score"]["gap"]
        run["score"].update(method="regret", seed=run["seed"], gap_interval=[gap - error, gap + error])
    return runs


def test_a_cells_interval_is_widened_by_its_runs_own_and_states_its_coverage():
    card = Card(estimated(made_up("short", [0.05, 0.01, 0.02]), 0.001), baselines=[])
    row = card.rows()[0]
    assert (row["low"], row["high"], row["coverage"]) == pytest.approx((0.009, 0.051, 0.75))
    assert "[0.900, 5.10]" in str(card)
    assert "[0.900, 5.10]" in card.latex()
    for text in (str(card), card.latex(), card.figure().legends[0].get_texts()[0].get_text()):
        assert "75%" in text.replace("\\", "")
        assert "95" not in text


def test_a_column_states_the_coverage_of_all_its_cells():
    card = Card(made_up("short", [0.1, 0.2, 0.3]) + made_up("long", [0.1, 0.2, "failed"]), baselines=[])
    for text in (str(card), card.latex().replace("\\", "")):
        assert re.search(r"coverage.*50% to 75%", text, re.S)


def test_no_error_of_scoring_or_rounding_beats_a_yardstick():
    def beating(runs, yardstick_error=0.0):
        card = Card(runs + estimated(made_up("short", [0.03], "yardstick"), yardstick_error))
        return card.seeds_beating_yardstick("short", MINE), card.beats_yardstick("short", MINE)

    gaps = [0.02, 0.0285, 0.0295]
    assert beating(made_up("short", gaps)) == (3, True)
    assert beating(estimated(made_up("short", gaps), 0.001)) == (2, True)
    assert beating(estimated(made_up("short", gaps), 0.001), yardstick_error=0.001) == (1, False)
    assert beating(made_up("short", [0.02, 0.04])) == (1, False)
    assert beating(made_up("short", [0.03 - 1e-15])) == (0, False)


def test_a_card_shows_at_most_four_baselines_unless_others_are_chosen():
    runs = made_up("short", [0.5])
    assert Card(runs).published[-3:] == ["ppo", "stock-ppo", "stock-dqn"]
    assert len(Card(runs).published) <= 4 < len(Card(runs, baselines="all").published)
    assert Card(runs).cell("short", "sac").scored
    assert Card(runs, baselines=["sac (modified)", "stock-ppo"]).learners == [MINE, "sac", "stock-ppo"]
    assert Card(runs, baselines=[]).learners == [MINE]
    with pytest.raises(ValueError, match="did you mean 'stock-ppo'"):
        Card(runs, baselines=["stock-pop"])


def test_a_label_is_shown_and_hides_neither_a_modification_nor_another_learner():
    runs = made_up("short", [0.5]) + made_up("short", [0.4], "ppo", options={"rate": 1})
    card = Card(runs, labels={"mine": "Ours", "ppo": "Fast PPO"})
    assert [row["learner"] for row in card.rows()[:2]] == ["Ours", "Fast PPO (modified)"]
    assert MINE not in str(card) + card.latex()
    for label, cause in (("stock-ppo", "another learner"), ("yardstick", "another learner"), (" ", "one line")):
        with pytest.raises(ValueError, match=cause):
            Card(runs, labels={MINE: label})


def test_a_task_of_any_name_has_a_row():
    runs = made_up("short", [0.5])
    runs[0].update(problem_name="new=4", settings={**runs[0]["settings"], "task": "new=4"})
    card = Card(runs + made_up("kits", [0.5]))
    assert card.tasks == ["kits", "new=4"]
    assert card.figure().axes[0].get_yticklabels()[1].get_text() == "new=4"


def test_a_curve_is_the_median_of_all_seeds_at_each_checkpoint():
    runs = made_up("short", [0.1, 0.3, 0.2])
    runs[0]["curve"] = [[100, 0.9], [200, 0.5], [300, 0.7], [300, 0.1]]
    runs[1]["curve"] = [[50, 2.0], [100, 0.7], [200, 0.6], [300, 0.3]]
    runs[2]["curve"] = [[100, 0.6], [290, 0.2]]
    points = [[row[key] for key in ("steps", "median", "low", "high")] for row in Card(runs, baselines=[]).curve_rows()]
    interpolated = pytest.approx(0.6 - 0.4 * 100 / 190)
    assert points == [[100, 0.7, 0.6, 0.9], [200, 0.5, interpolated, 0.6], [300, 0.2, 0.1, 0.3]]


def test_the_kinds_of_regret_add_up_to_the_mean_gap():
    runs = Card(made_up("kits", [0.5])).cell("kits", "ppo").runs
    assert sum(mean_regrets(runs).values()) == pytest.approx(sum(run["score"]["gap"] for run in runs) / len(runs))


@pytest.mark.parametrize("values", [[4], [3.99, 4.0], [11, 95], [21, 49], [0.4, 3], [0.001, 1e5]])
def test_a_logarithmic_axis_can_be_read(values):
    axes = Figure().add_subplot()
    axes.plot(values, "o")
    log_axis(axes, "y", "%")
    low, high = axes.get_ylim()
    assert low < min(values) <= max(values) < high
    assert (
        2 <= len({label.get_text() for label in axes.get_yticklabels() if low <= label.get_position()[1] <= high}) <= 6
    )


def test_slimmed_runs_give_the_same_card():
    whole = read_results(ROOT / "results" / "quick" / "results.json")
    cards = Card(whole), Card([slimmed(run) for run in whole])
    shown = [(str(card), card.curve_rows(), str(card.compare("ppo", "stock-ppo"))) for card in cards]
    assert shown[0] == shown[1]


def crowded_card():
    """Two learners of the user's and four baselines, on every task."""
    results = []
    for task in TASKS:
        results += made_up(task, [0.0123, 0.2, "failed" if task == "long" else 0.3], options={"rate": 3e-4})
        results += made_up(task, [0.004] * 10, options={"rate": 1e-3}) + made_up(task, [0.004] * 10, "a2c")
        results += made_up(task, ["unsupported" if task == "kits" else 1.5] * 3, "stock-dqn")
    return Card(results, baselines=["ppo", "stock-ppo"])


def test_a_narrow_terminal_has_every_gap_whole():
    card = crowded_card()
    narrow = card.table().text(80)
    assert max(map(len, narrow.splitlines())) <= 80
    gaps = re.findall(r"[\d.]+%\*?", card.table().text())
    assert sorted(re.findall(r"[\d.]+%\*?", narrow)) == sorted(gaps)


def awkward_card():
    options = {"note": r"50% & $x_1^2$ #{~} \input <a|b> [c", "γ": "é 学"}
    return Card(made_up("short", [0.01, "failed"], options=options) + made_up("kits", [0.01], options=options))


def test_a_users_text_stays_text_in_latex():
    latex = awkward_card().latex().replace(r"\allowbreak{}", "")
    for escaped in (
        r"50\%",
        r"\&",
        r"\$x\_1{\textasciicircum}2\$",
        r"\#\{{\textasciitilde}\}",
        r"{\textbackslash}input",
        r"\ensuremath{\gamma}",
        r"\'e",
        "U+5B66",
    ):
        assert escaped in latex
    assert latex.isascii()
    assert r"\input" not in latex


def awkward_comparison():
    card = Card(crowded_card().runs, labels={f"{MINE} (rate=0.0003)": r"[50% & $x_1$ \input é «Жą»"})
    return card.compare(card.learners[0], "stock-dqn")


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs TeX")
@pytest.mark.parametrize("make_card", [awkward_card, crowded_card, awkward_comparison])
def test_the_latex_compiles_with_no_package_and_fits_a_plain_article(make_card, tmp_path):
    # In a box whose content may not jut out, TeX reports a table that is too wide.
    latex = make_card().latex().replace(r"\makebox[\linewidth]", r"\mbox")
    assert latex.count(r"\mbox") == 1
    table = rf"\begin{{table}}\centering {latex}\caption{{A card}}\end{{table}}"
    (tmp_path / "paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"], cwd=tmp_path, check=True)
    log = (tmp_path / "paper.log").read_text()
    assert "Overfull" not in log
    assert "Float too large" not in log


def test_two_versions_of_a_file_are_one_learner_on_no_card():
    old, new = made_up("short", [0.1]), made_up("kits", [0.2])
    old[0]["code"] = {"files": {"helper.py": "1"}}
    new[0]["code"] = {"files": {"helper.py": "2"}}
    with pytest.raises(ValueError, match=r"two versions of helper\.py"):
        Card(old + new)
    assert Card([{**old[0], "label": "Old"}, *new], baselines=[]).learners == ["Old", MINE]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source": "edited"}, "two versions of its code"),
        ({"reward": "expected"}, r"rewards on short \(realized and expected"),
    ],
)
def test_seeds_that_differ_in_more_are_refused_with_the_cause(change, cause):
    first, second = made_up("short", [0.1, 0.2])
    with pytest.raises(ValueError, match=cause):
        Card([first, {**second, "settings": second["settings"] | change}])


def test_joined_files_keep_their_labels_and_a_label_is_one_learner(tmp_path):
    def joined(*labelled_runs):
        files = [tmp_path / f"{number}.json" for number in range(len(labelled_runs))]
        for file, (label, runs) in zip(files, labelled_runs, strict=True):
            write_results(file, with_labels(runs, {MINE: label}))
        return Card(join_results(files), baselines=[])

    short, kits = made_up("short", [0.1]), made_up("kits", [0.2])
    card = joined(("Ours", short), ("Ours", short + kits))
    assert [len(cell.runs) for cell in card.cells_of("Ours")] == [1, 1]
    assert joined(("Old", short), ("New", short)).learners == ["Old", "New"]
    with pytest.raises(ValueError, match="both called 'Ours'"):
        joined(("Ours", short), ("Ours", made_up("kits", [0.2], options={"rate": 1})))
