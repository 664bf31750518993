"""Options that the commands scorecard, bench, report and compare share."""

import re
from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.experiments.dials import DIALS
from finalphase.benchmark.experiments.scorecard import TASKS, seed_list
from finalphase.benchmark.experiments.tracks import MODEL_FREE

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

# The learner's name may hold options, with their own equals signs, in brackets.
_LABEL = re.compile(r"([^=(]+(?:\(.*?\))?)\s*=(.+)", re.S)


def split_commas(values: list[str] | None) -> list[str]:
    """The words of a list option, which may be repeated or hold commas."""
    return [word.strip() for value in values or () for word in value.split(",")]


def labels_in(assignments: list[str] | None) -> dict[str, str] | None:
    """The values of --label, by learner."""
    labels: dict[str, str] = {}
    for assignment in assignments or ():
        parts = _LABEL.fullmatch(assignment)
        if parts is None:
            raise ValueError(f"--label takes learner=text, as in --label mine:learn=Ours, not {assignment!r}")
        learner = parts[1].strip()
        if learner in labels:
            raise ValueError(f"--label names {learner} twice")
        labels[learner] = parts[2]
    return labels or None


def baselines_in(values: list[str] | None) -> list[str] | None:
    """The value of --baselines, as a card takes it."""
    return [name for name in split_commas(values) if name != "none"] if values else None


def seeds_in(count: int | None, chosen: list[str] | None) -> list[int] | None:
    """The seeds that --seeds or --seed asks for."""
    if not chosen:
        return None if count is None else seed_list(count)
    if count is not None:
        raise ValueError("--seeds counts the seeds and --seed names them: give only one of the two")
    words = split_commas(chosen)
    if not all(word.isdecimal() for word in words):
        raise ValueError(f"--seed takes whole numbers from 0 on, as in --seed 0,1, not {','.join(words)!r}")
    return seed_list(map(int, words))


def default_out(track: str) -> Path:
    """The folder of a track's results, if --out is not given."""
    return Path("finalphase-bench", MODEL_FREE) if track == MODEL_FREE else Path("finalphase-bench")
