"""A run is a folder: what is kept, resumed and joined. These runs are done in this process."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from bench_helpers import made_up
from helpers import DATA, keep

from finalphase import Problem, solve
from finalphase.benchmark import join_results, plan_runs, plan_scorecard, read_results, run_benchmark
from finalphase.benchmark.running.folders import RunFolders, new_command_folder
from finalphase.benchmark.running.store import VERSION, with_failed, write_results


def saving(make_env, steps, seed, run_folder, action=4):
    assert not list(run_folder.iterdir())
    (run_folder / "action.txt").write_text(str(action + seed))
    (run_folder / "result.json").write_text("the learner's own")
    print("training seed", seed)
    if Path("fail").exists() and seed == 1:
        raise FloatingPointError("the loss diverged")
    return solve(Problem(horizon=1))  # one of our own policies, which a score need not probe


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(learner=saving, seeds=1, out="out", resume=False, **keywords):
    keywords = {"steps": 10, "episodes": 2, **keywords}
    return run_benchmark(plan_scorecard([learner], ["hidden-orders"], seeds, **keywords), out, resume=resume)


def files_below(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("seed-*/*")}


def test_each_command_and_each_run_has_a_folder_and_none_is_overwritten(capsys):
    first = run(seeds=2).results
    before = files_below("out")
    capsys.readouterr()
    second = run(seeds=3)
    assert second.reused == 0
    assert "it would keep 2 " in capsys.readouterr().err.splitlines()[0]
    assert files_below("out").items() > before.items()

    folder = Path(first[1]["folder"])
    assert folder.parts[-3:] == ("test_run_folders.saving", "hidden-orders", "seed-1")
    assert (folder / "action.txt").read_text() == "5"
    assert (folder / "learner-result.json").read_text() == "the learner's own"
    assert "training seed 1" in (folder / "output.log").read_text()
    assert read_results(folder / "result.json") == [first[1]]
    assert read_results(folder.parents[2]) == first

    shutil.move("out", "moved")
    oldest = min(Path("moved/runs").iterdir())
    assert Path(read_results(oldest)[1]["folder"], "action.txt").read_text() == "5"
    assert str(Path.cwd()) not in (oldest / "results.json").read_text()


def test_resume_goes_on_in_the_newest_command_that_finished_a_run_of_that_learner():
    run()
    Path("fail").touch()
    newest = run(seeds=2).results
    for other in ({"options": {"action": 5}}, {"steps": 11}, {"practice": True}):
        assert run(resume=True, **other).reused == 0
    new_command_folder(Path("out/runs"))  # as of a command that was stopped at once
    Path("fail").unlink()

    resumed = run(seeds=[0, 1, 2], resume=True)
    assert (resumed.reused, resumed.results[0]) == (1, newest[0])
    task_folder = Path(newest[0]["folder"]).parent
    assert [path.name for path in sorted(task_folder.iterdir())] == ["seed-0", "seed-1", "seed-1-unfinished", "seed-2"]
    assert "diverged" in (task_folder / "seed-1-unfinished" / "output.log").read_text()
    assert run(seeds=[2], resume=True).reused == 1
    assert sorted(result["seed"] for result in with_failed(read_results(task_folder.parents[1]))) == [0, 1, 2]


def test_resume_is_refused_after_a_change_to_the_function_or_its_data():
    Path("table.txt").write_text("1")
    run(partial(saving), data="table.txt")
    Path("table.txt").write_text("2")
    with pytest.raises(ValueError, match=r"since table\.txt changed"):
        run(partial(saving), data="table.txt", resume=True)

    run(lambda make_env, steps, seed: keep(4))
    with pytest.raises(ValueError, match="since its code"):
        run(lambda make_env, steps, seed: keep(5), resume=True)


def test_a_built_in_agent_is_reused_while_the_libraries_are_the_same_and_its_result_is_whole():
    runs = plan_runs({"a": Problem()}, ["final-order"], range(5))
    (result,) = run_benchmark(runs, "out", debug=True).results
    assert result["score"]["cost"] == pytest.approx(106.55359)
    assert run_benchmark(runs, "out").results == [result]
    file = Path(result["folder"], "result.json")
    write_results(file, [{**result, "versions": {**result["versions"], "numpy": "0.1"}}])
    assert not RunFolders("out", runs, resume=False).kept
    file.write_text('{"format": "finalphase-res')
    assert not RunFolders("out", runs, resume=True).kept


def test_commands_at_once_never_share_a_folder():
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(new_command_folder, [Path("runs")] * 12))) == 12
    run()
    planned = plan_scorecard([saving], ["hidden-orders"], [1], steps=10, episodes=2)
    one, other = (RunFolders("out", planned, resume=True) for _ in range(2))
    assert one.open() == other.open()
    with one.claim(*planned) as job, other.claim(*planned) as other_job:
        assert (job.run_folder.name, other_job.run_folder.name) == ("seed-1", "seed-1_2")


def test_a_command_keeps_the_results_of_another_that_resumed_in_its_folder_meanwhile():
    def resume_beside(done, total):
        if done:
            run(seeds=[5], resume=True)

    planned = plan_scorecard([saving], ["hidden-orders"], 1, steps=10, episodes=2)
    run_benchmark(planned, "out", progress=resume_beside)
    (command,) = Path("out/runs").iterdir()
    assert sorted(result["seed"] for result in read_results(command)) == [0, 5]


@pytest.mark.parametrize("name", ["results.json", "results.csv", "card.tex"])
def test_a_folder_with_someone_elses_file_is_refused_before_any_run(name):
    Path("out").mkdir()
    Path("out", name).write_text('{"my experiment": 0.91}')
    with pytest.raises(ValueError, match=name):
        run()
    assert [file.name for file in Path("out").iterdir()] == [name]


def test_the_jobs_of_an_array_join_to_the_results_of_one_command():
    def plain(results):
        return [{**result, "folder": None, "cpu_seconds": None, "versions": None} for result in results]

    commands = [Path(run(seeds=[seed], out=f"job-{seed}").results[0]["folder"]).parents[2] for seed in (1, 0, 1)]
    assert plain(join_results(commands)) == plain(run(seeds=2).results)
    with pytest.raises(FileNotFoundError, match="finish that command with --resume"):
        join_results([*commands, "."])


def test_a_learner_that_failed_in_the_first_job_keeps_its_place_in_the_join():
    gaps = {"stock-ppo": [0.1, 0.2], "stock-dqn": ["failed", 0.3], "sac": [0.4, 0.5]}
    whole = [result for agent in gaps for result in made_up("short", gaps[agent], agent)]
    for seed in (0, 1):
        write_results(f"{seed}.json", [result for result in whole if result["seed"] == seed])
    write_results("whole.json", whole)
    assert with_failed(join_results(["0.json", "1.json"])) == with_failed(read_results("whole.json"))


def test_two_scores_or_two_versions_of_a_learner_are_never_joined():
    def stored(task, files, source="same", gap=0.5, **entries):
        (result,) = made_up(task, [gap])
        result.update(entries, code={"files": files}, settings={**result["settings"], "source": source})
        file = Path(f"{len(list(Path().iterdir()))}.json")
        write_results(file, [result])
        return file

    old = stored("short", {"helper.py": "old"})
    assert len(join_results([old, old, stored("long", {"helper.py": "old", "only_for_long.py": "any"})])) == 2
    assert len(join_results([old, stored("short", {"helper.py": "new"}, label="the new one")])) == 2
    assert not join_results([stored("short", {}, gap="failed"), old]).failed
    with pytest.raises(ValueError, match="seed 0, has another score"):
        join_results([old, stored("short", {}, gap=0.6)])
    for task in ("short", "long"):
        with pytest.raises(ValueError, match=r"two versions of helper\.py"):
            join_results([old, stored(task, {"helper.py": "new"})])
        with pytest.raises(ValueError, match="different code"):
            join_results([old, stored(task, {}, source="edited")])


def test_results_of_the_present_format_are_read_and_written_again_whole():
    shutil.copy(DATA / f"results-v{VERSION}.json", "results.json")
    write_results("again.json", read_results("."))
    assert json.loads(Path("again.json").read_text()) == json.loads(Path("results.json").read_text())


def test_what_earlier_releases_did_is_migrated_as_a_file_is_read():
    crash, refusal, first, second = made_up("short", ["unsupported", "unsupported", 0.1, 0.1])
    crash["unsupported"] = "AttributeError: shpe"
    first["score"].update(method="regret", seed=0)
    second["score"].update(method="regret", seed=3)
    runs = [{**result, "release": "0.3.0"} for result in (crash, refusal, first, second)]
    Path("results.json").write_text(json.dumps({"format": "finalphase-results", "version": 3, "runs": runs}))
    results = read_results(".")
    assert [result["error"] for result in results.failed] == ["AttributeError: shpe"]
    assert [result.get("shared_episodes", False) for result in results] == [False, True, False]
