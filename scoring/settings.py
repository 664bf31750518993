"""Where an agent plays a problem, in which units, and how that problem differs from the agent's own."""

from contextlib import suppress
from typing import NamedTuple

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem
from finalphase.envs.ranges.problem import problem_with, quantities_of
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.playing.interfaces import Agent, has_method, home_of, needs_no_env, owner_of, problem_of


class Setting(NamedTuple):
    """One problem, as an agent meets it.

    Attributes:
        problem: the one that the agent is told, in its own units.
        where: the environment that the agent acts in, or the problem itself.
        pinned: if that is a range's environment, the problem in the units of the range.
        truth: the problem that is really played, if it is another, in the units that it is played in.
    """

    problem: Fields
    where: AnyEnv | Fields
    pinned: Problem | None = None
    truth: SingleProblem | None = None

    def with_truth(self, truth: SingleProblem) -> "Setting":
        """This setting, where the agent is told the same but plays another problem."""
        if self.pinned and isinstance(self.problem, Problem) and isinstance(truth, Problem):
            truth = _in_units(truth, money=self.problem.initial_price, time=self.problem.horizon)
        return self._replace(truth=truth)


def setting_for(agent: Agent, problem: AnyEnv | Fields | None, env: AnyEnv | None) -> Setting:
    """From those arguments of `score`."""
    if problem is None and env is None:
        problem = home_of(agent)
    if problem is None or env is None:
        where = env if problem is None else problem
        return Setting(problem_of(where), where)
    if isinstance(env, Fields) or not isinstance(problem_of(env), ProblemRange):
        raise ValueError("give a problem or an environment, not both, unless the environment is a range's")
    if needs_no_env(agent) and has_method(agent, "order"):  # a rule thinks in the problem's own units
        return Setting(problem_of(problem), problem)
    part = Problem.expect(problem, "a range of problems")
    return Setting(part, env, problem_with(quantities_of(part)).replace(initial_stock=part.initial_stock))


def _in_units(problem: Problem, money: float, time: float) -> Problem:
    """The same problem, where these amounts of money and of time count as 1."""
    prices = ("initial_price", "late_price", "disposal_cost", "setup_cost", "initial_setup_cost")
    profile = [(start / time, rate * time) for start, rate in problem.profile]
    return problem.replace(
        **{name: getattr(problem, name) / money for name in prices},
        demand_rate=profile if len(profile) > 1 else problem.mean_rate * time,
        horizon=problem.horizon / time,
        lead_time=problem.lead_time / time,
        review_interval=problem.review_interval and problem.review_interval / time,
        discount_rate=problem.discount_rate * time,
        holding_cost=problem.holding_cost * time / money,
        backorder_cost=problem.backorder_cost * time / money,
    )


def own_problem(agent: Agent) -> Fields | None:
    """The problem or the range that an agent was made for, if the agent says so."""
    owner = owner_of(agent)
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
