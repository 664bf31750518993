"""A rollout planner: try each action on branches of the environment, follow a simple rule after it, and take the best.

python planner.py --rollouts 64 --episodes 200
"""

import argparse

import gymnasium as gym
import numpy as np

import finalphase
from finalphase.baselines import first_order_then_base_stock
from finalphase.envs import Policy

PROBLEM = finalphase.Problem(horizon=1)  # the named problem one-year
REWARD = "expected"  # it has the same mean as the realized reward and less noise, so fewer rollouts will do


class RolloutPlanner:
    """It has so many ``rollouts`` for each action. If they are ``shared``, all actions meet the same futures."""

    def __init__(self, rule: Policy, rollouts: int, shared: bool = True) -> None:
        self.rule = rule
        self.rollouts = rollouts
        self.shared = shared
        self.generator = np.random.default_rng(0)

    def play(self, env: gym.Env) -> None:
        """One episode. `score` calls this, so that the planner has the environment to branch."""
        observation, _ = env.reset()
        ended = False
        while not ended:
            observation, _, ended, _, _ = env.step(self.plan(env, observation))

    def plan(self, env: gym.Env, observation: np.ndarray) -> int:
        """The action with the best mean return."""
        # Action k orders up to k - 1. So all up to the position plus 1 do nothing, and action 0 stands for them.
        position = int(observation[1])
        actions = np.append(0, np.arange(max(position + 2, 1), env.action_space.n))

        seeds = self.generator.integers(2**63, size=(len(actions), self.rollouts))
        if self.shared:
            seeds[1:] = seeds[0]
        copies, _ = finalphase.branch(env, seeds=seeds.ravel())
        returns = self.roll_out(copies, np.repeat(actions, self.rollouts))
        return int(actions[returns.reshape(seeds.shape).mean(axis=1).argmax()])

    def roll_out(self, copies: gym.vector.VectorEnv, first_actions: np.ndarray) -> np.ndarray:
        """Each copy's return, if it takes its first action and then follows the rule."""
        observations, returns, ended, _, _ = copies.step(first_actions)
        playing = ~ended
        while playing.any():
            actions, _ = self.rule.predict(observations)
            observations, rewards, ended, _, _ = copies.step(actions)
            returns += rewards * playing  # an ended copy restarts, and its new episode must not count
            playing &= ~ended
        return returns


def main() -> None:
    parser = argparse.ArgumentParser(description="Score a rollout planner beside the rule that it improves.")
    parser.add_argument("--rollouts", type=int, default=64, help="for each action, at each decision")
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--separate", action="store_true", help="give each action futures of its own")
    given = parser.parse_args()
    if given.rollouts < 1:
        parser.error("--rollouts must be at least 1")
    rule = first_order_then_base_stock(PROBLEM)
    planner = RolloutPlanner(rule, given.rollouts, shared=not given.separate)
    env = gym.make("FinalPhase-v0", problem=PROBLEM, reward=REWARD)
    print("rule:   ", finalphase.score(rule, PROBLEM))
    print("planner:", finalphase.score(planner, env, episodes=given.episodes))


if __name__ == "__main__":
    main()
