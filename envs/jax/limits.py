"""What the JAX environment takes, and its refusal of all else."""

from typing import Any

from finalphase.envs import Problem
from finalphase.envs.core.fields import Fields
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.problem import PROFILE

SUPPORTED = frozenset({"setup_cost", "initial_setup_cost", "demand_rate_cv", "demand_size"})
MAX_TABLE_ENTRIES = 10_000_000  # a table becomes part of the compiled program
_FULL_NAMES = {PROFILE: "a demand profile (a demand_rate that changes with time)"}


class UnsupportedError(NotImplementedError, ValueError):
    """A problem or mode that only the Gymnasium environment takes. The scorecard shows it as "cannot take"."""

    def __init__(self, what: str) -> None:
        super().__init__(what)
        self.what = what

    def __str__(self) -> str:
        return f"the JAX environment does not support {self.what}: use the Gymnasium environment"


def supported_modes(problem: object, **chosen: Any) -> Modes:
    """The problem with its modes, if the JAX environment takes them."""
    if isinstance(problem, Fields) and not isinstance(problem, Problem):
        raise UnsupportedError(f"a {type(problem).__name__}")
    part = Problem.expect(problem, "the JAX environment")
    unsupported = [_FULL_NAMES.get(name, name) for name in sorted(part.extensions - SUPPORTED)]
    if not isinstance(part.demand_size, float):
        unsupported.append("a demand_size that lists its sizes")
    if unsupported:
        raise UnsupportedError(" or ".join(unsupported))
    modes = Modes(part, **chosen)
    if modes.action != "level":
        raise UnsupportedError(f'action="{modes.action}", only action="level"')
    return modes


def require_at_most(limit: int, size: int, what: str) -> None:
    """Refuse a problem that needs too large an array."""
    if size > limit:
        raise UnsupportedError(f"a problem this large ({what} would have {size:,} entries; the limit is {limit:,})")
