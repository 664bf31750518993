"""Settling: policy improvement by rollouts, after PPO."""
