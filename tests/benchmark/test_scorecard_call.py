"""finalphase.scorecard and the command of that name."""

import pytest
from bench_helpers import words_of
from helpers import finalphase as command
from helpers import keep, strict_json

import finalphase
from finalphase.benchmark import plan_scorecard, read_results, run_benchmark
from finalphase.benchmark.running.learners import check_call, function_of
from finalphase.benchmark.running.progress import Tally

pytestmark = pytest.mark.usefixtures("undrawn")

LEARNERS = """
import gymnasium as gym

def play(env, steps):
    env.reset(seed=0)
    for _ in range(steps):
        if env.step(4)[2]:
            env.reset()

def plain(make_env, steps, seed, level=4):
    env = make_env()
    if not isinstance(env.action_space, gym.spaces.Discrete):
        raise NotImplementedError("it needs a Discrete action space")
    play(env, 300)
    return lambda seen: level + 0 * seen[..., 0]

def through_the_spec(make_env, steps, seed, level):
    play(gym.make(make_env().spec), steps + 4_097)
    return lambda seen: 4
"""


def test_a_function_gives_a_card_with_its_failed_seed_and_logs(tmp_path, capsys):
    def learn(make_env, steps, seed, level):
        print("training with", level)
        env = make_env()
        env.reset()
        env.step(1)
        if seed == 1:
            raise FloatingPointError("the loss diverged")
        return lambda seen: level + 1 + 0 * seen[..., 0]

    card = finalphase.scorecard(learn, tasks=["hidden-orders"], seeds=2, steps=50, options={"level": 3}, out=tmp_path)
    exact = pytest.approx(finalphase.score(keep(3, until=0), finalphase.Problem(horizon=1)).gap)
    expected = {"learner": "learn (level=3)", "median": exact, "seeds": 1, "failed": 1}
    assert {name: card.rows()[0][name] for name in expected} == expected
    assert (tmp_path / "card.tex").read_text() == card.latex()
    told = capsys.readouterr().err
    assert "learn (level=3) on hidden-orders, seed 1 failed: FloatingPointError: the loss diverged" in told
    logs = [file.read_text() for file in sorted(tmp_path.glob("runs/*/*/*/*/output.log"))]
    assert ["training with 3" in log for log in logs] == [True, True]
    assert ["Traceback" in log for log in logs] == [False, True]


def test_a_call_that_cannot_work_is_refused_before_any_run(tmp_path):
    with pytest.raises(ValueError, match="unexpected keyword argument 'rte'"):
        finalphase.scorecard(lambda make_env, steps, seed, rate=1: None, options={"rte": 2}, out=tmp_path)
    with pytest.raises(ValueError, match="missing a required argument: 'rate'"):
        finalphase.scorecard(lambda make_env, steps, seed, checkpoint, rate: None, out=tmp_path)
    with pytest.raises(ValueError, match="unexpected keyword argument 'rte'"):
        finalphase.scorecard(lambda make_env, steps, seed, rate=1: None, sweep={"rte": [1, 2]}, out=tmp_path)
    for arguments, cause in (
        (["stock-ppo", "--seed", "-1"], "whole numbers"),
        (["stock-ppo", "--seed", "1", "--seeds", "2"], "only one of the two"),
        (["stock-ppo", "--set", "rate=1", "--sweep", "rate=1,2"], "both set and swept"),
        (["stock-pop"], "did you mean 'stock-ppo'"),
        (["stock-ppo", "--task", "shrot"], "did you mean 'short'"),
        (["stock-ppo", "--set", "rate"], "name=value"),
        (["nowhere:learn"], "cannot import"),
        (["stock-ppo", "--label", "Ours"], "learner=text"),
        (["stock-ppo", "--label", "stock-pop=Ours"], "did you mean 'stock-ppo'"),
        (["stock-ppo", "--baselines", "sac", "--steps", "500"], "published for a budget of"),
    ):
        assert cause in command("scorecard", *arguments, cwd=tmp_path, code=2).stderr
    assert "leave those out" in command("bench", "--task", "short", "--reward", "expected", cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("learner", "taken", "wrong", "hint"),
    [
        ("one-file-ppo", {"rate": 0.1, "gae_lambda": 0.5}, "gae_lamda", "did you mean 'gae_lambda'"),
        ("stock-ppo", {"rate": 0.1, "clip_range": 0.1}, "device", "not 'device'"),
        ("stock-dqn", {"tau": 0.5}, "gae_lambda", "an option of stock-dqn must be one of rate, "),
        ("a2c", {"rate": 0.1, "copies": 8, "vf_coef": 1}, "copys", "did you mean 'copies'"),
    ],
)
def test_an_option_that_a_built_in_learner_lacks_is_refused_before_any_run(learner, taken, wrong, hint, tmp_path):
    (run,) = plan_scorecard([learner], ["short"], 1, options=taken)
    check_call(function_of(run), run)
    in_own_process = learner == "one-file-ppo"  # once, since that is slow
    with pytest.raises(ValueError, match=hint):
        finalphase.scorecard(learner, options=taken, sweep={wrong: [1, 2]}, out=tmp_path, debug=not in_own_process)
    assert not list(tmp_path.iterdir())


def test_the_time_left_follows_from_the_steps_taken(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("finalphase.benchmark.running.progress.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    first, second = plan_scorecard(["ppo"], ["short"], 2)
    tally = Tally([first, second], already_stored=3)
    assert tally.status().seconds_left is None
    now[0] = 60
    tally.note_steps(first, 500_000)  # half of the training, which is 0.8 of one of two runs
    assert str(tally.status()) == "3 of 5 runs, 500,000 of 2,000,000 steps, about 0:04:00 left"
    tally.note_end(first, 1_003_520)
    assert str(tally.status()) == "4 of 5 runs, 1,003,520 of 2,003,520 steps, about 0:01:00 left"


def test_a_run_that_ends_without_a_step_does_not_shorten_the_time_left(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("finalphase.benchmark.running.progress.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    runs = plan_scorecard(["ppo"], ["short"], 3)
    tally = Tally(runs, already_stored=0)
    now[0] = 2
    tally.note_end(runs[0], 0)
    assert tally.status().seconds_left is None
    now[0] = 600
    tally.note_end(runs[1], 1_000_000)
    assert tally.status().seconds_left == 600


def test_a_sweep_goes_on_past_a_point_that_diverges_and_resumes_with_a_new_one(tmp_path):
    def learn(make_env, steps, seed, level, scale):
        return keep(scale * level // (level != 0))

    def swept(levels):
        runs = plan_scorecard([learn], "hidden-orders", [3], steps=9, options={"scale": 1}, sweep={"level": levels})
        return run_benchmark(runs, tmp_path, resume=True)

    outcome = swept([3, 0, 5])
    assert [result["first_order"] for result in outcome.results] == [3, 5]
    assert [run.options for run, _ in outcome.failures] == [{"level": 0, "scale": 1}]
    assert swept([3, 4, 5]).reused == 2
    assert len(list((tmp_path / "runs").iterdir())) == 1


@pytest.mark.slow
def test_the_command_cards_learners_beside_the_published_baselines(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["scorecard", "mine:plain", "--task", "short,kits", "--seeds", 1, "--episodes", 50, "--set", "level=5"]
    printed = command(*arguments, cwd=tmp_path).stdout
    for words in ("mine:plain (level=5)", "one-file-ppo", "cannot take"):
        assert words in printed
    assert "'lvl'" in command(*arguments, "--sweep", "lvl=1,2", cwd=tmp_path, code=2).stderr
    assert len(list(tmp_path.glob("finalphase-card/runs/*"))) == 1
    again = command(*arguments, "--json", "--resume", cwd=tmp_path)
    assert "0 runs done, 2 already stored" in again.stderr
    short, kits = read_results(tmp_path / "finalphase-card" / "results.json")
    assert strict_json(again.stdout)[0]["median"] == short["score"]["gap"]
    assert (short["steps"], kits["score"]) == (300, None)


@pytest.mark.slow
def test_an_environment_from_the_spec_counts_too_and_a_card_of_failures_is_written(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["mine:through_the_spec", "--task", "short", "--seeds", 1, "--steps", 400, "--set", "level=1"]
    done = command("scorecard", *arguments, cwd=tmp_path, code=1)
    assert "passed its budget of 400 steps" in done.stderr
    assert "1 of 1 failed" in done.stdout
    assert "1 of 1 failed" in words_of(tmp_path / "finalphase-card" / "report.html")


@pytest.mark.slow
def test_flags_fix_the_modes_of_any_problem(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNERS)
    arguments = ["--track", "model-free", "--horizon", 1, "--observation", "count", "--reward", "expected", "--json"]
    done = command("bench", *arguments, "--agent", "mine:plain", "--seed", 7, "--episodes", 50, cwd=tmp_path)
    (run,) = strict_json(done.stdout)
    assert (run["settings"]["observation"], run["settings"]["reward"], run["seed"]) == ("count", "expected", 7)
    assert "demands so far" in run["score"]["note"]
    assert (tmp_path / "finalphase-bench" / "model-free" / "report.html").exists()
