"""Counting the steps that a learner takes in the JAX environment, from inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from finalphase.benchmark.running.metering import StepMeter, installed_meters, mode_names
from finalphase.envs.jax import JaxEnv
from finalphase.envs.jax.dynamics import Customer, State
from finalphase.envs.jax.env import Info

CountSteps = Callable[[int], None]


def counted(env: JaxEnv, count_steps: CountSteps) -> JaxEnv:
    """The same environment, which calls ``count_steps(n)`` on the host whenever n copies take a step.

    The calls may come late, and from another thread. `wait_for_counts` waits for them.
    """
    return _CountedEnv(env, count_steps)


def metered(env: JaxEnv, meter: StepMeter) -> JaxEnv:
    """The same environment, under a run's budget and its fixed modes."""
    return counted(env, partial(meter.count_unrecorded, mode_names(env.modes)))


def metered_in_a_run(env: JaxEnv) -> JaxEnv:
    """In the process of a run, the environment under that run's meter. Anywhere else, the environment itself."""
    return metered(env, installed_meters[-1]) if installed_meters else env


def wait_for_counts() -> None:
    """Return once every step that has been started is counted."""
    jax.effects_barrier()  # type: ignore[no-untyped-call]


class _CountedEnv(JaxEnv):
    def __init__(self, env: JaxEnv, count_steps: CountSteps) -> None:
        vars(self).update(vars(env))
        # A function survives a deep copy of the environment as itself, so the copy's steps reach the same counter.
        self._count_steps = lambda copies: count_steps(copies)

    def transition(self, state: State, action: ArrayLike, customer: Customer) -> tuple[State, Array, Info]:
        # Copies may differ in their state, their action or their key alone, so the count must be given all three.
        _counter(self._count_steps, copies=1)(jax.lax.stop_gradient((state, action, customer)))
        return super().transition(state, action, customer)


def _counter(count_steps: CountSteps, copies: int) -> Callable[[Any], None]:
    """A function that counts ``copies`` steps. Each ``vmap`` over its argument multiplies that by the axis's size."""

    @custom_vmap
    def count(inputs: Any) -> None:
        jax.debug.callback(partial(count_steps, copies))

    @count.def_vmap
    def count_many(axis_size: int, in_batched: Any, inputs: Any) -> tuple[None, None]:
        _counter(count_steps, copies * axis_size)(inputs)
        return None, None

    return count
