import pytest
from helpers import DATA, finalphase, strict_json

from finalphase.benchmark import read_results
from finalphase.benchmark.running.store import write_results


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """These tests read no page, so none is drawn."""
    monkeypatch.setattr("finalphase.benchmark.reporting.report._page", lambda runs, card: "")


def test_report_joins_stored_results_of_one_track_only(tmp_path):
    aware = DATA / "results-v1.json"
    free = DATA / "results-v2.json"
    printed = strict_json(finalphase("report", aware, "--out", "out", "--json", cwd=tmp_path).stdout)
    assert printed == read_results(aware) == read_results(tmp_path / "out" / "results.json")
    assert "both tracks" in finalphase("report", aware, free, cwd=tmp_path, code=2).stderr
    refused = finalphase("report", free, "--out", "out", cwd=tmp_path, code=2)
    assert "holds results of the model-aware track" in refused.stderr


@pytest.mark.parametrize(("version", "words"), [(1, "recipe"), (2, "(modified)"), (4, "(1 of 2 failed)")])
def test_the_terminal_has_the_labels_and_the_failures(version, words, tmp_path):
    assert words in finalphase("report", DATA / f"results-v{version}.json", cwd=tmp_path).stdout


def test_two_problems_of_one_name_are_told_apart(tmp_path):
    run = read_results(DATA / "results-v1.json")[0]
    runs = [{**run, "key": str(time), "problem": {**run["problem"], "lead_time": time}} for time in (0.1, 0.5)]
    for each in runs:
        write_results(tmp_path / f"{each['key']}.json", [each])
    printed = finalphase("report", "0.1.json", "0.5.json", "--out", "both", cwd=tmp_path).stdout
    for text in (printed, (tmp_path / "both" / "results.csv").read_text()):
        assert text.index(f"{run['problem_name']} (lead_time=0.1)") < text.index("(lead_time=0.5)")
    assert read_results(tmp_path / "both" / "results.json") == runs


def test_a_label_is_stored_and_baselines_are_chosen(tmp_path):
    flags = ["--label", "mine:learn (level=5)=Ours (λ=1)", "--baselines", "none", "--out", "out"]
    header = finalphase("report", DATA / "results-v4.json", *flags, cwd=tmp_path).stdout.splitlines()[0]
    assert header.split() == ["task", "yardstick", "Ours", "(λ=1)"]
    stored = read_results(tmp_path / "out" / "results.json")
    assert [run["label"] for run in (*stored, *stored.failed)] == ["Ours (λ=1)"] * 2
