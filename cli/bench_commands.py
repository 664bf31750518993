"""Commands that measure: bench, report and speed."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from finalphase import benchmark
from finalphase.benchmark.reporting.summary import by_problem_and_agent, excess_text, median_excess
from finalphase.benchmark.store import Result, RunStore
from finalphase.benchmark.suites import (
    AGENTS,
    MODEL_AWARE,
    MODEL_FREE,
    NAMED_PROBLEMS,
    SUITES,
    TRACKS,
    suite_for,
)
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, with_problem_flags
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.checks import one_of, whole

Out = Annotated[
    Path | None,
    typer.Option(help="The folder for the results and the report. Default: finalphase-bench, or model-free within it."),
]
_SUITE_HELP = " ".join(f"On the {track} track: {', '.join(suites)}." for track, suites in SUITES.items())
_AGENT_HELP = " ".join(f"On the {track} track: {', '.join(agents)}." for track, agents in AGENTS.items())


@with_problem_flags
def bench(
    flags: ProblemFlags,
    track: Annotated[
        str, typer.Option(help="model-aware, or model-free: rewards and observations only.")
    ] = MODEL_AWARE,
    suite: Annotated[list[str] | None, typer.Option(help=f"{_SUITE_HELP} The first is the default.")] = None,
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

    known, out = SUITES[one_of("--track", track, TRACKS)], out or _default_out(track)
    suites = [known[one_of(f"--suite, on the {track} track,", name, known)] for name in _split(suite)]
    names = [one_of("--problem", name, NAMED_PROBLEMS) for name in _split(problem)]
    if flags and (suites or table):
        raise ValueError("problem flags go with --problem or alone, not with --suite or --table")
    if flags:
        changed = {
            f"{name}-changed" if name else "custom": replace(flags, name=name or None).problem()
            for name in names or [""]
        }
        suites += [suite_for({name: own}, track) for name, own in changed.items()]
    else:
        suites += [suite_for({name: NAMED_PROBLEMS[name]}, track) for name in names]
    bad_rows = False
    if table is not None:
        for name in REPORT_FILES:
            options.refuse_overwrite(table, out / name)
        parts = options.open_table(table, encoding, decimal, sheet)
        if parts.dormant:
            note(f"note: {len(parts.dormant):,} part(s) have no demand, and so nothing to learn: they are left out")
        suites.append(replace(known["core"], problems=parts.problems()))
        bad_rows = bool(parts.bad_rows)
    runs, own_agents = [], _split(agent)
    for chosen in suites or [next(iter(known.values()))]:
        count = chosen.seeds if seeds is None else whole("--seeds", seeds, at_least=1, at_most=10_000)
        runs += benchmark.plan_runs(
            chosen.problems,
            own_agents or chosen.agents,
            range(count),
            steps=steps,
            episodes=episodes,
            track=track,
            data=data or (),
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


def _default_out(track: str) -> Path:
    return Path("finalphase-bench", MODEL_FREE * (track == MODEL_FREE))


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
        bool, typer.Option("--full", help="Add 100,000 parts and five training runs: minutes more.")
    ] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(help="environments, closed-form, dynamic, uncertain, kits, tables, scoring or training."),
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
    rows = []
    for name, agents in by_problem_and_agent(results).items():
        for agent, runs in agents.items():
            worst = max((run["score"] for run in runs), key=lambda score: score["difference"])
            gaps = median_excess(runs), excess_text(worst["gap"], worst["difference"])
            rows.append([name, agent, len(runs), *gaps, worst["method"], worst["reference"]])
    print_table(["problem", "agent", "runs", "median gap", "worst", "method", "against"], rows)
    note(f"Wrote report.html, results.csv and results.json to {out}")
