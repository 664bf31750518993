"""The command scorecard: from learners to their card."""

import ast
import atexit
import gc
import json
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import finalphase
from finalphase.benchmark.experiments.tracks import AGENTS, MODEL_FREE
from finalphase.benchmark.running.store import CARD_FOLDER
from finalphase.cli import bench_options, options
from finalphase.cli.bench_options import baselines_in, labels_in, seeds_in, split_commas
from finalphase.cli.output import print_json
from finalphase.cli.report_command import print_card, print_last_line

_LEARNER_HELP = f"module:callable, found from the current folder; or one of {', '.join(AGENTS[MODEL_FREE])}."
_EXAMPLES = {"--set": "rate=3e-4", "--sweep": "rate=1e-3,3e-3"}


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
    task: bench_options.Tasks = None,
    seeds: Annotated[int | None, typer.Option(help="Run seeds 0 to N - 1. Default 4.")] = None,
    seed: bench_options.Seed = None,
    steps: Annotated[int | None, typer.Option(help="Each run's budget. Default 1,000,000.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the card, the report and the runs.")] = Path(CARD_FOLDER),
    resume: bench_options.Resume = False,
    debug: bench_options.Debug = False,
    episodes: bench_options.Episodes = None,
    data: bench_options.Data = None,
    jobs: options.Jobs = None,
    scheduler: bench_options.Scheduler = None,
    as_json: options.Json = False,
    label: bench_options.Labels = None,
    baselines: bench_options.Baselines = None,
    dial: bench_options.Dials = None,
) -> None:
    """Run learners on the eleven tasks or a dial, beside the published baselines."""
    warnings.filterwarnings("ignore", module=__name__)  # those of the card come in one line, below
    if not debug:  # then nothing of the user's is in this process, and its exit need not search all objects for cycles
        atexit.register(gc.freeze)
    card = finalphase.scorecard(
        split_commas(learners),
        tasks=split_commas(task),
        dials=split_commas(dial),
        seeds=seeds_in(seeds, seed),
        steps=steps,
        options=keywords_in(assignments or []),
        sweep=sweeps_in(sweep or []),
        quick=quick,
        practice=practice,
        out=out,
        resume=resume,
        debug=debug,
        episodes=episodes,
        data=data or (),
        jobs=jobs,
        scheduler=scheduler,
        labels=labels_in(label),
        baselines=baselines_in(baselines),
    )
    if as_json:
        print_json(card.rows())
    else:
        print_card(card)
    print_last_line(card.warnings, out)
    own_learners = set(card.learners) - set(card.published)
    if any(card.cell(task, learner).failed for task in card.tasks for learner in own_learners):
        raise typer.Exit(1)


def keywords_in(assignments: list[str]) -> dict[str, object]:
    """The values of --set. Each is a Python or JSON literal, such as 3e-4, true or [64, 64], or else text."""
    return {name: _value_of("--set", name, text) for name, text in _texts_in("--set", assignments).items()}


def sweeps_in(assignments: list[str]) -> dict[str, list[object]]:
    """The values of --sweep. Each is read as one of --set is."""
    texts = _texts_in("--sweep", assignments)
    return {name: [_value_of("--sweep", name, item) for item in _items_of(text)] for name, text in texts.items()}


def _texts_in(flag: str, assignments: list[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise ValueError(f"{flag} takes name=value, as in {flag} {_EXAMPLES[flag]}, not {assignment!r}")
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
