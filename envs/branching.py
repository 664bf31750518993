"""A fair simulator for planners: copies that stand where an environment stands, and know nothing of its future."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from finalphase.envs.core.simulator import MAX_COPIES, Simulator
from finalphase.envs.final_phase_env import Simulated
from finalphase.envs.final_phase_vector_env import FinalPhaseVectorEnv
from finalphase.envs.models import model_of
from finalphase.support.arrays import Observations
from finalphase.support.checks import whole


class NoEpisodeError(gym.error.ResetNeeded, ValueError):
    """Gymnasium's usual error for a missing reset, and a ValueError like all other bad input."""


def branch(env: Any, seeds: Iterable[int], index: int | None = None) -> tuple[FinalPhaseVectorEnv, Observations]:
    """Copies that stand where ``env`` stands, and their observations. ``env`` itself stays as it is.

    Each copy's future is drawn from its seed, given only what has happened: a hidden rate comes from its posterior,
    and an open order's lead time from its age. It is never a replay's future, nor the one that ``reset`` gives.
    The copies are a Gymnasium vector environment with no wrappers, in which an ended copy restarts at the next step.

    Args:
        env: a single or a vector environment, of Gymnasium or Stable-Baselines3, under any wrappers; or a branch.
        seeds: one for each copy. Copies with one seed meet the same customers, whatever they do.
        index: which copy of a vector environment to start from. If that copy has ended, so have its branches.

    Example:
        ```python
        copies, observations = finalphase.branch(env, seeds=range(64))
        observations, rewards, terminated, truncated, info = copies.step(np.full(64, 5))
        ```
    """
    if Simulator.meter is not None:
        Simulator.meter.check_branch()
    words = _checked_seeds(seeds)
    original, copy = _find(env, index)
    state = original.states[copy]
    is_single = isinstance(env, gym.Env)
    if not state["demand_stream"] or (is_single and state["done"]):  # a reset sets the streams
        raise NoEpisodeError("the episode has ended or not begun: call reset() before branch()")
    env_type = model_of(original.modes.problem).vector_env_type
    simulator = env_type.new_simulator(original.modes, len(words))
    simulator.branch_from(original, copy, words)
    if "meter" in vars(original):
        simulator.meter = original.meter
    return env_type.going_on_in(simulator), simulator.observations


def _checked_seeds(seeds: Any) -> NDArray[np.uint64]:
    if not np.iterable(seeds) or isinstance(seeds, str):
        raise ValueError(f"seeds must hold a seed for each copy, such as range(64), not {seeds!r}")
    listed = seeds[: MAX_COPIES + 1] if isinstance(seeds, range | np.ndarray) else list(islice(seeds, MAX_COPIES + 1))
    if not 1 <= len(listed) <= MAX_COPIES:
        raise ValueError(f"the number of seeds must be from 1 to {MAX_COPIES:,}")
    values = np.arange(listed.start, listed.stop, listed.step) if isinstance(listed, range) else np.asarray(listed)
    if values.ndim == 1 and values.dtype.kind in "iu" and values.min() >= 0:  # the usual case, without a slow loop
        return values.astype(np.uint64)
    return np.array([whole("each seed", seed) % 2**64 for seed in listed], np.uint64)


def _find(env: Any, index: int | None) -> tuple[Simulator, int]:
    """The simulator below all wrappers, and the chosen copy's row in it."""
    base: Any = getattr(env, "unwrapped", None)
    base = getattr(base, "vector", base)  # Stable-Baselines3's interface to our vector environment
    count = getattr(base, "num_envs", 1)
    if index is None and count > 1:
        raise ValueError(f"this environment has {count:,} copies: say which one to branch, as with index=0")
    chosen = whole("index", 0 if index is None else index, at_most=count - 1)
    if isinstance(base, Simulated):
        return base.simulator, chosen
    if hasattr(base, "envs"):
        return _find(base.envs[chosen], None)
    # Asking a subprocess for an attribute that it lacks would kill it.
    if isinstance(base, gym.vector.AsyncVectorEnv) and all(base.call("has_wrapper_attr", "simulator")):
        return base.get_attr("simulator")[chosen], 0
    if hasattr(base, "has_attr") and base.has_attr("simulator"):
        return base.get_attr("simulator", chosen)[0], 0
    raise ValueError(f"branch takes a finalphase environment for Gymnasium or Stable-Baselines3, not {env!r:.80}")
