"""Random generators. The global ones of Python, NumPy and torch cannot be copied, and all threads share them."""

import random
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from finalphase.scoring.layers import is_a, is_library
from finalphase.scoring.playing.arrays import is_jax_array
from finalphase.scoring.playing.interfaces import owner_of
from finalphase.support.randomness import private_randomness

_TRAINERS = ("finalphase.agents.", "sb3_contrib.", "stable_baselines3.")


def seeded_generators(seed: int) -> AbstractContextManager[None]:
    """Seed the global generators for a while, unless another thread could notice. Then they are left alone."""
    return nullcontext() if program_runs_meanwhile() else private_randomness(seed)


def program_runs_meanwhile() -> bool:
    """Whether another thread may be running the user's code. Those of a notebook or a progress bar do not count."""
    return any(_is_the_users(thread) for thread in threading.enumerate() if thread is not threading.current_thread())


def _is_the_users(thread: threading.Thread) -> bool:
    """The main thread, a plain one that is no daemon, or one that was started on the user's code or a trainer."""
    if _is_idle_worker(thread):
        return False
    if thread is threading.main_thread() or (type(thread) is threading.Thread and not thread.daemon):
        return True
    code = vars(thread).get("_target") or type(thread)  # a thread has no public name for its target
    module = str(getattr(owner_of(code), "__module__", "builtins"))
    return module.startswith(_TRAINERS) or not is_library(module)


def _is_idle_worker(thread: threading.Thread) -> bool:
    """Whether it belongs to a ``ThreadPoolExecutor`` and waits for a task. Only its innermost frame shows that."""
    frame = sys._current_frames().get(thread.ident or 0)
    return frame is not None and frame.f_globals.get("__name__") == "concurrent.futures.thread"


def is_global_generator(value: object) -> bool:
    """Whether an object is one of the global generators."""
    torch = sys.modules.get("torch")
    if torch and any(value is own for own in (torch.default_generator, *torch.cuda.default_generators)):
        return True
    return any(value is getattr(draw, "__self__", None) for draw in (np.random.random, random.random))


class Generator(NamedTuple):
    """A random generator of any library."""

    state: object
    from_seed: Callable[[int], object]


def as_generator(value: Any) -> Generator | None:
    """The value as a generator, if it is one that has a state."""
    if isinstance(value, np.random.Generator):
        return Generator(value.bit_generator.state, np.random.default_rng)
    if isinstance(value, np.random.RandomState):
        return Generator(value.get_state(legacy=False), np.random.RandomState)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return Generator(value.getstate(), random.Random)
    if is_a(value, "torch.Generator"):
        return Generator(value.get_state(), sys.modules["torch"].Generator(value.device).manual_seed)
    if is_jax_array(value) and not value.is_deleted():
        jax = sys.modules["jax"]
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            from_seed = jax.random.key if value.shape == () else lambda _: value.copy()
            return Generator(np.asarray(jax.random.key_data(value)), from_seed)
        if value.dtype == np.uint32 and value.shape == (2,):  # the older kind of key
            return Generator(np.asarray(value), jax.random.PRNGKey)
    return None
