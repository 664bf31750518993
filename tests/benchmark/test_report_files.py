import csv
import errno
import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from bench_helpers import ERROR, made_up, words_of
from helpers import DATA
from matplotlib.figure import Figure

from finalphase.benchmark import read_results, write_report
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.running.store import join_results, write_results

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def blank_figures(monkeypatch):
    """For the tests that look at no figure, since making one takes most of a report's time."""
    for name in ("gaps_figure", "curves_figure"):
        monkeypatch.setattr(f"finalphase.benchmark.reporting.figures.{name}", lambda *_: Figure())
        monkeypatch.setattr(f"finalphase.benchmark.reporting.page.{name}", lambda *_: Figure())


def rows_in(file):
    return list(csv.DictReader(file.read_text().splitlines()))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_format_is_read_and_written_again_whole(version, tmp_path):
    file = DATA / f"results-v{version}.json"
    stored = json.loads(file.read_text())
    assert stored["version"] == version
    write_results(tmp_path / "again.json", read_results(file))
    again = read_results(tmp_path / "again.json")
    assert again == [{"track": "model-aware", **run} for run in stored["runs"]]
    assert again.failed == stored.get("failed", [])


def test_results_of_format_1_open_into_a_self_contained_page(tmp_path):
    results = read_results(DATA / "results-v1.json")
    write_report(results, tmp_path)
    assert read_results(tmp_path / "results.json") == results
    page = (tmp_path / "report.html").read_text()
    assert all(f"{100 * run['score']['gap']:.1f}%" in page for run in results if run["score"]["gap"] > 0.1)
    for words in ("during training", "each kind of mistake", "best known cost"):
        assert words in page
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "fail" not in words_of(tmp_path / "report.html")
    assert ("ppo", "recipe") in {(row["agent"], row["label"]) for row in rows_in(tmp_path / "results.csv")}


def test_a_stored_learner_with_no_curve_and_no_count_of_steps_is_in_the_table(tmp_path):
    run = next(run for run in read_results(DATA / "results-v1.json") if run["curve"])
    write_report([run, {**run, "agent": "retired", "curve": []}], tmp_path)
    assert "retired" in words_of(tmp_path / "report.html")


def test_results_of_format_2_open_with_pictures_first(tmp_path):
    write_report(read_results(DATA / "results-v2.json"), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("<img") < page.index("<table") < page.index("during training") < page.index("<details>")
    assert "the model-free track" in page
    assert "(modified)" in page


def test_results_of_format_3_open_into_a_card(tmp_path):
    write_report(read_results(DATA / "results-v3.json"), tmp_path)
    page = (tmp_path / "report.html").read_text()
    for words in ("the scorecard", "cannot take its spaces", "The yardstick is a first order"):
        assert words in page


def test_a_failed_run_of_format_4_is_in_every_file(tmp_path):
    results = read_results(DATA / "results-v4.json")
    write_report(results, tmp_path)
    assert len(results) == len(results.failed) == 1
    assert read_results(tmp_path / "results.json").failed == results.failed
    assert [row["error"] for row in rows_in(tmp_path / "results.csv")] == ["", ERROR]
    page = words_of(tmp_path / "report.html")
    for words in ("1 run failed", "1 of 2 failed", ERROR, "mine:learn (level=5)"):
        assert words in page
    expected = [
        {name: "" if value is None else str(value) for name, value in row.items()} for row in Card(results).rows()
    ]
    assert rows_in(tmp_path / "card.csv") == expected
    assert expected[0]["failed"] == "1"
    assert "1 of 2 failed" in (tmp_path / "card.tex").read_text()
    assert (tmp_path / "card.pdf").read_bytes()[:4] == (tmp_path / "curves.pdf").read_bytes()[:4] == b"%PDF"
    assert rows_in(tmp_path / "curves.csv")[0]["median"] == expected[0]["median"]


def test_failed_runs_off_the_scorecard_are_in_the_tables_too(tmp_path):
    results = made_up("short", [0.5, "failed"]) + made_up("long", ["failed"]) + made_up("kits", ["unsupported"])
    for result in results:
        del result["settings"]["task"]
    results[0]["problem_name"] = results[1]["problem_name"] = "=SUM(A1)<b>"
    write_report(results, tmp_path)
    page = words_of(tmp_path / "report.html")
    for words in ("2 runs failed", "1 of 2 failed", "1 of 1 failed", "cannot take its spaces", "=SUM(A1)&lt;b&gt;"):
        assert words in page
    assert rows_in(tmp_path / "results.csv")[0]["problem"] == "'=SUM(A1)<b>"


def test_a_run_that_finished_at_a_second_attempt_has_not_failed(tmp_path):
    files = [tmp_path / "finished.json", tmp_path / "failed.json"]
    write_results(files[0], made_up("short", [0.5]))
    write_results(files[1], made_up("short", ["failed", "failed"]))
    for joined in (join_results(files), join_results(reversed(files))):
        assert [run["seed"] for run in joined] == [0]
        assert [run["seed"] for run in joined.failed] == [1]


def test_a_sampled_difference_is_labelled(tmp_path):
    run = next(run for run in read_results(DATA / "results-v1.json") if run["score"]["method"] == "sampled")
    run["score"].update(gap=None, gap_interval=None, reference_cost=-1, difference=0.5)
    write_report([run], tmp_path)
    assert "+0.5 (difference)<small>sampled</small>" in (tmp_path / "report.html").read_text()


def test_a_report_refuses_to_mix_settings(tmp_path):
    run = next(run for run in read_results(DATA / "results-v1.json") if run["agent"] == "ppo")
    with pytest.raises(ValueError, match="different settings"):
        write_report([run, {**run, "seed": 9, "settings": {}}], tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_report_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, blank_figures):
    write_report(made_up("short", [0.5]), tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    room = []

    def use_room(descriptor):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr("os.fsync", use_room)
    for files_that_fit in (1, len(before) - 2):
        room[:] = range(files_that_fit)
        with pytest.raises(OSError, match="No space left on device, so the files there were left as they were"):
            write_report(made_up("short", [0.1]), tmp_path)
        assert {file.name: file.read_bytes() for file in tmp_path.glob("*.*")} == before

    room[:] = range(100)
    write_report(read_results(DATA / "results-v2.json"), tmp_path)
    assert sorted(file.name for file in tmp_path.glob("[!.]*.*")) == ["report.html", "results.csv", "results.json"]


def test_a_suites_report_states_the_coverage_of_its_intervals(tmp_path, blank_figures):
    results = made_up("short", [0.1, 0.2, 0.3, 0.4])
    for result in results:
        del result["settings"]["task"]
    write_report(results, tmp_path)
    page = words_of(tmp_path / "report.html")
    assert (page.count("[10.0, 40.0]"), page.count("87.5%")) == (1, 1)


def test_the_page_starts_with_the_figure_and_the_table_and_has_a_line_for_each_kind_of_warning(tmp_path, blank_figures):
    runs = [{**run, "warning": f"its gap of {run['seed']}.5% is odd"} for run in made_up("short", [0.1, 0.2, 0.3])]
    write_report(runs, tmp_path)
    page = words_of(tmp_path / "report.html")
    assert page.index("<img") < page.index("<table") < page.index("<p>") < page.index("<details><summary>The method")
    assert page.count("is odd") == 1


def test_a_file_that_the_user_changed_is_kept_and_our_own_are_just_replaced(tmp_path, blank_figures):
    runs = made_up("short", [0.1, 0.2])
    write_report(runs[:1], tmp_path)
    write_report(runs, tmp_path)
    assert not (tmp_path / "replaced").exists()

    (tmp_path / "card.tex").write_text("my own table")
    (tmp_path / "sweep.pdf").write_text("my own figure")
    write_report(runs, tmp_path)
    assert [file.read_text() for file in tmp_path.glob("replaced/*/*")] == ["my own table"]
    assert (tmp_path / "sweep.pdf").read_text() == "my own figure"


def test_results_are_kept_unless_each_run_is_in_the_new_ones_or_in_its_own_folder_there(tmp_path, blank_figures):
    def with_folder(runs, folder):
        write_results(folder / "result.json", runs)
        return [{**run, "folder": str(folder)} for run in runs]

    out = tmp_path / "out"
    joined = with_folder(made_up("short", [0.1]), tmp_path / "download")
    write_report(joined, out)
    write_report(with_folder(made_up("short", [0.2]), out / "runs" / "first"), out)
    write_report(with_folder(made_up("short", [0.3]), out / "runs" / "second"), out)
    assert list(map(read_results, out.glob("replaced/*"))) == [joined]
    assert rows_in(out / "results.csv")[0]["folder"] == "runs/second"


def test_reports_that_are_written_at_once_lose_nothing(tmp_path, blank_figures):
    gaps = [0.1, 0.2, 0.3]
    reports = [[{**run, "settings": {"steps": 1}} for run in made_up("short", [gap])] for gap in gaps]
    with ThreadPoolExecutor() as pool:
        list(pool.map(partial(write_report, folder=tmp_path), reports))
    assert sorted(read_results(file)[0]["score"]["gap"] for file in tmp_path.rglob("results.json")) == gaps
    assert float(rows_in(tmp_path / "results.csv")[0]["gap"]) == read_results(tmp_path)[0]["score"]["gap"]
