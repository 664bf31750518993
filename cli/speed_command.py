"""The command speed, and the file in which it keeps its measurements."""

import json
import pkgutil
from pathlib import Path
from typing import Annotated, Any

import typer

from finalphase.benchmark.speed import GROUPS, SLOW_GROUPS
from finalphase.cli.options import Json, split_commas
from finalphase.cli.output import note, print_json, print_table, progress_bar
from finalphase.support.checks import one_of
from finalphase.support.files import check_writable, to_json, write_text

Row = dict[str, Any]  # a measurement, with its group

_VERDICTS = {True: "met", False: "MISSED", None: ""}


def speed(
    full: Annotated[bool, typer.Option("--full", help="Add the groups that take minutes.")] = False,
    only: Annotated[list[str] | None, typer.Option(help=f"The groups to measure: {', '.join(GROUPS)}.")] = None,
    update: Annotated[Path | None, typer.Option(help="A JSON file in which to renew the measured groups.")] = None,
    as_json: Json = False,
) -> None:
    """Measure speed against peers in the same run."""
    named = [one_of("--only", name, GROUPS) for name in dict.fromkeys(split_commas(only))]
    groups = named or [name for name in GROUPS if full or name not in SLOW_GROUPS]
    if update is not None:
        check_writable(update)
        _stored_rows(update)
    rows = []
    with progress_bar("measuring") as advance:
        for done, group in enumerate(groups, 1):
            try:
                measure = pkgutil.resolve_name(f"finalphase.benchmark.speed.{GROUPS[group]}")
                rows += [{**measurement.to_dict(), "group": group} for measurement in measure()]
            except ModuleNotFoundError as error:  # it needs an extra
                if named:
                    raise
                note(f"note: the group {group} is skipped: {error}")
            if update is not None:
                _update_file(update, rows)
            advance(done, len(groups))
    if as_json:
        print_json(rows)
    else:
        print_table(["measure", "value", "peer", "ratio", "target", ""], map(_line, rows))


def _line(row: Row) -> list[str | None]:
    peer = None if row["peer"] is None else f"{row['peer']}: {row['peer_value']:,.4g}"
    ratio = None if row["ratio"] is None else f"{row['ratio']:.3g}"
    return [row["name"], f"{row['value']:,.4g} {row['unit']}", peer, ratio, row["target"], _VERDICTS[row["met"]]]


def _stored_rows(file: Path) -> list[Row]:
    """The measurements in a file, if there is one. Any other content is refused, so that it is not replaced."""
    try:
        rows = json.loads(file.read_text()) if file.exists() else []
    except ValueError:
        rows = None
    if not isinstance(rows, list) or not all(isinstance(row, dict) and {"group", "peer"} <= set(row) for row in rows):
        raise FileExistsError(f"{file} does not hold measurements of speed, so it is not replaced: choose another name")
    return rows


def _update_file(file: Path, rows: list[Row]) -> None:
    """Replace the stored measurements of these rows' groups, and keep the others."""
    renewed = {row["group"] for row in rows}
    kept = [row for row in _stored_rows(file) if row["group"] not in renewed]
    write_text(file, to_json(sorted(kept + rows, key=lambda row: row["group"]), indent=2) + "\n")
