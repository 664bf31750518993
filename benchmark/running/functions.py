"""Finding the function that a run names, and calling it with what it takes."""

import inspect
import pickle
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

from finalphase import agents
from finalphase.agents.model_free.settings import LEARNER_FUNCTIONS, LEARNERS, Baseline
from finalphase.benchmark.experiments.learner_functions import Learn
from finalphase.benchmark.experiments.runs import Run


def users_function(run: Run) -> Learn:
    """The user's own trainer or learner."""
    function: Learn
    if run.code is None or run.code.pickled is None:
        function = pkgutil.resolve_name(run.agent)
        return function
    try:
        function = pickle.loads(run.code.pickled)
    except AttributeError as error:  # cloudpickle sends some objects by their name alone
        raise ValueError(
            "the function uses something of its script that cannot be sent to a run's own process, such as a cached "
            f"function. Put the function in a module, and name it as module:callable ({error})"
        ) from error
    return function


def built_by_user(run: Run) -> Any:
    """Call a function of the model-aware track, ``build(problem)`` or ``build(problem, seed)``."""
    build = users_function(run)
    parameters = inspect.signature(build).parameters
    if "seed" in parameters:
        return build(run.problem, seed=run.seed)
    required = [
        parameter
        for parameter in parameters.values()
        if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD
    ]
    return build(run.problem, run.seed) if len(required) > 1 else build(run.problem)


def learner_of(run: Run, checkpoint: Callable[..., None]) -> Learn:
    """The run's learner as ``learn(make_env, steps, seed)``, with its options, and ``checkpoint`` if it takes that."""
    options = dict(run.settings.get("options", {}))
    if run.agent in LEARNERS:
        return partial(agents.learn_model_free, _with_options(LEARNERS[run.agent], options), checkpoint=checkpoint)
    learn = _built_in_learner(run.agent) if run.agent in LEARNER_FUNCTIONS else users_function(run)
    if "checkpoint" in inspect.signature(learn).parameters:
        options["checkpoint"] = checkpoint
    return partial(learn, **options)


def _built_in_learner(name: str) -> Learn:
    agents.FinalPhaseVecEnv  # noqa: B018  # if Stable-Baselines3 is missing, this says how to install it
    learn: Learn = pkgutil.resolve_name(LEARNER_FUNCTIONS[name])
    return learn


def _with_options(baseline: Baseline, options: Mapping[str, Any]) -> Baseline:
    """An option replaces a field of the `Baseline`, or else an argument of its algorithm's constructor."""
    own_fields = {field.name for field in fields(Baseline)} - {"options"}
    changes = {}
    arguments = dict(baseline.options)
    for name, value in options.items():
        if name == "rate":  # as the stock learners call it
            changes["learning_rate"] = value
        elif name in own_fields:
            changes[name] = value
        else:
            arguments[name] = value
    return replace(baseline, options=arguments, **changes)
