"""Settling: policy improvement by rollouts, after PPO. It is no part of PPO. `stages.py` gives the order of its work.

PPO explores with noise, and its gradient is noisy too. So it misses near ties, and a first level below the initial
stock gets no gradient at all. Settling plays an order against one part more and one fewer, on copies of the simulator
that share their future demand (common random numbers). That measures what one part is worth directly.
"""
