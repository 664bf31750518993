"""Draws the manual's figures into this folder. The others come from their commands, or from an example."""

from pathlib import Path

import gymnasium as gym
from matplotlib.image import imsave

from finalphase import load, solve
from finalphase.benchmark.reporting.card import Card, published_runs
from finalphase.benchmark.reporting.card_figures import card_figure
from finalphase.benchmark.reporting.policy_figures import kit_figure, staircase_figure
from finalphase.envs import ALL_PROBLEMS, env_id
from finalphase.support.pictures import save_figure

HERE = Path(__file__).parent


def draw_episode(name: str, seed: int, file: str) -> None:
    """The environment's own picture of an episode under the optimal policy."""
    env, best = gym.make(env_id(name), render_mode="rgb_array"), solve(ALL_PROBLEMS[name])
    (observation, _), ended = env.reset(seed=seed), False
    while not ended:
        observation, _, ended, _, _ = env.step(best.predict(observation)[0])
    imsave(HERE / file, env.render(), metadata={"Software": None})


if __name__ == "__main__":
    draw_episode("basic", 0, "episode.png")
    draw_episode("four-kits", 0, "kit-episode.png")
    save_figure(staircase_figure(load("basic"), solve(ALL_PROBLEMS["basic"])), HERE / "policy.png")
    save_figure(kit_figure(solve(ALL_PROBLEMS["dear-transfers"])), HERE / "kits.png")
    save_figure(card_figure(Card(published_runs())), HERE / "scorecard.png")
