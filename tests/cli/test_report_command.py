import pytest
from helpers import DATA, finalphase, strict_json

from finalphase.benchmark import read_results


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
