"""Reference figures and helpers that several test files share."""

import io
import json
import math
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

from finalphase.cli import main
from finalphase.envs import Problem

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference_values.json").read_text())
CLOSED_FORM, EXTENDED, UNCERTAIN, KITS, BATCHES = (
    REFERENCE[group] for group in ("closed_form", "extended", "uncertain", "kits", "batches")
)
COMMAND = [sys.executable, "-P", "-m", "finalphase"]

EDGE_CASES = {
    "basic": Problem(),
    "no-lead-time": Problem(lead_time=0, horizon=3),
    "ends-before-delivery": Problem(lead_time=2, horizon=1.5, initial_stock=4, disposal_cost=1),
    "stock": Problem(initial_stock=9, horizon=4, disposal_cost=3),
    "recycling": Problem(disposal_cost=-1.5, horizon=4),
    "cents-and-days": Problem(
        demand_rate=4 / 365,
        lead_time=0.25 * 365,
        horizon=3650,
        initial_price=100,
        late_price=200,
        holding_cost=20 / 365,
        backorder_cost=2000 / 365,
    ),
    "pause-in-demand": Problem(demand_rate=[(0, 0), (1, 9), (2, 0), (3, 3)], horizon=4, review_interval=0.3),
    "review-at-last-moment": Problem(horizon=1, lead_time=0.3, review_interval=0.1, disposal_cost=2),
    "everything": Problem(**EXTENDED["combined"]["changes"], initial_setup_cost=4),
    "geometric-batches": Problem(demand_size=3, demand_rate=2, horizon=3, initial_stock=2, disposal_cost=0.5),
    "listed-batches-and-everything": Problem(
        **{**EXTENDED["combined"]["changes"], "demand_rate": [(0, 2), (1, 0.5)]},
        demand_size=[(2, 0.8), (7, 0.2)],
        horizon=3,
    ),
}

paper_problems = st.builds(
    Problem,
    demand_rate=st.floats(0.1, 15),
    lead_time=st.one_of(st.just(0), st.floats(0.01, 1.5)),
    horizon=st.floats(0.1, 6),
    late_price=st.floats(1, 6),
    holding_cost=st.floats(0.02, 2),
    backorder_cost=st.floats(0.3, 200),
    disposal_cost=st.sampled_from([0, -0.95, -0.3, 0.5, 4]),
    initial_stock=st.sampled_from([0, 0, 3, 200]),
)


class Rule:
    """A user's policy, made from a function."""

    def __init__(self, function):
        self.order = function


def keep(level, first_level=None, until=0.25):
    """Order up to ``level`` while more than ``until`` remains."""

    def order(remaining, position, initial):
        later = np.where(remaining > until, level, -math.inf)
        target = later if first_level is None else np.where(initial, first_level, later)
        return np.maximum(target - position, 0)

    return Rule(order)


def finalphase(*arguments, cwd=None, code=0):
    """Run the command in this process, which saves its start-up, and check its exit code. A crash fails the test."""
    out, errors = io.StringIO(), io.StringIO()
    with (
        chdir(cwd or "."),
        redirect_stdout(out),
        redirect_stderr(errors),
        mock.patch.object(sys, "argv", ["finalphase", *map(str, arguments)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert (ended.value.code or 0) == code, errors.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=errors.getvalue())


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def mean_and_stderr(samples):
    return np.mean(samples), np.std(samples, ddof=1) / math.sqrt(len(samples))
