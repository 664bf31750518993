"""Counting the steps that a learner takes in the JAX environment, from inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax.custom_batching import custom_vmap


def count_steps(count: Callable[[int], None], inputs: Any, copies: int = 1) -> None:
    """Have ``count(n)`` called on the host whenever n copies take this step. That may be late, and in another thread.

    Each ``vmap`` over any of the step's ``inputs`` multiplies the copies by the size of its axis.
    """

    @custom_vmap
    def count_one(inputs: Any) -> None:
        jax.debug.callback(partial(count, copies))

    @count_one.def_vmap
    def count_many(axis_size: int, in_batched: Any, inputs: Any) -> tuple[None, None]:
        count_steps(count, inputs, copies * axis_size)
        return None, None

    count_one(jax.lax.stop_gradient(inputs))
