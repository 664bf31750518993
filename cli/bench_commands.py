"""The command bench: problems × agents × seeds, on either track."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.runs import Run, plan_runs
from finalphase.benchmark.experiments.scorecard import SCORECARD, plan_scorecard
from finalphase.benchmark.experiments.suites import DEFAULT_SUITES, NAMED_PROBLEMS, SUITES, Suite, suite_for
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_AWARE, MODEL_FREE, TRACKS
from finalphase.benchmark.running.runner import run_benchmark
from finalphase.benchmark.running.store import REPORT_FILES
from finalphase.cli import bench_options, options
from finalphase.cli.bench_options import default_out, seeds_in, split_commas
from finalphase.cli.options import ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json
from finalphase.cli.report_command import show_results
from finalphase.planning.parts import PartsTable
from finalphase.support.checks import one_of

_SUITE_HELP = f"{SCORECARD}, on the model-free track; or {', '.join(SUITES[MODEL_AWARE])}. Default: core."
_AGENT_HELP = " ".join(f"On the {track} track: {', '.join(agents)}." for track, agents in AGENTS.items())


@with_problem_flags
def bench(
    flags: ProblemFlags,
    track: Annotated[
        str | None, typer.Option(help="model-aware (the default), or model-free: rewards and observations only.")
    ] = None,
    suite: Annotated[list[str] | None, typer.Option(help=_SUITE_HELP)] = None,
    task: bench_options.Tasks = None,
    problem: Annotated[list[str] | None, typer.Option(help="A suite problem.")] = None,
    agent: Annotated[list[str] | None, typer.Option(help=f"module:callable, or a built-in. {_AGENT_HELP}")] = None,
    data: bench_options.Data = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. The default is the suite's.")] = None,
    seed: bench_options.Seed = None,
    steps: Annotated[
        int | None, typer.Option(help="The recipe's steps, or a model-free learner's budget (1,000,000).")
    ] = None,
    episodes: bench_options.Episodes = None,
    observation: Annotated[str | None, typer.Option(help="The only observation mode of a model-free learner.")] = None,
    reward: Annotated[str | None, typer.Option(help="Its reward: realized (the default) or expected.")] = None,
    out: bench_options.Out = None,
    resume: bench_options.Resume = False,
    debug: bench_options.Debug = False,
    jobs: options.Jobs = None,
    scheduler: bench_options.Scheduler = None,
    table: options.Table = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.Json = False,
) -> None:
    """Run problems × agents × seeds. Repeat a list option, or use commas."""
    suite_names = split_commas(suite)
    agents = split_commas(agent)
    chosen_seeds = seeds_in(seeds, seed)
    is_scorecard = SCORECARD in suite_names or bool(task)
    track = one_of("--track", track or (MODEL_FREE if is_scorecard else MODEL_AWARE), TRACKS)
    out = out or default_out(track)

    parts = None
    if is_scorecard:
        if track != MODEL_FREE or set(suite_names) - {SCORECARD} or problem or table or flags or observation or reward:
            raise ValueError(
                "the scorecard's tasks fix the track, the problem, the observation and the reward: leave those out"
            )
        runs = plan_scorecard(agents, split_commas(task), chosen_seeds, steps=steps, episodes=episodes, data=data or ())
    else:
        if flags and (suite_names or table):
            raise ValueError("problem flags go with --problem or alone, not with --suite or --table")
        suites = _named_suites(track, suite_names) + _single_problems(track, split_commas(problem), flags)
        if table is not None:
            parts = _read_table(table, encoding, decimal, sheet, out)
            suites.append(replace(SUITES[track]["core"], problems=parts.problems()))
        plan = partial(
            plan_runs,
            steps=steps,
            episodes=episodes,
            track=track,
            data=data or (),
            observation=observation,
            reward=reward,
        )
        runs = _runs_of(suites or [DEFAULT_SUITES[track]], agents, chosen_seeds, plan)

    outcome = run_benchmark(runs, out, resume=resume, debug=debug, jobs=jobs, scheduler=scheduler)
    show_results(outcome.results, out, print_tables=not as_json)
    if as_json:
        print_json(outcome.results)
    if outcome.failures or (parts is not None and parts.bad_rows):
        raise typer.Exit(1)


def _named_suites(track: str, names: Sequence[str]) -> list[Suite]:
    return [SUITES[track][one_of(f"--suite, on the {track} track,", name, SUITES[track])] for name in names]


def _single_problems(track: str, names: Sequence[str], flags: ProblemFlags) -> list[Suite]:
    """A suite for each problem of --problem, as the flags change it; or for the one that the flags alone describe."""
    problems = {name: NAMED_PROBLEMS[one_of("--problem", name, NAMED_PROBLEMS)] for name in names}
    if flags and problems:
        problems = {f"{name}-changed": replace(flags, name=name).problem() for name in problems}
    elif flags:
        problems = {"custom": flags.problem()}
    return [suite_for({name: problem}, track) for name, problem in problems.items()]


def _read_table(table: Path, encoding: str | None, decimal: str | None, sheet: str | None, out: Path) -> PartsTable:
    for name in REPORT_FILES:
        options.refuse_overwrite(table, out / name)
    parts = options.open_table(table, encoding, decimal, sheet)
    if parts.dormant:
        note(f"note: {len(parts.dormant):,} part(s) have no demand, and so nothing to learn: they are left out")
    return parts


def _runs_of(
    suites: Sequence[Suite], agents: Sequence[str], seeds: list[int] | None, plan: Callable[..., list[Run]]
) -> list[Run]:
    """Each suite's runs, with its own agents and seeds unless others are given."""
    runs = []
    for suite in suites:
        runs += plan(suite.problems, agents or suite.agents, seeds or range(suite.seeds))
    if len({(run.problem_name, run.problem) for run in runs}) > len({run.problem_name for run in runs}):
        raise ValueError("a part in the table has the name of a different suite problem: rename it")
    return runs
