"""From a user's agent to episodes that can be priced. `preparing.prepare` tells the story, in this order:

1. Adapt. `interfaces` says which interface the agent has, and `adapters` turns that into an `Actor`.
2. Copy. `copying` copies the agent, with `copying_code` and `copying_arrays`. `environments` copies its environment.
   If the agent is to play another problem than it is told, `misleading` gives that copy its simulators.
3. Check. `mismatches` refuses the wrong environment, and `probing` tests the agent for memory and chance.
4. Play. A `Player` from `players` plays the episodes, on one of the `stages`.
   Afterwards, `learning` tests that the agent still acts as it did.
"""

from finalphase.scoring.playing.interfaces import is_agent, needs_no_env, problem_of
from finalphase.scoring.playing.preparing import order_function

__all__ = ["is_agent", "needs_no_env", "order_function", "problem_of"]
