"""The commands of the benchmark: scorecard and bench run it, and report and compare read its results."""

import ast
import atexit
import gc
import json
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import finalphase
from finalphase import benchmark, planning
from finalphase.benchmark.experiments.runs import MODEL_FREE_STEPS, Run, seed_list
from finalphase.benchmark.experiments.scorecard import DIALS, SCORECARD, TASKS
from finalphase.benchmark.experiments.suites import DEFAULT_SUITES, SUITES, Suite, suite_for
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_AWARE, MODEL_FREE, TRACKS
from finalphase.benchmark.reporting.card import Card
from finalphase.benchmark.reporting.comparison import Comparison
from finalphase.benchmark.reporting.files import write_files
from finalphase.benchmark.reporting.grid import Grid, messages_by_kind, warning_line
from finalphase.benchmark.reporting.names import task_of, with_distinct_problem_names, with_labels
from finalphase.benchmark.reporting.published import published_runs
from finalphase.benchmark.reporting.tables import as_csv
from finalphase.benchmark.running.store import CARD_FOLDER, REPORT_FILES, RESULTS_FILE, Result, Results, with_failed
from finalphase.cli import options
from finalphase.cli.options import Json, ProblemFlags, split_commas, with_problem_flags
from finalphase.cli.output import note, print_json
from finalphase.support.checks import one_of
from finalphase.support.files import picture, to_json

_LEARNER_HELP = f"module:callable, found from the current folder; or one of {', '.join(AGENTS[MODEL_FREE])}."
_SUITE_HELP = f"{SCORECARD}, on the model-free track; or {', '.join(SUITES[MODEL_AWARE])}. Default: core."
_AGENT_HELP = " ".join(f"On the {track} track: {', '.join(agents)}." for track, agents in AGENTS.items())
_RESULTS_HELP = (
    "A card's folder or its results.json; repeat it to join several. "
    "Default: finalphase-card, or else only the published baselines."
)
_EXAMPLES = {"--set": "rate=3e-4", "--sweep": "rate=1e-3,3e-3", "--label": "mine:learn=Ours"}
# A learner's name may hold options, with their own equals signs, in brackets.
_ASSIGNMENT = re.compile(r"([^=(]+?(?:\(.*?\))?)\s*=\s*(.+)", re.S)

Out = Annotated[
    Path | None,
    typer.Option(help="The folder for the results and the report. Default: finalphase-bench, or model-free within it."),
]
Tasks = Annotated[list[str] | None, typer.Option(help=f"Some of the scorecard's tasks: {', '.join(TASKS)}.")]
Dials = Annotated[
    list[str] | None,
    typer.Option(help=f"A dial's settings, in the place of the eleven tasks: {', '.join(DIALS)}, or all."),
]
Data = Annotated[list[Path] | None, typer.Option(help="A file or folder that your agent reads.")]
Episodes = Annotated[int | None, typer.Option(help="Episodes for scores that are not exact.")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on.")]
Seed = Annotated[list[str] | None, typer.Option(help="Run only these seeds, as in --seed 3 or --seed 0,1.")]
Resume = Annotated[bool, typer.Option("--resume", help="Keep the runs that the last such command finished.")]
Debug = Annotated[bool, typer.Option("--debug", help="Run in this process, so that breakpoints and tracebacks work.")]
Labels = Annotated[
    list[str] | None,
    typer.Option("--label", metavar="LEARNER=TEXT", help="What to call a learner in tables and figures."),
]
Baselines = Annotated[
    list[str] | None,
    typer.Option(
        "--baselines", "--baseline", help="The published ones to show, or all, or none. Default: at most four."
    ),
]


def scorecard(
    learners: Annotated[list[str], typer.Argument(metavar="LEARNER...", help=_LEARNER_HELP)],
    quick: Annotated[bool, typer.Option("--quick", help="One seed and 100,000 steps: a few minutes.")] = False,
    practice: Annotated[bool, typer.Option("--practice", help="The same tasks on other problems, for tuning.")] = False,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A keyword for each learner.")
    ] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="NAME=A,B,...", help="Try each value. Several sweeps make a grid.")
    ] = None,
    task: Tasks = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. Default 4.")] = None,
    seed: Seed = None,
    steps: Annotated[int | None, typer.Option(help="Each run's budget. Default 1,000,000.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the card, the report and the runs.")] = Path(CARD_FOLDER),
    resume: Resume = False,
    debug: Debug = False,
    episodes: Episodes = None,
    data: Data = None,
    jobs: options.Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    label: Labels = None,
    baselines: Baselines = None,
    dial: Dials = None,
) -> None:
    """Run learners on the eleven tasks or a dial, beside the published baselines."""
    warnings.filterwarnings("ignore", module=__name__)  # those of the card come in one line, below
    if not debug:  # then nothing of the user's is in this process, and its exit need not search all objects for cycles
        atexit.register(gc.freeze)
    card = finalphase.scorecard(
        split_commas(learners),
        tasks=split_commas(task),
        dials=split_commas(dial),
        seeds=_seeds_in(seeds, seed),
        steps=steps,
        options=keywords_in(assignments),
        sweep=sweeps_in(sweep),
        quick=quick,
        practice=practice,
        out=out,
        resume=resume,
        debug=debug,
        episodes=episodes,
        data=data or (),
        jobs=jobs,
        scheduler=scheduler,
        labels=_texts_in("--label", label) or None,
        baselines=_baselines_in(baselines),
    )
    if as_json:
        print_json(card.rows())
    else:
        _print_card(card)
    _print_last_line(card.warnings, out)
    own_learners = set(card.learners) - set(card.published)
    if any(card.cell(task, learner).failed for task in card.tasks for learner in own_learners):
        raise typer.Exit(1)


@with_problem_flags
def bench(
    flags: ProblemFlags,
    track: Annotated[
        str | None, typer.Option(help="model-aware (the default), or model-free: rewards and observations only.")
    ] = None,
    suite: Annotated[list[str] | None, typer.Option(help=_SUITE_HELP)] = None,
    task: Tasks = None,
    problem: Annotated[list[str] | None, typer.Option(help="A suite problem.")] = None,
    agent: Annotated[list[str] | None, typer.Option(help=f"module:callable, or a built-in. {_AGENT_HELP}")] = None,
    data: Data = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. The default is the suite's.")] = None,
    seed: Seed = None,
    steps: Annotated[
        int | None, typer.Option(help="The recipe's steps, or a model-free learner's budget (1,000,000).")
    ] = None,
    episodes: Episodes = None,
    observation: Annotated[str | None, typer.Option(help="The only observation mode of a model-free learner.")] = None,
    reward: Annotated[str | None, typer.Option(help="Its reward: realized (the default) or expected.")] = None,
    out: Out = None,
    resume: Resume = False,
    debug: Debug = False,
    jobs: options.Jobs = None,
    scheduler: Scheduler = None,
    table: options.Table = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: Json = False,
) -> None:
    """Run problems × agents × seeds. Repeat a list option, or use commas."""
    suite_names = split_commas(suite)
    agents = split_commas(agent)
    chosen_seeds = _seeds_in(seeds, seed)
    is_scorecard = SCORECARD in suite_names or bool(task)
    track = one_of("--track", track or (MODEL_FREE if is_scorecard else MODEL_AWARE), TRACKS)
    out = out or _default_out(track)
    terms: dict[str, Any] = {"steps": steps, "episodes": episodes, "data": data or ()}

    parts = None
    if is_scorecard:
        if track != MODEL_FREE or set(suite_names) - {SCORECARD} or problem or table or flags or observation or reward:
            raise ValueError(
                "the scorecard's tasks fix the track, the problem, the observation and the reward: leave those out"
            )
        runs = benchmark.plan_scorecard(agents, split_commas(task), chosen_seeds, **terms)
    else:
        if flags and (suite_names or table):
            raise ValueError("problem flags go with --problem or alone, not with --suite or --table")
        suites = _suites(track, suite_names, split_commas(problem), flags)
        if table is not None:
            for name in REPORT_FILES:
                options.refuse_overwrite(table, out / name)
            parts = planning.read_parts(table, encoding=encoding, decimal=decimal, sheet=sheet)
            options.pass_on(table, parts.notes, parts.bad_rows)
            if parts.dormant:
                note(f"note: {len(parts.dormant):,} part(s) have no demand, and so nothing to learn: they are left out")
            suites.append(replace(SUITES[track]["core"], problems=parts.problems()))
        terms.update(track=track, observation=observation, reward=reward)
        runs = _runs_of(suites or [DEFAULT_SUITES[track]], agents, chosen_seeds, terms)

    outcome = benchmark.run_benchmark(runs, out, resume=resume, debug=debug, jobs=jobs, scheduler=scheduler)
    _show_results(outcome.results, out, as_json)
    if outcome.failures or (parts is not None and parts.bad_rows):
        raise typer.Exit(1)


def _suites(track: str, suite_names: list[str], problem_names: list[str], flags: ProblemFlags) -> list[Suite]:
    """The named suites, and one for each --problem as the flags change it, or for what the flags alone describe."""
    suites = [SUITES[track][one_of(f"--suite, on the {track} track,", name, SUITES[track])] for name in suite_names]
    ending = "-changed" if flags else ""
    problems = {name + ending: replace(flags, name=name).problem() for name in problem_names}
    if flags and not problems:
        problems = {"custom": flags.problem()}
    return suites + [suite_for({name: problem}, track) for name, problem in problems.items()]


def _runs_of(suites: list[Suite], agents: list[str], seeds: list[int] | None, terms: dict[str, Any]) -> list[Run]:
    """Each suite's runs, with its own agents and seeds unless others are given."""
    runs = []
    for suite in suites:
        runs += benchmark.plan_runs(suite.problems, agents or suite.agents, seeds or range(suite.seeds), **terms)
    if len({(run.problem_name, run.problem) for run in runs}) > len({run.problem_name for run in runs}):
        raise ValueError("a part in the table has the name of a different suite problem: rename it")
    return runs


def report(
    files: Annotated[list[Path], typer.Argument(help="Folders of earlier commands, or their results.json files.")],
    out: Out = None,
    as_json: Json = False,
    label: Labels = None,
    baselines: Baselines = None,
) -> None:
    """Build one report from stored results."""
    results = with_labels(benchmark.join_results(files), _texts_in("--label", label))
    tracks = [run["track"] for run in with_failed(results)] or [MODEL_AWARE]
    _show_results(results, out or _default_out(tracks[0]), as_json, _baselines_in(baselines))


def _default_out(track: str) -> Path:
    """The folder of a track's results, if --out is not given."""
    return Path("finalphase-bench", MODEL_FREE) if track == MODEL_FREE else Path("finalphase-bench")


def _show_results(results: Results, out: Path, as_json: bool, baselines: list[str] | None = None) -> None:
    """Write the report, and print its tables, or else the results as JSON."""
    card = benchmark.write_report(results, out, baselines=baselines)
    runs = with_distinct_problem_names(with_failed(results))
    if as_json:
        print_json(results)
    else:
        suites = Grid(run for run in runs if not task_of(run))
        if suites.runs:
            print(suites.summary_table().text(naming=2), flush=True)
        if card is not None:
            _print_card(card)
    _print_last_line(messages_by_kind(runs, "warning"), out)


def _print_card(card: Card) -> None:
    """The card's table, and a line that explains it."""
    print(f"{card.table().text()}\n\n{card.key()}", flush=True)


def _print_last_line(warnings: list[str], out: Path) -> None:
    """Any warnings, and where the page is."""
    note(" ".join([*warning_line(warnings), f"Wrote {out / 'report.html'} and its files."]))


def compare(
    first: Annotated[str, typer.Argument(help="A learner's name or label. A published baseline will do.")],
    second: Annotated[str, typer.Argument(help="The learner to compare it with.")],
    folders: Annotated[list[Path] | None, typer.Argument(help="Further results to join, as in jobs/*.")] = None,
    results: Annotated[list[Path] | None, typer.Option(help=_RESULTS_HELP)] = None,
    task: Tasks = None,
    label: Labels = None,
    out: Annotated[Path | None, typer.Option(help="A folder for comparison.csv, .json, .tex and .pdf.")] = None,
    as_json: Json = False,
    dial: Dials = None,
) -> None:
    """Say whether the first learner is better than the second, from stored results of the scorecard."""
    tasks = split_commas(task)
    dials = split_commas(dial)
    files = [*(results or ()), *(folders or ())]
    usual_file = Path(CARD_FOLDER, RESULTS_FILE)
    if not files and usual_file.exists():
        note(f"note: reading {usual_file}")
        files = [usual_file]
    runs: list[Result]
    if files:
        runs = benchmark.join_results(files)
    else:
        note(f"note: there is no {usual_file} and no --results, so only the published baselines are known")
        runs = published_runs(MODEL_FREE_STEPS, tasks=[*TASKS, *tasks], dials=dials)
    comparison = Card(runs, labels=_texts_in("--label", label)).compare(first, second, tasks, dials=dials)
    if out is not None:
        _write_comparison(comparison, out)
    if as_json:
        print_json(comparison.rows())
    else:
        print(comparison)


def _write_comparison(comparison: Comparison, out: Path) -> None:
    contents: dict[str, str | bytes] = {
        "comparison.csv": as_csv(comparison.rows()),
        "comparison.json": to_json(comparison.rows(), indent=2) + "\n",
        "comparison.tex": comparison.latex(),
        "comparison.pdf": picture(comparison.figure(), "pdf"),
    }
    write_files(out, contents)
    note(f"Wrote {', '.join(contents)} to {out}")


def _baselines_in(values: list[str] | None) -> list[str] | None:
    """The value of --baselines, as a card takes it."""
    return [name for name in split_commas(values) if name != "none"] if values else None


def _seeds_in(count: int | None, chosen: list[str] | None) -> list[int] | None:
    """The seeds that --seeds or --seed asks for."""
    if not chosen:
        return None if count is None else seed_list(count)
    if count is not None:
        raise ValueError("--seeds counts the seeds and --seed names them: give only one of the two")
    words = split_commas(chosen)
    if not all(word.isdecimal() for word in words):
        raise ValueError(f"--seed takes whole numbers from 0 on, as in --seed 0,1, not {','.join(words)!r}")
    return seed_list(map(int, words))


def keywords_in(assignments: list[str] | None) -> dict[str, object]:
    """The values of --set. Each is a Python or JSON literal, such as 3e-4, true or [64, 64], or else text."""
    return {name: _value_of("--set", name, text) for name, text in _texts_in("--set", assignments).items()}


def sweeps_in(assignments: list[str] | None) -> dict[str, list[object]]:
    """The values of --sweep. Each is read as one of --set is."""
    texts = _texts_in("--sweep", assignments)
    return {name: [_value_of("--sweep", name, item) for item in _items_of(text)] for name, text in texts.items()}


def _texts_in(flag: str, assignments: list[str] | None) -> dict[str, str]:
    """The values of a flag that takes name=value, by name."""
    texts: dict[str, str] = {}
    for assignment in assignments or ():
        parts = _ASSIGNMENT.fullmatch(assignment.strip())
        if parts is None:
            form = "learner=text" if flag == "--label" else "name=value"
            raise ValueError(f"{flag} takes {form}, as in {flag} {_EXAMPLES[flag]}, not {assignment!r}")
        name, text = parts.groups()
        if name in texts:
            raise ValueError(f"{flag} gives {name} twice")
        texts[name] = text
    return texts


def _items_of(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items = [""]
    depth = 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.S):
        depth += (token in ("[", "(", "{")) - (token in ("]", ")", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _value_of(flag: str, name: str, text: str) -> object:
    for read in (ast.literal_eval, json.loads):
        with suppress(ValueError, SyntaxError, TypeError):
            return read(text)
    # A mistyped list or a second keyword must not reach the learner as text.
    has_keyword = re.search(r",\s*\w+=" if flag == "--set" else r"^\w+=", text)
    if not text or text[0] in "[({'\"" or has_keyword:
        raise ValueError(
            f"{flag} cannot read {text!r} as a value of {name}. Give each keyword a {flag} of its own, and put text "
            f"within a list in quotes, as in {flag} \"layers=['relu','tanh']\""
        )
    return text
