"""The command scorecard: from learners to their card."""

import ast
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.scorecard import plan_scorecard
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE
from finalphase.benchmark.reporting.names import with_labels
from finalphase.cli import bench_options, options
from finalphase.cli.bench_options import baselines_in, labels_in, seed_count, split_commas
from finalphase.cli.output import print_json
from finalphase.cli.report_command import print_results, write_and_tell

_LEARNER_HELP = f"module:callable, found from the current folder; or one of {', '.join(AGENTS[MODEL_FREE])}."


def scorecard(
    learners: Annotated[list[str], typer.Argument(metavar="LEARNER...", help=_LEARNER_HELP)],
    quick: Annotated[bool, typer.Option("--quick", help="One seed and 100,000 steps: a few minutes.")] = False,
    practice: Annotated[bool, typer.Option("--practice", help="The same tasks on other problems, for tuning.")] = False,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A keyword for each learner.")
    ] = None,
    task: bench_options.Tasks = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. Default 3; 5 for ppo.")] = None,
    steps: Annotated[int | None, typer.Option(help="Each run's budget. Default 1,000,000.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the card, the report and the logs. Default: finalphase-card.")
    ] = None,
    episodes: bench_options.Episodes = None,
    data: bench_options.Data = None,
    jobs: options.Jobs = None,
    scheduler: bench_options.Scheduler = None,
    as_json: options.Json = False,
    label: bench_options.Labels = None,
    baselines: bench_options.Baselines = None,
    dial: bench_options.Dials = None,
) -> None:
    """Run learners on the eleven tasks or a dial, beside the published baselines. Only what is missing is run."""
    from finalphase.benchmark.front_door import CARD_FOLDER, check_names, run_with_progress
    from finalphase.benchmark.reporting.card import Card

    out = out or Path(CARD_FOLDER)
    runs = plan_scorecard(
        split_commas(learners),
        split_commas(task),
        seed_count(seeds),
        steps=steps,
        episodes=episodes,
        data=data or (),
        options=keywords_in(assignments or []),
        quick=quick,
        practice=practice,
        dials=split_commas(dial),
    )
    labels = labels_in(label)
    shown = baselines_in(baselines)
    check_names(runs, labels, shown)
    outcome = run_with_progress(runs, out, jobs, scheduler)
    results = with_labels(outcome.results, labels)
    write_and_tell(results, out, shown)
    if as_json:
        print_json(Card(results, baselines=shown).rows())
    else:
        print_results(results, shown)
    if outcome.failures:
        raise typer.Exit(1)


def keywords_in(assignments: list[str]) -> dict[str, object]:
    """The values of --set. Each is a Python or JSON literal, such as 3e-4, true or [64, 64], or else text."""
    keywords: dict[str, object] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise ValueError(f"--set takes name=value, as in --set rate=3e-4, not {assignment!r}")
        if name in keywords:
            raise ValueError(f"--set gives {name} twice")
        keywords[name] = _value_of(name, text)
    return keywords


def _value_of(name: str, text: str) -> object:
    for read in (ast.literal_eval, json.loads):
        with suppress(ValueError, SyntaxError, TypeError):
            return read(text)
    # A mistyped list or a second keyword must not reach the learner as text.
    if text[0] in "[({'\"" or re.search(r",\s*\w+=", text):
        raise ValueError(
            f"--set cannot read {text!r} as the value of {name}. Give each keyword a --set of its own, and put text "
            "in quotes, as in --set \"layers=['relu','tanh']\""
        )
    return text
