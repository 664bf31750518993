"""Commands that measure: bench, report and speed."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase import benchmark
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.scorecard import SCORECARD, TASKS, plan_scorecard
from finalphase.benchmark.experiments.suites import AGENTS, NAMED_PROBLEMS, SUITES, suite_for
from finalphase.benchmark.experiments.tracks import MODEL_AWARE, MODEL_FREE, TRACKS, Suite
from finalphase.benchmark.reporting.summary import by_problem_and_agent, excess_text, median_excess
from finalphase.benchmark.running.store import Result, RunStore
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.checks import one_of, whole

Out = Annotated[
    Path | None,
    typer.Option(help="The folder for the results and the report. Default: finalphase-bench, or model-free within it."),
]
_SUITE_HELP = f"{SCORECARD}, on the model-free track; or {', '.join(SUITES[MODEL_AWARE])}. Default: core."
_AGENT_HELP = " ".join(f"On the {track} track: {', '.join(agents)}." for track, agents in AGENTS.items())


@with_problem_flags
def bench(
    flags: ProblemFlags,
    track: Annotated[
        str | None, typer.Option(help="model-aware (the default), or model-free: rewards and observations only.")
    ] = None,
    suite: Annotated[list[str] | None, typer.Option(help=_SUITE_HELP)] = None,
    task: Annotated[list[str] | None, typer.Option(help=f"Some of the scorecard: {', '.join(TASKS)}.")] = None,
    problem: Annotated[list[str] | None, typer.Option("--problem", "--problems", help="A suite problem.")] = None,
    agent: Annotated[
        list[str] | None, typer.Option("--agent", "--agents", help=f"module:callable, or a built-in. {_AGENT_HELP}")
    ] = None,
    data: Annotated[list[Path] | None, typer.Option(help="A file or folder that your agent reads.")] = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. Default 3; 5 on the core suite.")] = None,
    steps: Annotated[
        int | None, typer.Option(help="The recipe's steps, or a model-free learner's budget (1,000,000).")
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="Episodes for scores that are not exact.")] = None,
    observation: Annotated[str | None, typer.Option(help="The only observation mode of a model-free learner.")] = None,
    reward: Annotated[str | None, typer.Option(help="Its reward: realized (the default) or expected.")] = None,
    out: Out = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")] = None,
    table: options.Table = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Run problems × agents × seeds, doing only what is missing. Repeat a list option, or use commas."""
    from finalphase.benchmark.reporting.report import REPORT_FILES

    suite_names, agents = _split(suite), _split(agent)
    count = None if seeds is None else whole("--seeds", seeds, at_least=1, at_most=10_000)
    is_scorecard = SCORECARD in suite_names or bool(task)
    track = one_of("--track", track or (MODEL_FREE if is_scorecard else MODEL_AWARE), TRACKS)
    out, bad_rows = out or _default_out(track), False
    shared: dict[str, Any] = {"steps": steps, "episodes": episodes, "data": data or ()}
    runs: list[Run] = []
    if is_scorecard:
        if track != MODEL_FREE or set(suite_names) - {SCORECARD} or problem or table or flags or observation or reward:
            raise ValueError(
                "the scorecard's tasks fix the track, the problem, the observation and the reward: leave those out"
            )
        runs = plan_scorecard(agents, _split(task), count, **shared)
    else:
        if flags and (suite_names or table):
            raise ValueError("problem flags go with --problem or alone, not with --suite or --table")
        suites = _suites(track, suite_names, _split(problem), flags)
        if table is not None:
            for name in REPORT_FILES:
                options.refuse_overwrite(table, out / name)
            parts = options.open_table(table, encoding, decimal, sheet)
            if parts.dormant:
                note(f"note: {len(parts.dormant):,} part(s) have no demand, and so nothing to learn: they are left out")
            suites.append(replace(SUITES[track]["core"], problems=parts.problems()))
            bad_rows = bool(parts.bad_rows)
        shared.update(track=track, observation=observation, reward=reward)
        for chosen in suites or [next(iter(SUITES[track].values()))]:
            runs += benchmark.plan_runs(
                chosen.problems, agents or chosen.agents, range(count or chosen.seeds), **shared
            )
    if len({(run.problem_name, run.problem) for run in runs}) > len({run.problem_name for run in runs}):
        raise ValueError("a part in the table has the name of a different suite problem: rename it")
    with progress_bar("runs") as advance:
        outcome = benchmark.run_benchmark(runs, out, jobs=jobs, scheduler=scheduler, progress=advance)
    for run, cause in outcome.failures:
        note(f"error: {run} failed: {cause} (see {RunStore(out).file(run, '.log')})")
    done = len(outcome.results) - outcome.reused
    note(f"{done:,} runs done, {outcome.reused:,} already stored, {len(outcome.failures):,} failed")
    if outcome.results:
        _report(outcome.results, out, as_json)
    if outcome.failures or bad_rows:
        raise typer.Exit(1)


def _suites(track: str, suite_names: list[str], problem_names: list[str], flags: ProblemFlags) -> list[Suite]:
    known = SUITES[track]
    suites = [known[one_of(f"--suite, on the {track} track,", name, known)] for name in suite_names]
    problems = {name: NAMED_PROBLEMS[one_of("--problem", name, NAMED_PROBLEMS)] for name in problem_names}
    if flags:
        changed = {f"{name}-changed": replace(flags, name=name).problem() for name in problems}
        problems = changed or {"custom": flags.problem()}
    return suites + [suite_for({name: problem}, track) for name, problem in problems.items()]


def _default_out(track: str) -> Path:
    return Path("finalphase-bench", MODEL_FREE if track == MODEL_FREE else "")


def report(
    files: Annotated[list[Path], typer.Argument(help="results.json files of earlier benchmarks.")],
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Build one report from stored results."""
    results = {result["key"]: result for file in files for result in benchmark.read_results(file)}
    out = out or _default_out(next((result["track"] for result in results.values()), MODEL_AWARE))
    if len(files) > 1:
        for file in files:
            options.refuse_overwrite(file, out / "results.json")
    _report(list(results.values()), out, as_json)


def speed(
    full: Annotated[
        bool, typer.Option("--full", help="Add 100,000 parts, histories and five training runs: minutes more.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            help="environments, closed-form, dynamic, uncertain, batches, kits, tables, histories, scoring, "
            "watching or training."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure speed and memory against peers in the same run."""
    from finalphase.benchmark.speed.measurements import measure_speed

    with progress_bar("measuring") as advance:
        measurements = measure_speed(full, advance, _split(only))
    if as_json:
        print_json([{**asdict(row), "ratio": row.ratio} for row in measurements])
        return
    rows = [
        [
            row.name,
            f"{row.value:,.4g} {row.unit}",
            row.peer and f"{row.peer}: {row.peer_value:,.4g}",
            row.ratio and f"{row.ratio:.3g}",
            row.target,
            {True: "met", False: "MISSED", None: ""}[row.met],
        ]
        for row in measurements
    ]
    print_table(["measure", "value", "peer", "ratio", "target", ""], rows)


def _split(values: list[str] | None) -> list[str]:
    return [word.strip() for value in values or () for word in value.split(",")]


def _report(results: list[Result], out: Path, as_json: bool) -> None:
    benchmark.write_report(results, out)
    if as_json:
        print_json(results)
        return
    from finalphase.benchmark.reporting.card import CANNOT, Card, task_of

    if any(map(task_of, results)):
        card = Card(results)
        header, *rows = card.rows()
        print_table(header, rows)
        if card.remark:
            note(f"note: {card.remark}")
    rows = []
    for name, agents in by_problem_and_agent([result for result in results if not task_of(result)]).items():
        for agent, runs in agents.items():
            if not (scored := [run for run in runs if run["score"]]):
                rows.append([name, agent, str(len(runs)), CANNOT, "", "", ""])
                continue
            worst = max((run["score"] for run in scored), key=lambda score: score["difference"])
            gaps = median_excess(scored), excess_text(worst["gap"], worst["difference"])
            rows.append([name, agent, str(len(scored)), *gaps, worst["method"], worst["reference"]])
    if rows:
        print_table(["problem", "agent", "runs", "median gap", "worst", "method", "against"], rows)
    note(f"Wrote report.html, results.csv and results.json to {out}")
