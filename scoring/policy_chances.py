"""Asking a user's policy for the chances of its actions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from finalphase.envs.part.modes import Modes
from finalphase.scoring.layers import AnyEnv, is_a, is_ours
from finalphase.scoring.playing import mismatches
from finalphase.scoring.playing.arrays import View, as_numpy
from finalphase.scoring.playing.environments import UsersEnv, scaling_in
from finalphase.scoring.playing.interfaces import has_method
from finalphase.scoring.pricing.policy_values import Chances
from finalphase.support.arrays import Floats, Observations

_SUM_TOLERANCE = 1e-4  # float32 is far within it
_GIVE_A_FUNCTION = "give a function from a batch of plain observations to a row of chances for each"


def chances_of(policy: Any, modes: Modes, watched: AnyEnv, sample: Observations) -> Chances:
    """The policy as a function whose answers are checked. It is tried on a ``sample`` of observations."""
    mismatches.check_stated_modes(policy, modes)
    if has_method(policy, "probabilities"):
        policy = policy.probabilities
    elif is_a(policy, "stable_baselines3.common.on_policy_algorithm.OnPolicyAlgorithm"):
        policy = _function_of_model(policy, modes, watched, sample)
    elif not callable(policy):
        raise ValueError(
            f"this {type(policy).__name__} is no on-policy Stable-Baselines3 model and no function: {_GIVE_A_FUNCTION}"
        )
    try:
        policy(sample.copy())
    except ValueError:
        raise
    except Exception as error:  # such as a network that has no forward, or that takes only tensors
        raise ValueError(f"this policy fails on a NumPy batch ({error!r}): {_GIVE_A_FUNCTION}") from error
    chances = partial(_checked, policy, modes.max_action + 1)
    if not np.allclose(chances(sample.copy()), chances(sample.copy()), rtol=0, atol=1e-6):
        raise ValueError(
            "the policy gives different chances for the same observations: it must return the chances, not a draw "
            "from them, and have no memory and no dropout"
        )
    return chances


def _checked(policy: Callable[[Observations], Any], actions: int, observations: Observations) -> Floats:
    chances = as_numpy(policy(observations))
    if chances.shape != (len(observations), actions) or chances.dtype.kind not in "biuf":
        raise ValueError(
            f"for {len(observations):,} observations, the policy must give chances of shape "
            f"({len(observations)}, {actions}), not {chances.dtype} of shape {chances.shape}. "
            f"For deterministic actions, that is np.eye({actions})[actions]"
        )
    if not chances.min() >= 0:
        raise ValueError(f"the policy gave a chance of {chances.min():g}: give probabilities, not logits")
    sums = chances.sum(axis=1, dtype=np.float64)
    worst = np.argmax(np.abs(sums - 1))
    if abs(sums[worst] - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"the policy's chances must add up to 1, but at the observation {observations[worst].tolist()} "
            f"their sum is {sums[worst]:.6g}"
        )
    return np.asarray(chances / sums[:, None])


def _function_of_model(
    model: Any, modes: Modes, watched: AnyEnv, sample: Observations
) -> Callable[[Observations], Any]:
    """A model is asked through the normaliser of its own environment or, if it has none, of the watched one."""
    if is_a(model, "sb3_contrib.RecurrentPPO") or is_a(model, "sb3_contrib.MaskablePPO"):
        raise ValueError(f"a {type(model).__name__} acts on more than the observation, so it has no exact values")
    given = UsersEnv(model.get_env() or watched)
    wrapper = next((type(layer).__name__ for layer in given.layers if is_ours(layer) and "venv" in vars(layer)), None)
    if not given.only_normalises:
        wrapper = wrapper or given.wrapper
    if wrapper:
        raise ValueError(f"the model acts through {wrapper}, and only a VecNormalize is applied: {_GIVE_A_FUNCTION}")
    if (given.modes.observation, given.modes.action) != (modes.observation, modes.action):
        raise ValueError(
            f"the model learned with observation={given.modes.observation!r} and action={given.modes.action!r}, "
            "but the watched environment has other modes"
        )
    mismatches.check_spaces(model, given)
    scale = scaling_in(given.env)
    mismatches.check_normalisers(model, given, [View(scale(sample) if scale else sample)])
    return partial(_ask_network, model.policy, scale)


def _ask_network(network: Any, scale: Callable[[Observations], Observations] | None, observations: Observations) -> Any:
    was_training = network.training
    if was_training:
        network.set_training_mode(False)
    try:
        inputs, _ = network.obs_to_tensor(scale(observations) if scale else observations)
        distribution = network.get_distribution(inputs)
    finally:
        if was_training:
            network.set_training_mode(True)
    if type(distribution).__name__ != "CategoricalDistribution":  # a subclass may draw in any way
        raise ValueError(f"the model draws its actions from a {type(distribution).__name__}: {_GIVE_A_FUNCTION}")
    return distribution.distribution.probs
