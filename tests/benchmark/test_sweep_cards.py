"""Cards whose runs differ in options, from made-up runs."""

import csv

import pytest
from bench_helpers import MINE, made_up, words_of

from finalphase.benchmark import Card, write_report

OTHER = "bench_helpers:play"


def point(gaps, agent=MINE, task="short", practice=True, **options):
    """Runs with any options, whatever the learner's signature takes."""
    runs = made_up(task, gaps, agent, practice=practice)
    return [
        {**run, "key": f"{run['key']}{options}", "settings": run["settings"] | {"options": options}} for run in runs
    ]


def curves_in(axes):
    """The places and the gaps of each line that joins medians."""
    curves = [line for line in axes.lines if (line.get_linewidth(), line.get_marker()) == (1.2, "None")]
    return [(list(line.get_xdata()), list(line.get_ydata())) for line in curves]


def ticks_of(axes):
    return [label.get_text() for label in axes.get_xticklabels()]


def test_each_option_is_drawn_with_the_others_at_their_best():
    gaps = {
        (1e-4, 0.6): 0.3,
        (1e-3, 0.6): 0.02,
        (1e-2, 0.6): 0.05,
        (1e-4, 0.9): 0.2,
        (1e-3, 0.9): 0.01,
        (1e-2, 0.9): 0.4,
    }
    card = Card([run for (rate, trace), gap in gaps.items() for run in point([gap], rate=rate, trace=trace, fixed=[8])])
    assert card.best_options() == {"fixed": [8], "rate": 1e-3, "trace": 0.9}
    rate, trace = card.sweep_figure().axes
    assert [(axes.get_xlabel(), axes.get_xscale()) for axes in (rate, trace)] == [("rate", "log"), ("trace", "linear")]
    assert curves_in(rate) == [([1e-4, 1e-3, 1e-2], pytest.approx([20, 1, 40]))]
    assert curves_in(trace) == [([0.6, 0.9], pytest.approx([2, 1]))]
    assert rate.lines[0].get_ydata()[0] == pytest.approx(100 * card.cell("short", "yardstick").gaps[0])
    assert [(row["option_rate"], row["option_fixed"]) for row in card.rows()[-2:]] == [(1e-2, [8]), (None, None)]


@pytest.mark.parametrize(
    ("values", "ticks"),
    [
        (["tanh", "relu"], ["relu", "tanh"]),
        ([[64, 64], [8]], ["[64, 64]", "[8]"]),
        ([True, False], ["False", "True"]),
        ([None, 10, 2], ["2", "10", "None"]),
        ([0.1, 0, 0.001], ["0", "0.001", "0.1"]),
    ],
)
def test_values_of_any_kind_are_told_apart(values, ticks):
    (axes,) = Card([run for value in values for run in point([0.1], choice=value)]).sweep_figure().axes
    assert ticks_of(axes) == ticks


def test_joined_runs_need_not_form_a_grid():
    runs = point([0.1], rate=1) + point([0.2], rate=2) + point([0.01], trace=0.5) + point([0.3], trace=0.9)
    runs += point([0.4], OTHER, rate=3) + point([0.5], OTHER, rate=4)
    card = Card(runs)
    rate, trace = card.sweep_figure().axes
    assert [places for places, _ in curves_in(rate)] == [[1, 2], [3, 4]]
    assert [places for places, _ in curves_in(trace)] == [[0.5, 0.9]]
    assert (card.best_options("mine"), card.best_options(OTHER)) == ({"trace": 0.5}, {"rate": 3})
    with pytest.raises(ValueError, match="name the learner"):
        card.best_options()
    assert ticks_of(Card(point([0.1]) + point([0.2], rate=2)).sweep_figure().axes[0]) == ["2", "default"]


def test_the_best_options_go_by_the_mean_over_tasks_and_count_failures():
    gaps = {1: ([0.001] * 2, [0.9] * 2), 2: ([0.02] * 2, [0.02] * 2), 3: ([0.001] * 2, [0.001, "failed"])}
    runs = []
    for rate, (short, long) in gaps.items():
        runs += point(short, rate=rate) + point(long, task="long", rate=rate)
    assert Card(runs).best_options() == {"rate": 2}
    assert [text.get_text() for text in Card(runs).sweep_figure().axes[0].texts] == ["1 of 2 failed"]
    with pytest.raises(ValueError, match="no point has a mean"):
        Card(point(["failed"], rate=1) + point(["failed"], rate=2)).best_options()
    with pytest.raises(ValueError, match="practice=True"):
        Card(point([0.1], practice=False, rate=1) + point([0.2], practice=False, rate=2)).best_options()


def test_a_failed_run_counts_once_in_the_legend_though_its_point_is_in_each_plot():
    runs = point([0.1, 0.1, "failed"], rate=1, trace=1) + point([0.2], rate=2, trace=1) + point([0.2], rate=1, trace=2)
    assert Card(runs).sweep_figure().legends[0].get_texts()[0].get_text().endswith(", 1 failed")


def test_a_large_sweep_shows_its_best_points_and_the_csv_has_all(tmp_path, undrawn):
    runs = [
        run for rate in range(20, 0, -1) for run in point(["failed" if rate == 9 else rate / 100], rate=rate, net=[8])
    ]
    card = write_report(runs, tmp_path)
    for text in (str(card), words_of(tmp_path / "report.html")):
        assert "rate=6," in text
        assert "rate=7," not in text
        assert "best 6 of 20 points, and 1 of the others" in text
    for name in ("card.csv", "results.csv"):
        rows = list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        assert {row["option_rate"] for row in rows} - {""} == set(map(str, range(1, 21)))
        assert rows[0]["option_net"] == "[8]"
    assert (tmp_path / "sweep.pdf").exists()
    write_report(runs[:1], tmp_path)
    assert not (tmp_path / "sweep.pdf").exists()


def test_long_names_in_a_legend_leave_the_plots_their_height():
    def inches(figure):
        figure.draw_without_rendering()
        return figure.axes[0].get_window_extent().height / figure.dpi

    short, long = (
        Card([run for rate in range(6) for run in point([0.1], rate=rate, note=note)]) for note in ("", "a b " * 30)
    )
    assert inches(long.curves_figure()) == pytest.approx(inches(short.curves_figure()), rel=0.1)


def test_a_label_names_all_points_of_its_learner():
    card = Card(point([0.1], rate=1) + point([0.2], rate=2), labels={"mine": "Ours"})
    assert card.learners == ["Ours (rate=1)", "Ours (rate=2)"]
    assert card.best_options() == card.best_options("Ours") == card.best_options("mine") == {"rate": 1}
    assert card.sweep_figure().legends[0].get_texts()[0].get_text() == "Ours"


def test_each_learner_is_ranked_and_drawn_on_its_own_tasks():
    runs = point([0.1], rate=1) + point([0.2], rate=2)
    runs += point([0.9], task="long", rate=1) + point([0.2], task="long", rate=2)
    runs += point([0.5], OTHER, rate=3) + point([0.4], OTHER, rate=4)
    card = Card(runs)
    assert (card.best_options("mine"), card.best_options(OTHER)) == ({"rate": 2}, {"rate": 4})
    assert [(axes.get_title(), curves_in(axes)) for axes in card.sweep_figure().axes] == [
        ("short, long", [([1, 2], pytest.approx([30, 20]))]),
        ("short", [([3, 4], pytest.approx([50, 40]))]),
    ]


def test_a_sweep_on_few_tasks_is_one_table_in_a_narrow_terminal():
    tasks = ("clean", "late-rewards")
    runs = [run for task in tasks for rate in range(1, 7) for run in point([0.1, 0.2], task=task, rate=rate, net=[8])]
    lines = Card(runs).table().text(80).splitlines()
    assert "" not in lines
    assert [line.split() for line in lines[-2:]] == [["seeds", "2", "2", "2"], ["coverage", "50%", "50%", "50%"]]


def test_points_with_no_task_in_common_make_a_card_but_no_sweep(tmp_path, undrawn):
    card = write_report(point([0.1], rate=1) + point([0.2], task="long", rate=2), tmp_path)
    assert len(card.learners) == 2
    assert not (tmp_path / "sweep.pdf").exists()
    with pytest.raises(ValueError, match="no point has a mean"):
        card.best_options()
