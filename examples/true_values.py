"""Draw the modified DQN's values for the first order beside the true ones, with and without the pipeline observation.

python true_values.py --steps 500000
"""

import argparse

import numpy as np
import torch
from matplotlib.figure import Figure

import finalphase
from finalphase.agents import env_maker, learn_model_free

PROBLEM = finalphase.Problem(horizon=1)
MOST_PARTS = 10


def first_order_values(observation: str, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The learned and the true value of each first order, and the agent's gap."""
    agent, env = learn_model_free("dqn", env_maker(PROBLEM, observation=observation), steps, seed)
    with finalphase.watch(env) as watcher:
        observations = env.reset()
        for _ in range(300):
            actions, _ = agent.predict(observations)
            observations, *_ = env.step(actions)
    rows = watcher.decisions(action_values=True)
    first_observation = agent.scaled(rows["observation"][:1])
    with torch.no_grad():
        learned = agent.reward_scale * agent.model.q_net(torch.tensor(first_observation))[0].numpy()
    true = rows["optimal_action_values"][0]
    orders = slice(1, MOST_PARTS + 2)  # action k orders up to k - 1
    return learned[orders], true[orders], watcher.score().gap


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw DQN's values beside the true ones into true-values.png.")
    parser.add_argument("--steps", type=int, default=500_000)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, observation in zip(figure.subplots(1, 2, sharey=True), ("position", "pipeline"), strict=True):
        learned, true, gap = first_order_values(observation, given.steps, given.seed)
        print(f"{observation}: buys {learned.argmax()}, where {true.argmax()} is best; gap {gap:.2%}")
        axes.plot(true, "o-", color="black", label="true, Q*")
        axes.plot(learned, "s--", color="#d55e00", label="DQN")
        axes.set(title=f"{observation} observation: gap {gap:.2%}", xlabel="parts in the first order")
    figure.axes[0].set(ylabel="value of that order", ylim=(1.7 * true.max(), 0.8 * true.max()))
    figure.axes[0].legend()
    figure.savefig("true-values.png", metadata={"Software": None})


if __name__ == "__main__":
    main()
