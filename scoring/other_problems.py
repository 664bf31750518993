"""What a score says of an agent that plays another problem than its own."""

from contextlib import suppress

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.fields import Fields
from finalphase.scoring.playing.interfaces import Agent, has_method, home_of, problem_of


def own_problem(agent: Agent) -> Fields | None:
    """The problem or the range that an agent was made for, if the agent says so."""
    owner = getattr(agent, "__self__", agent)  # of a bound method
    if has_method(owner, "for_problem") and not isinstance(owner, BasePolicy):  # it is told each problem
        return None
    with suppress(ValueError):  # it has none, or none of ours
        return problem_of(home_of(owner))
    return None


def other_problem_note(own: Fields | None, problem: Fields) -> str | None:
    """How a problem differs from the single one that the agent was made for."""
    if own is None or isinstance(own, ProblemRange) or own == problem:
        return None
    changes = [
        f"{name} is {getattr(problem, name)} in place of {getattr(own, name, None)}"
        for name in problem.field_names()
        if getattr(problem, name) != getattr(own, name, None)
    ]
    return f"this is not the problem that the agent was made for: {', '.join(changes)}"


def outside_range_note(own: Fields | None, problem: Fields) -> str | None:
    """How a problem lies outside the range that the agent was made for."""
    if not (isinstance(own, ProblemRange) and isinstance(problem, Problem)):
        return None
    reasons = own.outside(problem) if problem.is_paper_model else ["a range holds only the paper's model"]
    return f"this problem is outside the agent's range: {'; '.join(reasons)}" if reasons else None
