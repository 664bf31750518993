"""Keeping training apart from the global state of the program around it."""

import random
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import torch

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

ModelT = TypeVar("ModelT", bound="BaseAlgorithm")


def seeded_on_cpu(build: Callable[[], ModelT], seed: int) -> ModelT:
    """Build a model as Stable-Baselines3's ``seed=`` would, but leave alone the generators of the user's GPUs."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)
    model = build()
    model.seed = seed
    model.action_space.seed(seed)
    assert model.env is not None
    model.env.seed(seed)
    return model


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small run fastest on one thread, and then give the same result on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn Ctrl-C into an event, so that no update is left half done."""
    pressed = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
