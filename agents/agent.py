"""A trained agent, and loading one."""

from functools import partial

import numpy as np
import torch
from stable_baselines3 import PPO

from finalphase.agents.isolation import one_thread, private_randomness
from finalphase.agents.network import LevelPolicy
from finalphase.agents.settings import Settings
from finalphase.agents.storage import StoredAgent, locate, read_agent, write_agent
from finalphase.agents.training_env import TrainingEnv
from finalphase.envs import Policy, Problem
from finalphase.envs.streams import derived_seed
from finalphase.support.arrays import Bools, Floats, Ints, Observations
from finalphase.support.files import StrPath

_BATCH = 4_096


def _falling(first: float, share_left: float) -> float:
    return first * max(share_left, 0.0)


class Agent(Policy):
    """A PPO model for one problem.

    Attributes:
        model: the Stable-Baselines3 `PPO`, with its environment. ``model.learn`` trains this agent further.
        interrupted: whether training was stopped early by Ctrl-C.
    """

    def __init__(self, problem: Problem, settings: Settings, seed: int) -> None:
        super().__init__(problem)
        self.settings, self.seed = settings, seed
        self.interrupted = False
        settings = settings.stretched_for(problem)
        self.env = TrainingEnv(problem, settings)
        with one_thread():
            self.model = PPO(
                LevelPolicy,
                self.env,
                learning_rate=partial(_falling, settings.learning_rate),
                n_steps=settings.rollout_steps,
                batch_size=min(settings.batch_size, settings.copies * settings.rollout_steps),
                n_epochs=settings.epochs,
                gamma=1.0,
                gae_lambda=settings.gae_lambda,
                clip_range=settings.clip_range,
                policy_kwargs={"problem": problem, "settings": settings},
                seed=derived_seed(seed, "training"),
                device="cpu",
            )
        self.env.critic = self._values

    def _values(self, observations: Observations) -> Observations:
        with torch.no_grad():
            return self.model.policy.predict_values(torch.from_numpy(observations)).numpy()[:, 0]

    @property
    def steps_trained(self) -> int:
        """The environment steps that the model has taken."""
        return self.model.num_timesteps

    def _order(self, remaining: Floats, position: Ints, initial: Bools) -> Ints:
        seen = np.column_stack([remaining, position, initial]).astype(np.float32)
        with one_thread(), torch.no_grad():
            batches = torch.from_numpy(seen).split(_BATCH)
            parts = [self.model.policy.get_distribution(batch).get_actions(deterministic=True) for batch in batches]
        return torch.cat(parts).numpy()

    def save(self, path: StrPath) -> None:
        """Write the agent to one file, at exactly this path."""
        weights = {name: tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}
        facts = self.problem, self.settings, self.seed, self.steps_trained, self.interrupted, self.env.scale
        write_agent(path, StoredAgent(*facts, weights))


def load(path: StrPath) -> Agent:
    """Read a saved agent. If no such file exists, a suite problem's name gives the agent shipped for it."""
    stored = read_agent(locate(path))
    with private_randomness():
        agent = Agent(stored.problem, stored.settings, stored.seed)
    agent.interrupted, agent.env.scale = stored.interrupted, stored.reward_scale
    agent.model.num_timesteps = stored.steps_trained
    try:
        agent.model.policy.load_state_dict({name: torch.from_numpy(array) for name, array in stored.weights.items()})
    except RuntimeError:
        raise ValueError(f"{path} is damaged: its weights do not fit its problem and settings") from None
    return agent
