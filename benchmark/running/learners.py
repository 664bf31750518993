"""Calling the function that a run names, and reading what it returns or raises."""

import copy
import dis
import importlib.util
import inspect
import pkgutil
import traceback
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from finalphase import agents
from finalphase.agents.make_env import MakeEnv, dials_among
from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, LEARNERS, ONE_FILE_PPO, Baseline
from finalphase.benchmark.experiments.runs import Run
from finalphase.benchmark.experiments.user_code import Learn, definition_of, is_users
from finalphase.benchmark.running.metering import StepMeter, mode_names
from finalphase.envs import Policy, Problem, ProblemRange
from finalphase.envs.core.base_policy import BasePolicy, modes_of
from finalphase.envs.models import vector_env_for
from finalphase.envs.part.records import COUNT_COLUMNS
from finalphase.scoring.layers import has_subprocesses
from finalphase.scoring.playing.interfaces import is_agent, needs_no_env, problem_of
from finalphase.support.checks import one_of

_SCORING_COPIES = 256
_BASELINE_FIELDS = [field.name for field in fields(Baseline) if field.name != "options"]
_SET_BY_THE_RUN = ("policy", "env", "seed", "_init_setup_model")  # of an algorithm's arguments


class Trained(NamedTuple):
    """An agent, with the environment that it acts in or, if it needs none, the problem.

    ``is_bare`` says that it came without an environment, and so was given one that has no wrappers.
    """

    agent: Any
    where: Any
    is_bare: bool = False


def function_of(run: Run) -> Learn:
    """The function of a user's agent, or of a built-in learner."""
    if run.code is not None and run.code.function is not None:
        return run.code.function
    if run.agent in LEARNERS:
        return partial(agents.learn_model_free, _with_options(LEARNERS[run.agent], run.options))
    if run.code is None and importlib.util.find_spec("stable_baselines3") is None:
        agents.FinalPhaseVecEnv  # noqa: B018  # this says how to install it
    function: Learn = pkgutil.resolve_name(LEARNER_FUNCTIONS.get(run.agent) or run.agent.partition(" #")[0])
    return function


def _with_options(baseline: Baseline, options: Mapping[str, Any]) -> Baseline:
    """An option replaces a field of the `Baseline`, or else an argument of its algorithm's constructor."""
    changes = {}
    arguments = dict(baseline.options)
    for name, value in options.items():
        if name == "rate":  # as the stock learners call it
            changes["learning_rate"] = value
        elif name in _BASELINE_FIELDS:
            changes[name] = value
        else:
            arguments[name] = value
    return replace(baseline, options=arguments, **changes)


def call_builder(build: Learn, run: Run, run_folder: Path) -> Any:
    """Call a function of the model-aware track, ``build(problem)`` or ``build(problem, seed)``."""
    keywords = _named_by(build, seed=run.seed, run_folder=run_folder)
    required = [
        name
        for name, parameter in inspect.signature(build).parameters.items()
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD and name not in keywords
    ]
    arguments = [run.problem, run.seed] if len(required) > 1 and "seed" not in keywords else [run.problem]
    return build(*arguments, **keywords)


def call_learner(learn: Learn, run: Run, make_env: MakeEnv, checkpoint: Callable[..., None], run_folder: Path) -> Any:
    """Call a function of the model-free track, ``learn(make_env, steps, seed)``, with its options."""
    options = {} if run.agent in LEARNERS else copy.deepcopy(run.options)
    optional = _named_by(learn, checkpoint=checkpoint, run_folder=run_folder)
    return learn(make_env, run.settings["steps"], run.seed, **optional, **options)


def check_call(learn: Learn, run: Run) -> None:
    """Refuse a call that would fail in every run."""
    options = run.options
    if run.code is None:
        for name in options:
            one_of(f"an option of {run.agent}", name, _built_in_options(run))
        return
    optional = _named_by(learn, checkpoint=None, run_folder=None)
    try:
        inspect.signature(learn).bind("make_env", "steps", "seed", **optional, **options)
    except TypeError as error:
        call = ", ".join(["make_env", "steps", "seed", *(f"{name}=..." for name in options)])
        raise ValueError(f"the learner cannot be called as learn({call}): {error}") from None


def _built_in_options(run: Run) -> list[str]:
    """A built-in learner's signature takes any keyword, and hands it on to its settings or its algorithm."""
    if run.agent == ONE_FILE_PPO:
        from finalphase.agents.model_free.one_file_ppo import Settings  # torch is optional

        return [field.name for field in fields(Settings)]
    if run.agent in LEARNERS:
        algorithm = _with_options(LEARNERS[run.agent], run.options).algorithm
        return list(dict.fromkeys(["rate", *_BASELINE_FIELDS, *_arguments_of(algorithm)]))
    algorithm = run.agent.removeprefix("stock-").upper()
    return ["rate", *(name for name in _arguments_of(algorithm) if name != "device")]


def _arguments_of(algorithm: str) -> list[str]:
    library = "sb3_contrib" if algorithm == "RecurrentPPO" else "stable_baselines3"
    parameters = inspect.signature(pkgutil.resolve_name(f"{library}:{algorithm}")).parameters
    return [name for name in parameters if name not in _SET_BY_THE_RUN]


def _named_by(function: Learn, **offered: object) -> dict[str, object]:
    parameters = inspect.signature(function).parameters
    return {name: value for name, value in offered.items() if name in parameters}


def cannot_take_the_spaces(error: Exception, learn: Learn) -> bool:
    """Whether the learner's own code, ``make_env`` or Stable-Baselines3 has refused the task. All else is a bug."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    package = frames[-1].f_globals.get("__name__", "").partition(".")[0]
    if isinstance(error, AssertionError):
        return package == "stable_baselines3" and str(error).startswith("The algorithm only supports")
    if not isinstance(error, NotImplementedError):
        return False
    if any(frame.f_code is MakeEnv.__call__.__code__ for frame in frames):
        return True
    learners_package = (definition_of(learn).__module__ or "").partition(".")[0]
    is_own_code = package == learners_package or is_users(frames[-1].f_code.co_filename)
    return is_own_code and _comes_from_a_raise_statement(error)


def _comes_from_a_raise_statement(error: Exception) -> bool:
    """A library's compiled function has no frame, so its errors seem to come from the line that calls it."""
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    return last is not None and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def checked_agent(returned: Any, run: Run, meter: StepMeter) -> Trained:
    """Check an agent, or a pair (agent, env), against its run."""
    agent, where = returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)
    if not is_agent(agent):
        raise ValueError(
            f"{run.agent} must return an agent that score takes, or (agent, env), not {type(agent).__name__}"
        )
    if "observation" in meter.fixed and needs_no_env(agent):
        _refuse_hidden_inputs(agent, run, meter.fixed["observation"])

    if where is None and not needs_no_env(agent) and hasattr(agent, "get_env"):
        where = agent.get_env()
    is_bare = where is None and not needs_no_env(agent)
    if where is None:
        where = _bare_env(run, meter) if is_bare else run.problem
    elif _is_jax_env(where):
        where = vector_env_for(where.modes.problem, _SCORING_COPIES, **mode_names(where.modes))
    elif isinstance(where, Problem) and dials_among(meter.fixed) and not needs_no_env(agent):
        where = vector_env_for(where, _SCORING_COPIES, **dials_among(meter.fixed))  # a score would make one without

    base = getattr(where, "unwrapped", None)
    if base is not None and has_subprocesses(base) and base.closed:
        raise ValueError(
            f"{run.agent} closed the subprocesses of its agent's environment, and their wrappers are gone with them. "
            "Leave that environment open, and the run closes it after the score"
        )
    if problem_of(where) != run.problem:
        raise ValueError(f"{run.agent} returned an environment for another problem than {run.problem_name}")
    if base is not None:
        modes = mode_names(modes_of(where))
        meter.require_fixed({"observation": modes["observation"], **dials_among(modes)})
    return Trained(agent, where, is_bare)


def _bare_env(run: Run, meter: StepMeter) -> Any:
    """An environment with the modes in which the learner took its steps."""
    used = meter.modes_used() or [meter.fixed]
    if len(used) > 1:
        raise ValueError(
            f"{run.agent} took steps in several modes, so it is unclear how to read its agent: return (agent, env)"
        )
    return vector_env_for(run.problem, _SCORING_COPIES, **(used[0] | dials_among(meter.fixed)))


def _is_jax_env(env: object) -> bool:
    """Found out without importing JAX. A JAX environment is scored on the usual one with the same modes."""
    return any(kind.__module__.startswith("finalphase.envs.jax") for kind in type(env).__mro__)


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
