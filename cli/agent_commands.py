"""Commands about one agent: run, train and score."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase import agents, baselines, scoring
from finalphase.benchmark.reporting.summary import excess_text
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.envs import ProblemRange
from finalphase.envs.ranges.frozen import TEST_SETS
from finalphase.scoring.pricing.models import pricer_for
from finalphase.support.files import check_writable
from finalphase.support.pictures import save_figure

Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Steps = Annotated[int | None, typer.Option(help="Environment steps to train for. Default: those of the recipe.")]
TensorBoard = Annotated[Path | None, typer.Option(help="A folder for TensorBoard logs.")]
_INTERRUPTED = 130


@with_problem_flags
def run(
    flags: ProblemFlags,
    out: Annotated[Path, typer.Option(help="The folder for the agent and the figure.")] = Path("finalphase-run"),
    seed: Seed = 0,
    steps: Steps = None,
    tensorboard: TensorBoard = None,
    as_json: Json = False,
) -> None:
    """Solve a problem, train PPO on it, and compare the two."""
    from finalphase.benchmark.reporting.policy_figures import staircase_figure

    problem, agent_file, figure_file = flags.single_part("run"), out / "agent.npz", out / "policy.png"
    check_writable(figure_file)
    best = baselines.solve(problem)
    agent = _train_and_save(problem, seed, steps, tensorboard, agent_file)
    result = scoring.score(agent, problem)
    save_figure(staircase_figure(agent, best), figure_file)
    if as_json:
        extra = {"solution": best.to_dict(), "agent": _described(agent, agent_file), "figure": str(figure_file)}
        print_json({**result.to_dict(), "initial_level": best.initial_level, **extra})
    else:
        rows = [
            ["first order", best.first_order, agent.order(problem.horizon, problem.initial_stock, True)],
            ["expected cost", best.expected_cost, result.cost],
            [f"{result.method} gap", "", _gap(result)],
        ]
        print_table(["", best.kind, "PPO"], rows)
        note(f"Wrote {agent_file} and {figure_file}")
    if agent.interrupted:
        raise typer.Exit(_INTERRUPTED)


@with_problem_flags
def train(
    flags: ProblemFlags,
    out: Annotated[Path, typer.Option(help="The agent file to write.")],
    seed: Seed = 0,
    steps: Steps = None,
    tensorboard: TensorBoard = None,
    as_json: Json = False,
) -> None:
    """Train PPO and save it. Ctrl-C saves what was learned so far."""
    agent = _train_and_save(flags.problem(), seed, steps, tensorboard, out)
    if as_json:
        print_json(_described(agent, out))
    else:
        print(f"Saved {out} after {agent.steps_trained:,} steps, and {agent.settling_steps:,} more to settle it")
    if agent.interrupted:
        raise typer.Exit(_INTERRUPTED)


@with_problem_flags
def score(
    flags: ProblemFlags,
    file: Annotated[
        str, typer.Argument(help="An agent file, or the name of a shipped agent: a suite problem's, or generalist.")
    ],
    method: Annotated[
        str | None, typer.Option(help="exact, regret or sampled. Default: the first that is valid.")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes to play, unless exact. Default 1,000.")] = None,
    seed: Seed = 0,
    figure: Annotated[Path | None, typer.Option(help="A PNG file to draw the regret map in.")] = None,
    as_json: Json = False,
) -> None:
    """Score a saved agent on its own problem, or on that problem as the flags change it."""
    agent = agents.load(file)
    general = isinstance(agent.problem, ProblemRange)
    problem = flags.problem(None if general else agent.problem) if flags else agent.problem
    if figure is not None:
        if method not in (None, "regret") or isinstance(problem, ProblemRange):
            raise ValueError("--figure draws a regret map, so it needs the regret method and one problem")
        check_writable(figure)
        method = "regret"
    if general and isinstance(problem, ProblemRange):
        _score_on_test_sets(agent, method, episodes, seed, as_json)
        return
    if problem != agent.problem and not general:
        note("note: this is not the problem that the agent was trained on")
    result = scoring.score(agent, problem, method, episodes=episodes, seed=seed)
    if figure is not None:
        from finalphase.benchmark.reporting.policy_figures import regret_figure

        save_figure(regret_figure(result.regret), figure)
        note(f"Wrote {figure}")
    if as_json:
        print_json(result.to_dict())
        return
    rows: list[list[Any]] = [
        ["expected cost", f"{result.cost:.6g}" + (f" ± {result.stderr:.2g}" if result.episodes else "")],
        [f"{result.reference} cost", result.reference_cost],
        ["gap", _gap(result)],
    ]
    if result.regret is not None:
        for part in pricer_for(problem).regret_parts:
            rows.append([f"regret: {part.replace('_', ' ')}", getattr(result.regret, part)])
    plain = " (plain mean)" if result.episodes else ""  # noisier than the expected cost, so they do not add up to it
    rows += [[f"{kind.replace('_', ' ')} cost{plain}", amount] for kind, amount in result.cost_by_kind.items()]
    rows += [["fill rate", f"{result.fill_rate:.2%}"], ["parts scrapped", result.parts_scrapped]]
    print_table([f"{result.method} score", f"{result.episodes:,} episodes" if result.episodes else ""], rows)


def _score_on_test_sets(agent: Any, method: str | None, episodes: int | None, seed: int, as_json: bool) -> None:
    results = {}
    for name in TEST_SETS:
        with progress_bar(f"scoring {name} the range") as advance:
            results[name] = scoring.score_range(
                agent, None, name, method=method, episodes=episodes, seed=seed, progress=advance
            )
    if as_json:
        print_json({name: result.to_dict() for name, result in results.items()})
        return
    rows = [
        [name, len(gaps.scores), *map(excess_text, (gaps.median, gaps.percentile_95, gaps.worst)), gaps.method]
        for name, gaps in results.items()
    ]
    print_table(["test set", "problems", "median gap", "95th percentile", "worst", "method"], rows)


def _train_and_save(problem: Any, seed: int, steps: int | None, tensorboard: Path | None, out: Path) -> Any:
    check_writable(out)
    settings = agents.Settings.default_for(problem)
    settings = settings if steps is None else replace(settings, steps=steps)
    with progress_bar("training") as advance:
        agent = agents.train(
            problem,
            seed,
            settings,
            progress=lambda learner: advance(learner.steps_trained, settings.steps),
            tensorboard_log=tensorboard,
        )
        advance(min(agent.steps_trained, settings.steps), settings.steps)
    agent.save(out)
    return agent


def _described(agent: Any, file: Path) -> dict[str, Any]:
    facts = {name: getattr(agent, name) for name in ("seed", "steps_trained", "settling_steps", "interrupted")}
    return {"file": str(file), **facts, "problem": agent.problem.to_dict(), "settings": asdict(agent.settings)}


def _gap(result: scoring.Score) -> str:
    text = excess_text(result.gap, result.difference)
    if result.episodes and result.gap_interval:
        text += " (95%: {} to {})".format(*map(excess_text, result.gap_interval))
    return text
