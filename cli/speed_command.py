"""The command speed."""

from pathlib import Path
from typing import Annotated

import typer

from finalphase.benchmark.speed.measurements import GROUPS, SLOW_GROUPS, Row, measure_group, stored_rows, update_file
from finalphase.cli.options import Json
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.checks import one_of
from finalphase.support.files import check_writable

_VERDICTS = {True: "met", False: "MISSED", None: ""}


def speed(
    full: Annotated[bool, typer.Option("--full", help="Add the groups that take minutes.")] = False,
    only: Annotated[list[str] | None, typer.Option(help=f"The groups to measure: {', '.join(GROUPS)}.")] = None,
    update: Annotated[Path | None, typer.Option(help="A JSON file in which to renew the measured groups.")] = None,
    as_json: Json = False,
) -> None:
    """Measure speed against peers in the same run."""
    named = [one_of("--only", name.strip(), GROUPS) for names in only or () for name in names.split(",")]
    groups = named or [name for name in GROUPS if full or name not in SLOW_GROUPS]
    if update is not None:
        check_writable(update)
        stored_rows(update)
    rows = []
    with progress_bar("measuring") as advance:
        for done, group in enumerate(dict.fromkeys(groups), 1):
            try:
                rows += measure_group(group)
            except ModuleNotFoundError as error:
                if named:
                    raise
                note(f"note: the group {group} is skipped: {error}")
            if update is not None:
                update_file(update, rows)
            advance(done, len(set(groups)))
    if as_json:
        print_json(rows)
    else:
        print_table(["measure", "value", "peer", "ratio", "target", ""], map(_line, rows))


def _line(row: Row) -> list[str | None]:
    peer = None if row["peer"] is None else f"{row['peer']}: {row['peer_value']:,.4g}"
    ratio = None if row["ratio"] is None else f"{row['ratio']:.3g}"
    return [row["name"], f"{row['value']:,.4g} {row['unit']}", peer, ratio, row["target"], _VERDICTS[row["met"]]]
