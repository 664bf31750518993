"""The recipe: a modified PPO that is told the model, and the settling that may follow it.

`training.py` runs the two stages, and `ppo.py` sets up the first. The other files here hold what all models share.
`part/`, `generalist/` and `kits/` each add an agent, its networks and its training environment for one model.
`settling/` is the second stage, which only the agents of `part/` have.
"""

from finalphase.agents.recipe.settings import SUPPORTED, SWITCHES

__all__ = ["SUPPORTED", "SWITCHES"]
