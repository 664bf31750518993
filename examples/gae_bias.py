"""Draw the bias and the variance of GAE against λ, measured against the exact advantages of unmodified PPO.

python gae_bias.py --steps 100000 --seeds 3
"""

import argparse

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import finalphase
from finalphase.agents import FinalPhaseVecEnv

LAMBDAS = np.array([0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1])
COLOURS = {"expected": "#0072b2", "realized": "#d55e00"}
SETTINGS = {"gamma": 1.0, "n_steps": 32, "batch_size": 512, "n_epochs": 4, "learning_rate": 3e-3, "device": "cpu"}
COPIES = 64
PLAYED_STEPS = 1_500  # in each copy


def played_rows(reward: str, steps: int, seed: int) -> dict[str, np.ndarray]:
    """Train PPO and let it play. Returns its decisions, with the critic's value of each as the column ``critic``."""
    env = VecNormalize(FinalPhaseVecEnv(COPIES, reward=reward, step_infos=False), gamma=1.0)
    model = PPO("MlpPolicy", env, seed=seed * COPIES, **SETTINGS).learn(steps)  # copies take consecutive seeds
    env.training = False  # the normaliser is part of the policy, so it must stop changing too
    critic = []
    with finalphase.watch(env) as watcher, torch.no_grad():
        observations = env.reset()
        for _ in range(PLAYED_STEPS):
            actions, values, _ = model.policy(torch.tensor(observations))
            critic.append(env.unnormalize_reward(values[:, 0].numpy()))
            observations, *_ = env.step(actions.numpy())
    rows = watcher.decisions(policy=model)
    rows["critic"] = np.array(critic)[rows["step"], rows["copy"]]
    return rows


def gae(rows: dict[str, np.ndarray], values: np.ndarray) -> np.ndarray:
    """The estimate of each row's advantage from these values, with γ = 1. It has a column for each λ."""
    goes_on = np.append(rows["time"][1:] > 0, False)
    errors = rows["reward"] + goes_on * np.roll(values, -1) - values
    estimates = np.repeat(errors[:, None], len(LAMBDAS), axis=1)
    for row in np.flatnonzero(goes_on)[::-1]:
        estimates[row] += LAMBDAS * estimates[row + 1]
    return estimates


def bias_and_variance(rows: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each λ: the slope of GAE's error against the exact advantage, its standard error, and the variance."""
    advantage = rows["advantage"][:, None]
    estimates = gae(rows, rows["critic"])
    # From exact values, GAE has no bias and shares much of the noise. So it stands in for the advantage here.
    products = advantage * (estimates - gae(rows, rows["value"]))
    squares = advantage**2
    bias = products.sum(axis=0) / squares.sum()
    residuals_by_episode = np.add.reduceat(products - bias * squares, np.flatnonzero(rows["time"] == 0))
    stderr = np.linalg.norm(residuals_by_episode, axis=0) / squares.sum()
    return bias, stderr, (estimates - advantage).var(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw the bias and the variance of GAE into gae-bias.png.")
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    torch.set_num_threads(1)
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    for reward, colour in COLOURS.items():
        for seed in range(given.seeds):
            rows = played_rows(reward, given.steps, seed)
            bias, stderr, variance = bias_and_variance(rows)
            print(
                f"{reward}, seed {seed}: value {rows['value'][0]:.1f}, critic {rows['critic'][0]:.1f}; from λ = 0 to 1,"
                f" bias {bias[0]:.0%} to {bias[-1]:.0%} ± {2 * stderr[-1]:.0%},"
                f" variance {variance[0]:.3g} to {variance[-1]:.3g}"
            )
            label = None if seed else f"{reward} reward"
            left.plot(LAMBDAS, bias, ".-", color=colour)
            left.fill_between(LAMBDAS, bias - 2 * stderr, bias + 2 * stderr, color=colour, alpha=0.12, linewidth=0)
            right.semilogy(LAMBDAS, variance, ".-", color=colour, label=label)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(xlabel="λ", ylabel="bias")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    right.set(xlabel="λ", ylabel="variance of the error")
    right.legend()
    figure.savefig("gae-bias.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
