"""Commands about agents for one problem: run, train, score and robustness."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import finalphase
from finalphase import agents, baselines, scoring
from finalphase.agents.recipe.storage import read_agent
from finalphase.benchmark.reporting.files import write_files
from finalphase.benchmark.reporting.summary import excess_text
from finalphase.cli.options import Json, ProblemFlags, field_values, with_problem_flags
from finalphase.cli.output import (
    INTERRUPTED,
    check_picture_file,
    has_content,
    note,
    print_json,
    print_table,
    progress_bar,
    write_keeping_the_old,
)
from finalphase.envs import Problem, ProblemRange
from finalphase.envs.models import AnyProblem, SingleProblem
from finalphase.envs.ranges.problem import TEST_SETS
from finalphase.scoring.pricing.samples import pricer_for
from finalphase.support.checks import one_of
from finalphase.support.files import check_writable, picture, save_figure

if TYPE_CHECKING:  # these need torch, which the other commands should not wait for
    from finalphase.agents import Agent, RangeAgent
    from finalphase.agents.recipe.training import AnyAgent

Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Steps = Annotated[int | None, typer.Option(help="Environment steps for PPO. Default: those of the recipe.")]
Settle = Annotated[bool, typer.Option(help="After PPO, improve its orders by rollouts. --no-settle gives PPO alone.")]
TensorBoard = Annotated[Path | None, typer.Option(help="A folder for TensorBoard logs.")]
Method = Annotated[str | None, typer.Option(help="exact, regret or sampled. Default: the first that is valid.")]
Episodes = Annotated[int | None, typer.Option(help="Episodes to play, unless exact. Default 1,000.")]

_AGENTS_HELP = "Agent files, or names of shipped agents and of simple rules, such as basic or paper-formula."
_VARY_HELP = (
    "A field and its true values, as in demand-rate=2,4,8. Repeat it for more fields. "
    "If a value has commas of its own, put slashes between the values, as in demand-size=2/1:0.95,20:0.05."
)
_STUDY_FOLDER = Path("finalphase-robustness")
_USUAL_SETTLING = 6  # about so many steps of settling follow each of PPO's


@with_problem_flags
def run(
    flags: ProblemFlags,
    out: Annotated[
        Path, typer.Option(help="The folder for agent.npz and policy.png. Earlier ones get a number.")
    ] = Path("finalphase-run"),
    seed: Seed = 0,
    steps: Steps = None,
    tensorboard: TensorBoard = None,
    as_json: Json = False,
    settle: Settle = True,
) -> None:
    """Solve a problem, train the recipe's PPO on it, settle its orders, and compare both stages with the optimum."""
    problem = flags.single_part("run")
    agent_file = out / "agent.npz"
    figure_file = out / "policy.png"
    _check_agent_file(agent_file)
    check_picture_file(figure_file)
    best = baselines.solve(problem)
    stages = _train(problem, seed, steps, settle, tensorboard)
    agent = stages[-1]
    name = "recipe" if agent.settling_steps else "PPO alone"
    files = {agent_file: _bytes_of(agent)}
    try:
        files[figure_file] = picture(finalphase.levels_figure({name: agent}, problem))
    finally:  # the agent took minutes, so it is saved even if the drawing is interrupted
        write_keeping_the_old(files)

    scores = [scoring.score(stage, problem) for stage in stages]
    if as_json:
        print_json(
            {
                **scores[-1].to_dict(),
                "ppo_gap": scores[0].gap,
                "initial_level": best.initial_level,
                "solution": best.to_dict(),
                "agent": _described(agent, agent_file),
                "figure": str(figure_file),
            }
        )
    else:
        _print_comparison(best, stages, scores)
        note("This PPO is modified, and is told the model.")
        note(f"Wrote {agent_file} and {figure_file} ({_name_of(agent)})")
    if agent.interrupted:
        raise typer.Exit(INTERRUPTED)


def _name_of(agent: "Agent") -> str:
    """What the table calls the agent."""
    if not agent.settling_steps:
        return "PPO alone"
    if agent.interrupted:
        return "recipe: PPO, partly settled"
    return "recipe: PPO, then settling"


def _print_comparison(best: baselines.Solution, stages: list["Agent"], scores: list[scoring.Score]) -> None:
    """A table with a column for the reference policy, and one for the agent after each stage."""
    columns: list[list[object]] = [
        ["", "first order", "expected cost", f"{scores[0].method} gap", "steps in all"],
        [best.kind, best.first_order, best.expected_cost, "", ""],
    ]
    for agent, result in zip(stages, scores, strict=True):
        first_order = agent.order(agent.problem.horizon, agent.problem.initial_stock, True)
        steps = agent.steps_trained + agent.settling_steps
        columns.append([_name_of(agent), first_order, result.cost, _gap(result), f"{steps:,}"])
    header, *rows = zip(*columns, strict=True)
    print_table(header, rows)


@with_problem_flags
def train(
    flags: ProblemFlags,
    out: Annotated[Path, typer.Option(help="The agent file to write. An earlier agent there gets a number.")],
    seed: Seed = 0,
    steps: Steps = None,
    tensorboard: TensorBoard = None,
    as_json: Json = False,
    settle: Settle = True,
) -> None:
    """Train the recipe's PPO, settle its orders, and save it. Ctrl-C saves what was learned so far."""
    _check_agent_file(out)
    agent = _train(flags.problem(), seed, steps, settle, tensorboard)[-1]
    write_keeping_the_old({out: _bytes_of(agent)})
    if as_json:
        print_json(_described(agent, out))
    else:
        of_settling = f", and {agent.settling_steps:,} more to settle it" if agent.settling_steps else ""
        print(f"Saved {out} after {agent.steps_trained:,} steps of PPO{of_settling}")
    if agent.interrupted:
        raise typer.Exit(INTERRUPTED)


def _check_agent_file(file: Path) -> None:
    """Fail before training, unless the agent can be written there."""
    check_writable(file)
    if has_content(file):
        try:
            read_agent(file)
        except ValueError as error:
            raise FileExistsError(f"{error}. It is not replaced: choose another --out") from None


def _train(problem: AnyProblem, seed: int, steps: int | None, settle: bool, tensorboard: Path | None) -> list[Any]:
    """Train, with a progress bar for each stage. Returns the agent as PPO left it and, if it did, as settling did."""
    changes: dict[str, Any] = {} if steps is None else {"steps": steps}
    before_settling: list[AnyAgent] = []
    with ExitStack() as open_bar:
        advance = open_bar.enter_context(progress_bar("training PPO"))

        def follow_ppo(agent: "AnyAgent") -> None:
            advance(min(agent.steps_trained, agent.settings.steps), agent.settings.steps)

        def follow_settling(agent: "AnyAgent") -> None:
            nonlocal advance
            if not before_settling:
                follow_ppo(agent)
                open_bar.close()
                with _saved(agent) as file:
                    before_settling.append(agents.load(file))
                advance = open_bar.enter_context(progress_bar("settling"))
            # Settling ends when its comparisons are clear, so the share that is done is an estimate.
            advance(min(100 * agent.settling_steps // (_USUAL_SETTLING * agent.settings.steps), 99), 100)

        followers = {"progress": follow_ppo, "settling_progress": follow_settling}
        agent = agents.train(problem, seed, None, settle=settle, tensorboard_log=tensorboard, **followers, **changes)
        if not before_settling:
            follow_ppo(agent)
        elif not agent.interrupted:
            advance(100, 100)
    return [*before_settling, agent] if agent.settling_steps else [agent]


@contextmanager
def _saved(agent: "AnyAgent") -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        agent.save(Path(folder, "agent.npz"))
        yield Path(folder, "agent.npz")


def _bytes_of(agent: "AnyAgent") -> bytes:
    with _saved(agent) as file:
        return file.read_bytes()


def _described(agent: "AnyAgent", file: Path) -> dict[str, object]:
    return {
        "file": str(file),
        "seed": agent.seed,
        "steps_trained": agent.steps_trained,
        "settling_steps": agent.settling_steps,
        "interrupted": agent.interrupted,
        "problem": agent.problem.to_dict(),
        "settings": asdict(agent.settings),
    }


@with_problem_flags
def score(
    flags: ProblemFlags,
    file: Annotated[
        str, typer.Argument(help="An agent file, or the name of a shipped agent: a suite problem's, or generalist.")
    ],
    method: Method = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    figure: Annotated[Path | None, typer.Option(help="A PNG, PDF or SVG file for the levels and regret map.")] = None,
    as_json: Json = False,
) -> None:
    """Score a saved agent on its own problem, or on that problem as the flags change it."""
    agent = agents.load(file)
    is_generalist = isinstance(agent.problem, ProblemRange)
    problem = agent.problem
    if flags:
        problem = flags.problem(None if is_generalist else agent.problem)
    if figure is not None:
        if isinstance(problem, ProblemRange):
            raise ValueError("--figure needs one problem: give --problem or a problem's flags")
        if method is None and not pricer_for(problem).why_no_regret(problem):
            method = "regret"
        if method != "regret" and not isinstance(problem, Problem):
            raise ValueError("with kits, --figure draws only a regret map, so it needs the regret method")
        check_picture_file(figure)

    if is_generalist and isinstance(problem, ProblemRange):
        _score_on_test_sets(agent, method, episodes, seed, as_json)
        return
    with warnings.catch_warnings(action="ignore", category=scoring.ScoreWarning):  # the note holds them too
        result = scoring.score(agent, problem, method, episodes=episodes, seed=seed)
    if result.note:
        note(f"note: {result.note}")
    if figure is not None:
        _draw_score(Path(file).stem, agent, problem, result, figure)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_score(result, problem)


def _draw_score(name: str, agent: "AnyAgent", problem: SingleProblem, result: scoring.Score, file: Path) -> None:
    from finalphase.benchmark.reporting.policy_figures import levels_figure, regret_figure

    if isinstance(problem, Problem):
        save_figure(levels_figure({name: agent}, problem, regret=result.regret), file)
    else:
        assert result.regret is not None
        save_figure(regret_figure(result.regret), file)
    note(f"Wrote {file}")


def _print_score(result: scoring.Score, problem: SingleProblem) -> None:
    cost = f"{result.cost:.6g}"
    episodes = ""
    remark = ""
    if result.episodes:
        cost += f" ± {result.stderr:.2g}"
        episodes = f"{result.episodes:,} episodes"
        remark = " (plain mean)"  # noisier than the expected cost, so the kinds do not add up to it

    rows: list[list[object]] = [
        ["expected cost", cost],
        [f"{result.reference} cost", result.reference_cost],
        ["gap", _gap(result)],
    ]
    if result.regret is not None:
        for part in pricer_for(problem).REGRET_PARTS:
            rows.append([f"regret: {part.replace('_', ' ')}", getattr(result.regret, part)])
    for kind, amount in result.cost_by_kind.items():
        rows.append([f"{kind.replace('_', ' ')} cost{remark}", amount])
    rows.append(["fill rate", f"{result.fill_rate:.2%}"])
    rows.append(["parts scrapped", result.parts_scrapped])
    print_table([f"{result.method} score", episodes], rows)


def _score_on_test_sets(
    agent: "RangeAgent", method: str | None, episodes: int | None, seed: int, as_json: bool
) -> None:
    results = {}
    for name in TEST_SETS:
        with progress_bar(f"scoring {name} the range") as advance:
            results[name] = scoring.score_range(
                agent, None, name, method=method, episodes=episodes, seed=seed, progress=advance
            )
    if as_json:
        print_json({name: result.to_dict() for name, result in results.items()})
        return
    rows = []
    for name, result in results.items():
        gaps = [excess_text(gap) for gap in (result.median, result.percentile_95, result.worst)]
        rows.append([name, len(result.scores), *gaps, result.method])
    print_table(["test set", "problems", "median gap", "95th percentile", "worst", "method"], rows)


def _gap(result: scoring.Score) -> str:
    text = excess_text(result.gap, result.difference)
    if result.episodes and result.gap_interval:
        low, high = result.gap_interval
        text += f" (95%: {excess_text(low)} to {excess_text(high)})"
    return text


@with_problem_flags
def robustness(
    flags: ProblemFlags,
    agents: Annotated[list[str], typer.Argument(help=_AGENTS_HELP)],
    vary: Annotated[list[str], typer.Option(help=_VARY_HELP)],
    out: Annotated[Path, typer.Option(help="The folder for robustness.csv and robustness.png.")] = _STUDY_FOLDER,
    method: Method = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score agents that assume the problem of the flags, while one field of the true problem varies."""
    assumed = flags.problem()
    fields: dict[str, Any] = {}
    for entry in vary:
        flag, has_values, text = entry.partition("=")
        if not has_values:
            raise ValueError(f"--vary takes a field and its true values, as in demand-rate=2,4,8, not {entry!r}")
        field = one_of("the field of --vary", flag.strip().replace("-", "_"), assumed.field_names())
        fields[field] = [*fields.get(field, []), *field_values(field, text)]
    for name in ("robustness.csv", "robustness.png"):
        check_writable(out / name)

    # The notes hold the scores' warnings too.
    with progress_bar("scoring") as advance, warnings.catch_warnings(action="ignore", category=scoring.ScoreWarning):
        study = finalphase.robustness(
            agents, assumed, method=method, episodes=episodes, seed=seed, progress=advance, **fields
        )
    if as_json:
        print_json(study.rows())
    else:
        print(study)
    # Nothing else holds a study's gaps, so an earlier study's table is kept.
    write_files(
        out, {"robustness.csv": study.csv(), "robustness.png": picture(study.figure())}, only_copy="robustness.csv"
    )
    note(f"Wrote robustness.csv and robustness.png to {out}")
