"""From a user's agent to episodes that can be priced. Start reading at `preparing.py`."""

from finalphase.scoring.playing.interfaces import is_agent, needs_no_env, problem_of
from finalphase.scoring.playing.preparing import order_function

__all__ = ["is_agent", "needs_no_env", "order_function", "problem_of"]
