from helpers import DATA, finalphase, strict_json

from finalphase.benchmark import read_results


def test_report_joins_stored_results_of_one_track_only(tmp_path):
    old, free = DATA / "results-v1.json", DATA / "results-v2.json"
    printed = strict_json(finalphase("report", old, "--out", "out", "--json", cwd=tmp_path).stdout)
    assert printed == read_results(old) == read_results(tmp_path / "out" / "results.json")
    assert "both tracks" in finalphase("report", old, free, cwd=tmp_path, code=2).stderr
    assert (
        "holds results of the model-aware track"
        in finalphase("report", free, "--out", "out", cwd=tmp_path, code=2).stderr
    )
