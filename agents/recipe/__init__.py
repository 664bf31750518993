"""The recipe: a modified PPO that is told the model, and the settling that may follow it.

`training.py` runs the two stages: `ppo.py`, and then `settling.py`, which only the agents of `part/` have.
`part/`, `generalist/` and `kits/` each add the agent and the networks for one model to what the other files hold.
"""
