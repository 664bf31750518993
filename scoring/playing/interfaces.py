"""The interfaces that an agent may have, and the setting that it plays in: where, and in which units."""

import inspect
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from finalphase.envs import Problem, ProblemRange
from finalphase.envs.core.base_policy import BasePolicy, modes_of
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem
from finalphase.envs.ranges.problem import problem_with, quantities_of
from finalphase.scoring.layers import AnyEnv

# An agent needs no base class: it is known by its methods.
Agent: TypeAlias = Any

USE_WATCH = "play it in your own loop under finalphase.watch(env)"
CURES = (
    "Give it a .reset() that clears its memory, Stable-Baselines3's .predict(observation, state, episode_start), "
    f"or a .play(env) that plays one episode; or {USE_WATCH}"
)


class Interface(Enum):
    """How an agent is asked to act."""

    PLAY = auto()  # play(env) plays one episode
    POLICY = auto()  # for_problem(problem) gives a policy, as all of ours do
    RULE = auto()  # order(remaining, position, initial) gives parts
    PREDICT = auto()  # predict(observation, state, episode_start, deterministic) gives an action and a state
    FUNCTION = auto()  # agent(observation) gives an action


class CarriesStateError(ValueError):
    """An agent keeps state in a way that a score cannot follow."""

    def __init__(self, how: str) -> None:
        super().__init__(f"this agent seems to carry state that a score cannot follow: {how}. {CURES}")


def interface_of(agent: Agent, in_env: bool) -> Interface | None:
    """The first interface that the agent has. In an environment, those that take observations go before a rule."""
    if has_method(agent, "play", arguments=1):
        return Interface.PLAY
    if has_method(agent, "for_problem"):
        return Interface.POLICY
    if has_method(agent, "order") and not in_env:
        return Interface.RULE
    if has_method(agent, "predict"):
        return Interface.PREDICT
    if callable(agent):
        return Interface.FUNCTION
    if has_method(agent, "order"):
        return Interface.RULE
    return None


def is_agent(agent: object) -> bool:
    """Whether an object has one of the interfaces that a score takes."""
    return interface_of(agent, in_env=False) is not None


def needs_no_env(agent: object) -> bool:
    """Whether an agent thinks in a problem's own terms, and not in observations."""
    return interface_of(agent, in_env=False) in (Interface.POLICY, Interface.RULE)


def has_method(agent: object, name: str, arguments: int | None = None) -> bool:
    """Whether the agent has such a method and, if a number is given, whether that takes so many arguments."""
    method = getattr(agent, name, None)
    if not callable(method):
        return False
    if arguments is None:
        return True
    try:
        inspect.signature(method).bind(*range(arguments))
    except (TypeError, ValueError):
        return False
    return True


def whole_agent(agent: Agent) -> Agent:
    """The model, if the agent is its bound ``predict``: a model says more about its training than a method does."""
    if inspect.ismethod(agent) and agent == getattr(agent.__self__, "predict", None):
        return agent.__self__
    return agent


def owner_of(agent: Agent) -> Agent:
    """The object behind a bound method or a partial of one. It may say how the agent was trained."""
    function = agent.func if isinstance(agent, partial) else agent
    return function.__self__ if inspect.ismethod(function) else function


def home_of(agent: Agent) -> AnyEnv | Fields:
    """The agent's own environment or problem."""
    home = agent.get_env() if hasattr(agent, "get_env") else getattr(agent, "problem", None)
    if home is None:
        raise ValueError("give the problem or the environment to score this agent on")
    return home


def problem_of(where: AnyEnv | Fields) -> Fields:
    """A problem itself, or that of an environment."""
    if isinstance(where, Fields):
        return where
    problem: Fields = modes_of(where).problem
    return problem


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
