import pytest
from helpers import DATA, ROOT, finalphase, strict_json

from finalphase.benchmark import read_results
from finalphase.benchmark.running.store import write_results


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """These tests read no page and no figure, so none is drawn."""
    monkeypatch.setattr("finalphase.benchmark.reporting.report.page_of", lambda *_: "")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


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


def test_the_terminal_gets_the_table_and_two_lines(tmp_path):
    (run,) = read_results(DATA / "results-v4.json")
    write_results(tmp_path / "job" / "results.json", [{**run, "seed": seed, "warning": "odd"} for seed in range(3)])
    done = finalphase("report", "job", cwd=tmp_path)
    after_the_table = done.stdout.split("\n\n")[1] + done.stderr
    assert len(after_the_table.splitlines()) == 2
    assert after_the_table.count("odd") == 1


def test_folders_of_single_seeds_join_into_the_card_of_one_command(tmp_path):
    runs = [run for run in read_results(ROOT / "results" / "jax") if run["problem_name"] in ("short", "memory")]
    write_results(tmp_path / "whole" / "results.json", runs)
    for seed in range(3):
        write_results(tmp_path / str(seed) / "results.json", [run for run in runs if run["seed"] == seed])
    joined = finalphase("report", "2", "0", "1", "--out", "0", cwd=tmp_path)
    whole = finalphase("report", "whole", "--out", "whole", cwd=tmp_path)
    assert joined.stdout == whole.stdout
    for name in ("card.csv", "curves.csv", "card.tex", "results.csv"):
        assert (tmp_path / "0" / name).read_text() == (tmp_path / "whole" / name).read_text()


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("compare ppo stock-ppo --task short", "comparison.csv"),
        ("robustness final-order --horizon 1 --vary demand-rate=2", "robustness.png"),
    ],
)
def test_other_commands_keep_a_file_that_is_not_theirs_and_can_be_repeated(words, name, tmp_path):
    (tmp_path / name).write_text("mine")
    assert f"Kept the earlier {name}" in finalphase(*words.split(), "--out", ".", cwd=tmp_path).stderr
    finalphase(*words.split(), "--out", ".", cwd=tmp_path)
    assert [file.read_text() for file in tmp_path.glob("replaced/*/*")] == ["mine"]


def test_a_second_study_keeps_the_table_of_the_first(tmp_path):
    for rate in ("2.5", "3.5"):
        finalphase("robustness", "final-order", "--horizon", "1", "--vary", f"demand-rate={rate}", cwd=tmp_path)
    (kept,) = tmp_path.glob("finalphase-robustness/replaced/*/*")
    assert "demand_rate,2.5" in kept.read_text()
