"""Reading what a user's function returned: the agent, and where to score it."""

import inspect
from typing import Any, NamedTuple

from finalphase.agents.make_env import dials_among
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.running.closed_envs import reopened
from finalphase.benchmark.running.metering import StepMeter, mode_names
from finalphase.envs import Policy, Problem, ProblemRange
from finalphase.envs.core.base_policy import BasePolicy, modes_of
from finalphase.envs.models import vector_env_for
from finalphase.envs.part.observations import COUNT_COLUMNS
from finalphase.scoring.playing import is_agent, needs_no_env, problem_of

_SCORING_COPIES = 256


class Placed(NamedTuple):
    """An agent, with the environment that it acts in or, if it needs none, the problem."""

    agent: Any
    where: Any


def placed(returned: Any, run: Run, meter: StepMeter) -> Placed:
    """Check an agent, or a pair (agent, env), against its run."""
    agent, where = returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)
    if not is_agent(agent):
        raise ValueError(
            f"{run.agent} must return an agent that score takes, or (agent, env), not {type(agent).__name__}"
        )
    if "observation" in meter.fixed and needs_no_env(agent):
        _refuse_hidden_inputs(agent, run, meter.fixed["observation"])

    if where is None:
        where = _home_of(agent, run, meter)
    elif _is_jax_env(where):
        where = vector_env_for(where.modes.problem, _SCORING_COPIES, **mode_names(where.modes))
    elif isinstance(where, Problem) and dials_among(meter.fixed) and not needs_no_env(agent):
        where = vector_env_for(where, _SCORING_COPIES, **dials_among(meter.fixed))  # a score would make one without
    where = _reopened_for(agent, where, meter)

    if problem_of(where) != run.problem:
        raise ValueError(f"{run.agent} returned an environment for another problem than {run.problem_name}")
    if hasattr(where, "unwrapped"):
        modes = mode_names(modes_of(where))
        meter.require_fixed({"observation": modes["observation"], **dials_among(modes)})
    return Placed(agent, where)


def _home_of(agent: Any, run: Run, meter: StepMeter) -> Any:
    """Where to score an agent that came without an environment."""
    if needs_no_env(agent):
        return run.problem
    own_env = agent.get_env() if hasattr(agent, "get_env") else None
    if own_env is not None:
        return own_env
    used = meter.modes_used() or [meter.fixed]
    if len(used) > 1:
        raise ValueError(
            f"{run.agent} took steps in several modes, so it is unclear how to read its agent: return (agent, env)"
        )
    return vector_env_for(run.problem, _SCORING_COPIES, **(used[0] | dials_among(meter.fixed)))


def _is_jax_env(env: object) -> bool:
    """Found out without importing JAX. A JAX environment is scored on the usual one with the same modes."""
    return any(kind.__module__.startswith("finalphase.envs.jax") for kind in type(env).__mro__)


def _reopened_for(agent: Any, env: Any, meter: StepMeter) -> Any:
    playable = reopened(env, meter.folder)
    if playable is not env and getattr(agent, "env", None) is env:  # a Stable-Baselines3 model holds its own
        agent.env = playable
    return playable


def _refuse_hidden_inputs(agent: Any, run: Run, observation: str) -> None:
    """A score hands a rule whatever it asks for, but a learner's agent may have only what its observation shows."""
    if hasattr(agent, "for_problem") and not isinstance(agent, BasePolicy):
        raise ValueError(
            f"{run.agent} returned an agent with .for_problem, which would be handed the whole problem. "
            "A learner's agent may read its observation alone"
        )
    if isinstance(agent, BasePolicy) and not isinstance(run.problem, ProblemRange):
        agent = agent.for_problem(run.problem)
    if observation not in COUNT_COLUMNS and _asks_for_the_count(agent):
        raise ValueError(
            f"{run.agent} returned an agent that asks for the demands so far, which the {observation} observation "
            "hides. An agent that needs them must remember them itself"
        )


def _asks_for_the_count(agent: Any) -> bool:
    if isinstance(agent, Policy) and type(agent).order is Policy.order:
        return agent.reads_count
    if not hasattr(agent, "order"):
        return False
    return getattr(agent, "reads_count", False) or "demands" in inspect.signature(agent.order).parameters
