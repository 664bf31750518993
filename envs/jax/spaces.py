"""Spaces with gymnax's interface, which can be sampled under ``jit``."""

import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike


@dataclass(frozen=True)
class Discrete:
    """The whole numbers from 0 to ``n - 1``."""

    n: int
    shape: tuple[int, ...] = ()
    dtype: DTypeLike = jnp.int32

    def sample(self, key: Array) -> Array:
        """One of them, each with the same chance."""
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: ArrayLike) -> Array:
        """Whether ``x`` is one of them."""
        value = jnp.asarray(x)
        return jnp.equal(value, jnp.floor(value)) & (value >= 0) & (value < self.n)


@dataclass(frozen=True, eq=False)
class Box:
    """The arrays between two bounds."""

    low: ArrayLike
    high: ArrayLike
    shape: tuple[int, ...]
    dtype: DTypeLike = jnp.float32

    def sample(self, key: Array) -> Array:
        """A uniform draw."""
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: ArrayLike) -> Array:
        """Whether ``x`` lies within the bounds."""
        value = jnp.asarray(x)
        return jnp.all((value >= self.low) & (value <= self.high))


def space_types() -> tuple[type[Discrete], type[Box]]:
    """Gymnax's own classes if the program has imported them, since libraries such as rejax test for those."""
    gymnax_spaces = sys.modules.get("gymnax.environments.spaces")
    if gymnax_spaces is None:
        return Discrete, Box
    return gymnax_spaces.Discrete, gymnax_spaces.Box
