"""The command speed."""

from dataclasses import asdict
from typing import Annotated

import typer

from finalphase.benchmark.speed.measurements import GROUPS, left_out, measure_speed
from finalphase.benchmark.speed.timing import Measurement
from finalphase.cli.bench_options import split_commas
from finalphase.cli.options import Json
from finalphase.cli.output import note, print_json, print_table, progress_bar

_VERDICTS = {True: "met", False: "MISSED", None: ""}


def speed(
    full: Annotated[bool, typer.Option("--full", help="Add the groups that take minutes, and 100,000 parts.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(help=f"The groups to measure: {', '.join(GROUPS)}."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure speed and memory against peers in the same run."""
    if not only:
        for sentence in left_out(full):
            note(f"note: {sentence}")
    with progress_bar("measuring") as advance:
        measurements = measure_speed(full, advance, split_commas(only))
    if as_json:
        print_json([{**asdict(row), "ratio": row.ratio} for row in measurements])
    else:
        print_table(["measure", "value", "peer", "ratio", "target", ""], map(_line, measurements))


def _line(row: Measurement) -> list[str | None]:
    peer = None if row.peer is None else f"{row.peer}: {row.peer_value:,.4g}"
    ratio = None if row.ratio is None else f"{row.ratio:.3g}"
    return [row.name, f"{row.value:,.4g} {row.unit}", peer, ratio, row.target, _VERDICTS[row.met]]
