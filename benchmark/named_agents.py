"""Reading the agents that a user lists for one problem: names, files, agents, and pairs (agent, env)."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from finalphase import agents
from finalphase.baselines import BASELINES_OF
from finalphase.envs import ALL_PROBLEMS, ProblemRange
from finalphase.envs.core.fields import Fields
from finalphase.envs.models import SingleProblem, model_of
from finalphase.scoring.layers import AnyEnv
from finalphase.scoring.playing.interfaces import Agent, Setting, needs_no_env, problem_of, setting_for, whole_agent
from finalphase.support.checks import suggestion

NamedAgents = Mapping[str, Any] | Sequence[str | os.PathLike[str]]


def by_name(given: NamedAgents) -> dict[str, Any]:
    """The agents under their labels. A list holds names, which are their own labels."""
    if isinstance(given, Mapping):
        return {str(label): agent for label, agent in given.items()}
    names: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise ValueError('give each agent a label, as in {"mine": agent}. Only names and files may stand in a list')
    return {os.fspath(name): name for name in names}


def agent_named(name: str | os.PathLike[str], problem: SingleProblem) -> Agent:
    """A simple rule that is made for this problem, a shipped agent, or the agent in a file."""
    rules = BASELINES_OF[model_of(problem)]
    name = os.fspath(name)
    if name in rules:
        return rules[name](problem)
    shipped = [*ALL_PROBLEMS, "generalist"]
    if not (name in shipped or os.path.isfile(name)):
        raise FileNotFoundError(
            f"{name} is neither an agent file, a shipped agent nor one of the rules {', '.join(rules)}"
            + suggestion(name, [*rules, *shipped])
        )
    return agents.load(name)


def agent_and_setting(given: Any, problem: SingleProblem, env: AnyEnv | None = None) -> tuple[Agent, Setting]:
    """An agent, and where it acts: in what it is paired with, or its own environment, or ``env``, or the problem."""
    agent, where = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if isinstance(agent, str | os.PathLike):
        agent = agent_named(agent, where if isinstance(where, SingleProblem) else problem)
    agent = whole_agent(agent)
    if where is None and not needs_no_env(agent):
        own_env = agent.get_env() if hasattr(agent, "get_env") else None
        where = env if own_env is None else own_env
    if where is None:
        where = problem

    told = problem_of(where)
    if isinstance(told, ProblemRange) and not isinstance(where, Fields):
        return agent, setting_for(agent, problem, where)
    _check_same_episodes(told, problem)
    return agent, setting_for(agent, where, None)


def _check_same_episodes(told: Fields, problem: SingleProblem) -> None:
    """An environment may be of another problem, if its episodes begin and end alike."""
    if type(told) is not type(problem):
        raise ValueError(f"the agent acts on a {type(told).__name__}, but this is a {type(problem).__name__}")
    for name in ("horizon", "initial_stock", "kits", "max_on_order"):
        if getattr(told, name, None) != getattr(problem, name, None):
            raise ValueError(
                f"the agent's environment has {name} = {getattr(told, name):g}, but this problem has "
                f"{getattr(problem, name):g}: give the problem that the agent was made for"
            )
