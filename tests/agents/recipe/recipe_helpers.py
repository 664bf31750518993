"""What the tests of the recipe share."""

import os
import signal
from contextlib import contextmanager

import torch

from finalphase import Problem

SHORT = Problem(horizon=2)
# PPO alone, with many updates of a small network. It learns a small problem in a fraction of the usual time.
QUICK = {
    "copies": 256,
    "rollout_steps": 8,
    "batch_size": 1_024,
    "epochs": 2,
    "learning_rate": 0.015,
    "width": 24,
    "settle": False,
}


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
