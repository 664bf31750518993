"""The problems that the dynamic program takes. Others are refused before any work is done."""

from finalphase.baselines.dynamic.grid import (
    FINE_STEPS,
    STEPS_PER_DEMAND,
    STEPS_WITH_COUNTS,
    most_customers,
    most_parts,
)
from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.part.problem import PROFILE

SUPPORTED = frozenset(
    {PROFILE, "setup_cost", "initial_setup_cost", "discount_rate", "review_interval", "demand_rate_cv", "demand_size"}
)
MAX_DEMAND = 10_000
MAX_COUNTS = 3_000
MAX_STATES = 2_000_000  # with batches: counts × positions
MAX_WORK = 3 * 10**9  # with batches: states × steps
_SIZES_PER_PASS = 8  # so many listed sizes cost as much as the rest of a step


def require_solvable(problem: Problem) -> None:
    """Raise a ValueError that says why the dynamic program cannot take this problem, if it cannot."""
    Problem.expect(problem, "the dynamic program")
    problem.require_fixed_lead_time("the dynamic program", "solve gives the best known policy")
    problem.require_only(SUPPORTED, "the dynamic program")
    reason = too_large(problem)
    if reason:
        raise ValueError(reason)


def too_large(problem: Problem) -> str | None:
    """Why the problem is past the dynamic program's limits, if it is."""
    if problem.total_demand > MAX_DEMAND:
        return f"expected demand is {problem.total_demand:,.0f}, past the dynamic program's limit of {MAX_DEMAND:,}"
    counts = _most_counts(problem)
    if counts > MAX_COUNTS:
        return (
            f"with demand_rate_cv {problem.demand_rate_cv:g}, an expected demand of {problem.total_demand:,.4g} may "
            f"turn out as high as {counts:,}, past the dynamic program's limit of {MAX_COUNTS:,}"
        )
    if not problem.has_batches:
        return None
    sizes = [("states", _most_states(problem), MAX_STATES), ("states × steps", work_of(problem), MAX_WORK)]
    for what, size, limit in sizes:
        if size > limit:
            return (
                f"with this demand_size there are {size:,.0f} {what}, past the dynamic program's limit of {limit:,}: "
                "count parts in packs, or shorten the horizon"
            )
    return None


def work_of(problem: Problem) -> float:
    """States × steps, to which the dynamic program's time is about proportional."""
    counts = _most_counts(problem)
    if counts > 1:
        steps = float(max(STEPS_WITH_COUNTS, counts))
    else:
        steps = max(FINE_STEPS, STEPS_PER_DEMAND * problem.total_demand)
    passes = 1 + len(problem.sizes.bases) / _SIZES_PER_PASS
    return (steps + problem.review_count) * _most_states(problem) * passes


def _most_counts(problem: Problem) -> int:
    return int(most_customers(problem, problem.total_demand)) if problem.demand_rate_cv else 1


def _most_states(problem: Problem) -> int:
    positions = int(most_parts(DemandLaw(problem), problem.total_demand))
    if problem.setup_cost:  # the negative positions are needed too
        positions *= 2
    return _most_counts(problem) * positions
