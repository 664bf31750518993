"""Random generators. The global ones of Python, NumPy and torch cannot be copied, and all threads share them."""

import copy
import pickle
import random
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from finalphase.scoring.libraries import is_a, is_library
from finalphase.scoring.playing.copying_arrays import is_jax_array
from finalphase.support.randomness import private_randomness

# A thread may train or score with no line of the user's on its stack.
_DRAWING_PACKAGES = ("finalphase.agents.", "finalphase.scoring.", "sb3_contrib.", "stable_baselines3.")


def seeded_generators(seed: int) -> AbstractContextManager[None]:
    """Seed the global generators for a while, unless another thread could notice. Then they are left alone."""
    return nullcontext() if program_runs_meanwhile() else private_randomness(seed)


def program_runs_meanwhile() -> bool:
    """Whether another thread is in the user's code or in a trainer. Those of a notebook or a progress bar are not."""
    this_thread = threading.get_ident()
    return any(_may_draw(frame) for thread, frame in sys._current_frames().items() if thread != this_thread)


def _may_draw(innermost: FrameType) -> bool:
    for frame, _ in traceback.walk_stack(innermost):
        module = str(frame.f_globals.get("__name__"))
        if module == "multiprocessing.process" and frame.f_code.co_name == "run":
            break  # the frames beyond only started this process
        if module.startswith(_DRAWING_PACKAGES) or not is_library(module):
            return True
    return False


def is_global_generator(value: object) -> bool:
    """Whether an object is one of the global generators."""
    torch = sys.modules.get("torch")
    if torch and value is torch.default_generator:
        return True
    return any(value is getattr(draw, "__self__", None) for draw in (np.random.random, random.random))


def global_generator_states() -> bytes:
    """Bytes that change whenever one of those is drawn from."""
    torch = sys.modules.get("torch")
    torch_state = torch.get_rng_state().numpy() if torch else None
    return pickle.dumps((random.getstate(), np.random.get_state(), torch_state))  # noqa: NPY002


class Generator(NamedTuple):
    """A random generator of any library."""

    copy: object
    state: object
    from_seed: Callable[[int], object]


def as_generator(value: Any) -> Generator | None:
    """The value as a generator, if it is one that has a state."""
    if isinstance(value, np.random.Generator):
        return Generator(copy.deepcopy(value), value.bit_generator.state, np.random.default_rng)
    if isinstance(value, np.random.RandomState):
        return Generator(copy.deepcopy(value), value.get_state(legacy=False), np.random.RandomState)
    if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
        return Generator(copy.deepcopy(value), value.getstate(), random.Random)
    if is_a(value, "torch.Generator"):
        torch = sys.modules["torch"]
        state = value.get_state()
        duplicate = torch.Generator(value.device).set_state(state)
        return Generator(duplicate, state.numpy(), torch.Generator(value.device).manual_seed)
    if is_jax_array(value) and not value.is_deleted():
        jax = sys.modules["jax"]
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            from_seed = jax.random.key if value.shape == () else lambda _: value
            return Generator(value, np.asarray(jax.random.key_data(value)), from_seed)
        if value.dtype == np.uint32 and value.shape == (2,):  # the older kind of key
            return Generator(value, np.asarray(value), jax.random.PRNGKey)
    return None
