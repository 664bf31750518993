"""Cards and comparisons of dials, from made-up runs."""

import csv
import json

import pytest
from bench_helpers import MINE, made_up, words_of
from helpers import finalphase as command

from finalphase.benchmark import Card, write_report
from finalphase.benchmark.experiments.scorecard import settings_of
from finalphase.benchmark.reporting.published import baselines_among, published_runs

GOOD, BAD = 0.01, 0.5  # the yardstick's gap lies between


def on_dial(dial, gaps, agent=MINE, seeds=1, with_clean=True, **keywords):
    """Runs on each setting, whose seeds lie just above its gap. None leaves a setting out."""
    runs = []
    for setting, gap in zip(settings_of([dial]), gaps, strict=True):
        if gap is not None and (with_clean or setting.task != "clean"):
            spread = [gap] if gap == "failed" else [gap * (1 + seed / 10) for seed in range(seeds)]
            runs += made_up(setting.task, spread, agent, **keywords)
    return runs


def on_two_dials(gap, agent=MINE, seeds=1):
    return on_dial("delay", [gap] * 5, agent, seeds) + on_dial("scale", [gap] * 5, agent, seeds, with_clean=False)


@pytest.fixture
def shipped(monkeypatch):
    """ppo has the delay at the full budget alone, and stock-ppo has no dial."""
    runs = made_up("clean", [0.04], "yardstick") + on_dial("delay", [0.02] * 5, "ppo")
    runs += made_up("clean", [0.2], "stock-ppo") + made_up("clean", [0.3], "ppo", quick=True)
    runs += on_dial("delay", [0.03] * 5, "a2c")
    monkeypatch.setattr("finalphase.benchmark.reporting.published.shipped_runs", lambda _: baselines_among(runs))


def test_each_dial_has_its_neutral_setting_and_the_yardstick_of_clean():
    card = Card(on_two_dials(GOOD), baselines=[])
    mine = [(row["task"], row["dial"], row["setting"]) for row in card.rows() if row["learner"] == MINE]
    assert mine[:2] == [("clean", "delay", 0), ("delay=1", "delay", 1)]
    assert mine[5:8] == [("scale=0.0001", "scale", 1e-4), ("scale=0.01", "scale", 0.01), ("clean", "scale", 1)]
    of_clean = Card(made_up("clean", [GOOD])).rows()[-1]
    assert [row["median"] for row in card.rows() if row["learner"] == "yardstick"] == [of_clean["median"]] * 10
    assert card.beaten_text(MINE) == "9 of 9"
    assert Card(made_up("delay=4", [GOOD], practice=True)).beats_yardstick("delay=4", MINE)


@pytest.mark.parametrize(
    ("dial", "gaps", "text"),
    [
        ("delay", [GOOD, GOOD, GOOD, BAD, GOOD], "up to 4"),
        ("delay", [GOOD] * 5, "up to 64"),
        ("delay", [GOOD, "failed", GOOD, GOOD, GOOD], "at 0, no further"),
        ("delay", [BAD, GOOD, GOOD, GOOD, GOOD], "not at 0"),
        ("delay", [GOOD, GOOD, None, GOOD, GOOD], "up to 1 (1 not run)"),
        ("delay", [None, GOOD, GOOD, GOOD, GOOD], ""),
        ("scale", [BAD, GOOD, GOOD, GOOD, GOOD], "from 0.01 to 10000"),
        ("scale", [GOOD, BAD, GOOD, GOOD, BAD], "from 1 to 100"),
    ],
)
def test_the_hardest_setting_is_the_last_of_an_unbroken_way_from_neutral(dial, gaps, text):
    card = Card(on_dial(dial, gaps))
    assert card.hardest_text(dial, MINE) == text
    assert text in str(card)


def test_a_baseline_is_on_a_dials_card_only_with_runs_on_that_dial(shipped):
    assert Card(on_dial("delay", [GOOD] * 5)).available == ["ppo", "a2c"]
    assert Card(on_dial("noise", [GOOD] * 5)).available == []
    quick = Card(on_dial("delay", [GOOD] * 5, quick=True))
    assert quick.available == []
    with pytest.raises(ValueError, match="stock-ppo has no published run on these dials"):
        quick.compare(MINE, "stock-ppo")

    for ordinary in (Card(made_up("clean", [GOOD])), Card(published_runs(1_000_000))):
        assert {(row["task"], row["dial"]) for row in ordinary.rows()} == {("clean", None)}
        assert "stock-ppo" in ordinary.learners
    assert Card(published_runs(1_000_000, dials="delay")).learners == ["ppo", "a2c"]


def test_the_published_dials_can_be_compared(shipped, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = json.loads(command("compare", "ppo", "a2c", "--dial", "delay", "--json").stdout)
    assert [row["setting"] for row in rows] == [0, 1, 4, 16, 64, None]


def test_a_comparison_shows_clean_in_each_dial_and_counts_it_once():
    card = Card(on_two_dials(GOOD, seeds=6) + on_two_dials(BAD, "sac", seeds=6))
    *rows, overall = card.compare(MINE, "sac").rows()
    assert [(row["dial"], row["setting"]) for row in rows if row["task"] == "clean"] == [("delay", 0), ("scale", 1)]
    # Of the 924 ways to deal twelve runs, two are as one-sided as these.
    assert [row["p_adjusted"] for row in rows] == pytest.approx([9 * 2 / 924] * 10)
    assert (overall["task"], overall["dial"], overall["first_runs"]) == ("all", None, 6)
    assert card.compare(MINE, "sac", dials="scale").rows()[0]["p_adjusted"] == pytest.approx(5 * 2 / 924)


def test_the_figure_has_the_gap_against_the_setting_beside_any_other_task():
    gaps = [0.01, 0.02, 0.03, 0.4, 0.5]
    card = Card(on_dial("delay", gaps) + made_up("short", [GOOD]), baselines=["stock-ppo"])
    tasks, dial = card.figure().axes
    assert [label.get_text().split()[0] for label in tasks.get_yticklabels()] == ["clean", "short"]
    assert [label.get_text() for label in dial.get_xticklabels()] == ["0", "1", "4", "16", "64"]
    assert [text.get_text() for text in dial.get_legend().get_texts()] == [
        "beats it: up to 4"
    ]  # stock-ppo has no curve
    yardstick, curve = dial.lines[:2]
    assert yardstick.get_ydata()[0] == pytest.approx(100 * card.cell("clean", "yardstick").summary.value)
    assert curve.get_ydata() == pytest.approx([1, 2, 3, 40, 50])


def test_the_report_names_the_hardest_setting(tmp_path, undrawn):
    write_report(on_dial("noise", [GOOD, GOOD, "failed", None, None]), tmp_path, baselines=[])
    for text in (words_of(tmp_path / "report.html"), (tmp_path / "card.tex").read_text()):
        assert "up to 1" in text
    with (tmp_path / "card.csv").open() as file:
        assert [row["setting"] for row in csv.DictReader(file) if row["learner"] == MINE] == ["0", "1", "4"]


@pytest.mark.parametrize("dial", ["scale", "distractors"])
def test_a_published_learner_gets_no_verdict_against_itself(dial):
    runs = [run for run in published_runs(1_000_000, dials=[dial]) if run["agent"] == "one-file-ppo"]
    for first in [(0, 1, 2), (0, 2, 4), (0, 3, 5), (1, 2, 4)]:
        halves = [{**run, "agent": "a:learn" if run["seed"] in first else "b:learn"} for run in runs]
        overall = Card(halves, baselines=[]).compare("a:learn", "b:learn").rows()[-1]
        assert (overall["first_runs"], overall["verdict"]) == (3, "undecided")
        assert overall["p"] >= 2 / 20 - 1e-9  # the ways to deal six seeds
