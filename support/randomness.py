"""Keeping our use of the global random generators apart from that of the program around us."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np


class GlobalGenerator(NamedTuple):
    """The calls that read, set and seed one global generator, or those of all GPUs of one kind."""

    get_state: Callable[[], Any]
    set_state: Callable[[Any], object]
    seed: Callable[[int], object]


def global_generators() -> list[GlobalGenerator]:
    """Those of Python, NumPy and, if it is loaded, torch. A GPU that is not in use is left out, as asking starts it."""
    generators = [
        GlobalGenerator(random.getstate, random.setstate, random.seed),
        GlobalGenerator(np.random.get_state, np.random.set_state, np.random.seed),
    ]
    torch = sys.modules.get("torch")
    if torch is None:
        return generators
    generators.append(GlobalGenerator(torch.get_rng_state, torch.set_rng_state, torch.default_generator.manual_seed))
    for gpus in (torch.cuda, torch.xpu):
        if gpus.is_initialized():
            generators.append(GlobalGenerator(gpus.get_rng_state_all, gpus.set_rng_state_all, gpus.manual_seed_all))
    if torch.backends.mps.is_available() and torch.mps.current_allocated_memory():
        generators.append(GlobalGenerator(torch.mps.get_rng_state, torch.mps.set_rng_state, torch.mps.manual_seed))
    return generators


@contextmanager
def private_randomness(seed: int | None = None) -> Iterator[None]:
    """Put the global generators back afterwards, and seed them meanwhile if asked."""
    generators = global_generators()
    states = [generator.get_state() for generator in generators]
    try:
        if seed is not None:
            for generator in generators:
                generator.seed(seed)
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)
