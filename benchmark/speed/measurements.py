"""The groups of measurements that `finalphase speed` takes. A new group is a function and a line in `GROUPS`."""

import importlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from finalphase.support.files import to_json, write_text

Row = dict[str, Any]  # a `Measurement`, with its ratio and its group

# For each group, the module of this folder and the function in it that yields its measurements.
GROUPS = {
    "environments": ("environments", "steps"),
    "first-step": ("environments", "first_step"),
    "branching": ("branching", "branching"),
    "jax": ("jax_speed", "jax_environment"),
    "jax-training": ("jax_speed", "jax_training"),
    "quick-card": ("quick_card", "quick_card"),
    "full-run": ("quick_card", "full_run"),
    "scoring": ("scoring", "scores"),
    "watching": ("scoring", "watching"),
    "policy-values": ("scoring", "policy_values"),
    "closed-form": ("solvers", "closed_form"),
    "uncertain": ("solvers", "uncertain_rates"),
    "kits": ("solvers", "kits"),
    "tables": ("solvers", "tables"),
    "histories": ("solvers", "histories"),
}
SLOW_GROUPS = ("jax-training", "quick-card", "full-run", "histories")  # they take minutes


def measure_group(name: str) -> list[Row]:
    """Take a group's measurements. It raises ModuleNotFoundError if they need an extra that is not installed."""
    module, function = GROUPS[name]
    measure = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return [{**asdict(measurement), "ratio": measurement.ratio, "group": name} for measurement in measure()]


def stored_rows(file: Path) -> list[Row]:
    """The measurements in a file, if there is one. Any other content is refused, so that it is not replaced."""
    try:
        rows = json.loads(file.read_text()) if file.exists() else []
    except ValueError:
        rows = None
    if not isinstance(rows, list) or not all(isinstance(row, dict) and {"group", "peer"} <= set(row) for row in rows):
        raise FileExistsError(f"{file} does not hold measurements of speed, so it is not replaced: choose another name")
    return rows


def update_file(file: Path, rows: list[Row]) -> None:
    """Replace the stored measurements of these rows' groups, and keep the others."""
    renewed = {row["group"] for row in rows}
    kept = [row for row in stored_rows(file) if row["group"] not in renewed]
    write_text(file, to_json(sorted(kept + rows, key=lambda row: row["group"]), indent=2) + "\n")
