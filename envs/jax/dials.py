"""The dials in JAX: the stage after the model's step that part/dials.py has for the other environments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from finalphase.envs.part.modes import Modes

# Folded into a key, each gives draws of its own, and leaves the customer that the key draws as it is.
_NOISE, _FIRST_DISTRACTORS, _DISTRACTORS = range(2**30, 2**30 + 3)


class DialState(NamedTuple):
    """What the dials keep of one copy."""

    owed: Array  # the last rewards, oldest first
    actions_digest: Array  # of this episode's actions so far
    distractors: Array


def start(modes: Modes, key: Array) -> DialState:
    """The dials at time 0."""
    distractors = _draw_distractors(modes, jax.random.fold_in(key, _FIRST_DISTRACTORS))
    return DialState(jnp.zeros(modes.reward_delay, jnp.float32), jnp.uint32(0), distractors)


def pay(
    modes: Modes, key: Array, dials: DialState, action: Array, reward: Array, done: Array
) -> tuple[DialState, Array]:
    """The dials after a step with this action and reward, and what the agent is paid for it."""
    queue = jnp.append(dials.owed, reward)
    paid = jnp.where(done, queue.sum(), queue[0])
    digest = dials.actions_digest
    if modes.reward_noise:
        actions_key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), digest), action)
        digest = jax.random.bits(actions_key, dtype=jnp.uint32)
        noise_key = jax.random.fold_in(jax.random.fold_in(key, _NOISE), digest)
        paid += modes.reward_noise * jax.random.normal(noise_key, dtype=jnp.float32)
    paid = jnp.where(jnp.isnan(reward), jnp.nan, modes.reward_scale * paid)  # an error shows at once
    distractors = _draw_distractors(modes, jax.random.fold_in(key, _DISTRACTORS))
    return DialState(queue[1:], digest, distractors), paid


def _draw_distractors(modes: Modes, key: Array) -> Array:
    return jax.random.uniform(key, (modes.distractors,), jnp.float32, minval=2**-24)  # never a whole number
