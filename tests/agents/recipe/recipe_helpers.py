"""What the tests of the recipe share."""

import os
import signal
from contextlib import contextmanager

import torch

from finalphase import Problem

SHORT = Problem(horizon=2)


def weights(agent):
    return torch.cat([tensor.ravel() for tensor in agent.model.policy.state_dict().values()])


@contextmanager
def ctrl_c_key():
    """Gives a function that presses Ctrl-C. A test runner may have changed that signal's handler."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield lambda: os.kill(os.getpid(), signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, previous)
