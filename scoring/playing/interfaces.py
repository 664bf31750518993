"""The interfaces that an agent may have, and what to tell the user of an agent that fits none."""

import inspect
from enum import Enum, auto
from functools import partial
from typing import Any, TypeAlias

from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.fields import Fields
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
