"""The pages on the variants list the named problems as they are."""

import re

import pytest
from helpers import ROOT

from finalphase import KitProblem, Problem
from finalphase.envs import BATCH_SUITE, EXTENDED_SUITE, KIT_SUITE, SUITE, UNCERTAIN_SUITE


@pytest.mark.parametrize(
    ("page", "problem_type", "suite"),
    [
        ("variants.md", Problem, {**EXTENDED_SUITE, **BATCH_SUITE, **UNCERTAIN_SUITE}),
        ("variants/kits.md", KitProblem, dict(KIT_SUITE)),
        ("reference/benchmark.md", Problem, dict(SUITE)),
    ],
)
def test_the_named_problems(page, problem_type, suite):
    rows = re.findall(r"\| ([a-z-]+) \| (?:`(\w+=.*)`|none) \|$", (ROOT / "docs" / page).read_text(), re.M)
    assert {name: problem_type(**eval(f"dict({changes})")) for name, changes in rows} == suite
