"""Record an offline data set and its true values with Minari, reload it, and learn a policy from it.

    pip install "minari[create,hdf5]"
    python offline_dataset.py --episodes 400

Minari keeps the data in ~/.minari, or in the folder that MINARI_DATASETS_PATH names.
"""

import argparse
import warnings

import gymnasium as gym
import minari
import numpy as np
from scipy.spatial import KDTree

import finalphase
from finalphase.baselines import base_stock

TRUE_VALUES = ("optimal_value", "policy_value", "regret")  # each episode stores one of each for every decision


def record(name: str, problem: finalphase.Problem, episodes: int) -> None:
    """Every other episode is the optimal policy's, and the rest are a heuristic's."""
    best = finalphase.solve(problem)
    heuristic = base_stock(problem)
    env = minari.DataCollector(gym.make("FinalPhase-v0", problem=problem))
    with finalphase.watch(env) as watcher:
        for episode in range(episodes):
            policy = heuristic if episode % 2 else best
            observation, _ = env.reset(seed=episode)
            ended = False
            while not ended:
                action, _ = policy.predict(observation)
                observation, _, ended, _, _ = env.step(int(action))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is set to None")  # Minari asks for an author and a link
        # The reference scores are exact expected returns, where most data sets have sample means.
        dataset = env.create_dataset(
            name,
            algorithm_name="the optimal policy, and base stock",
            description="A spare part in its final phase. A normalised score of 0 is base stock, and 1 the optimum.",
            ref_min_score=-heuristic.expected_cost,
            ref_max_score=-best.expected_cost,
        )
    env.close()
    rows = watcher.decisions()
    dataset.storage.update_episode_metadata(
        {column: rows[column][rows["episode"] == episode] for column in TRUE_VALUES} for episode in range(episodes)
    )


class NearestNeighbour:
    """A toy offline learner: do what was done in the most similar recorded state."""

    def __init__(self, dataset: minari.MinariDataset) -> None:
        episodes = list(dataset.iterate_episodes())
        seen = np.concatenate([episode.observations[:-1] for episode in episodes])
        self.actions = np.concatenate([episode.actions for episode in episodes])
        self.scale = seen.std(axis=0)
        self.tree = KDTree(seen / self.scale)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        _, nearest = self.tree.query(observations / self.scale)
        return self.actions[nearest]


def main() -> None:
    parser = argparse.ArgumentParser(description="Record a Minari data set, reload it, and print a learner's gap.")
    parser.add_argument("--episodes", type=int, default=400)
    given = parser.parse_args()
    dataset_id = f"finalphase/two-years-mixed-{given.episodes}-v1"
    if dataset_id not in minari.list_local_datasets():
        record(dataset_id, finalphase.Problem(horizon=2), given.episodes)

    dataset = minari.load_dataset(dataset_id)
    returns = np.array([episode.rewards.sum() for episode in dataset.iterate_episodes()])
    recorded = minari.get_normalized_score(dataset, returns).mean()
    print(f"{dataset.total_episodes} episodes, with a mean normalised score of {recorded:.2f}")
    (stored,) = dataset.storage.get_episode_metadata([0])
    value = stored["optimal_value"][0]
    regret = sum(stored["regret"])
    print(f"optimal episodes start at a true value of {value:.3f} and have a regret of {regret:.3f}")
    result = finalphase.score(NearestNeighbour(dataset), dataset.recover_environment())
    print(f"learner's normalised score {minari.get_normalized_score(dataset, np.array(-result.cost)):.2f}")
    print(result)


if __name__ == "__main__":
    main()
