"""Draws the manual's figures into this folder. The others come from their commands, or from an example."""

from pathlib import Path

import gymnasium as gym
from draw_levels import draw_ppo_levels
from matplotlib.image import imsave

from finalphase import solve
from finalphase.benchmark import Card
from finalphase.benchmark.reporting.policy_figures import kit_figure
from finalphase.benchmark.reporting.published import published_runs
from finalphase.envs import ALL_PROBLEMS, env_id
from finalphase.support.pictures import save_figure

HERE = Path(__file__).parent


def draw_episode(name: str, seed: int, file: str) -> None:
    """The environment's own picture of an episode under the optimal policy."""
    env = gym.make(env_id(name), render_mode="rgb_array")
    best = solve(ALL_PROBLEMS[name])
    observation, _ = env.reset(seed=seed)
    ended = False
    while not ended:
        observation, _, ended, _, _ = env.step(best.predict(observation)[0])
    imsave(HERE / file, env.render(), metadata={"Software": None})


def draw_scorecard() -> None:
    """The full card of stock and modified PPO, with the yardsticks."""
    card = Card([run for run in published_runs(1_000_000) if run["agent"] in ("stock-ppo", "ppo")], baselines=[])
    save_figure(card.figure(), HERE / "scorecard.png")


if __name__ == "__main__":
    draw_episode("basic", 0, "episode.png")
    draw_episode("four-kits", 0, "kit-episode.png")
    draw_ppo_levels()
    save_figure(kit_figure(solve(ALL_PROBLEMS["dear-transfers"])), HERE / "kits.png")
    draw_scorecard()
