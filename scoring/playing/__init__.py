"""From a user's agent to episodes that can be priced. `preparing.prepare` tells the story, in this order:

1. Adapt. `interfaces` says which interface the agent has, and `adapters` turns that into an `Actor`.
2. Copy. `copying` and `copying_code` copy the agent, and `environments` its environment.
3. Check. `mismatches` refuses the wrong environment, and `probing` tests the agent for memory and chance.
4. Play. A `Player` from `players` plays the episodes, on one of the `stages`.
"""

from finalphase.scoring.playing.interfaces import is_agent, needs_no_env, problem_of
from finalphase.scoring.playing.preparing import order_function

__all__ = ["is_agent", "needs_no_env", "order_function", "problem_of"]
