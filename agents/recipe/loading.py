"""Making the agent for any type of problem, new or from a file."""

from typing import Any

import torch

from finalphase import agents
from finalphase.agents.recipe.models import recipe_for
from finalphase.agents.recipe.ppo import Learner
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.storage import locate, read_agent
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.models import AnyProblem
from finalphase.support.files import StrPath
from finalphase.support.randomness import private_randomness


def new_agent(problem: AnyProblem, settings: Settings, seed: int) -> Learner:
    """An agent that has learned nothing yet."""
    agent_type: type[Learner] = getattr(agents, recipe_for(problem).agent_name)
    return agent_type(problem, settings, seed)


def load(path: StrPath) -> Any:
    """Read a saved `Agent`, `RangeAgent` or `KitAgent`.

    If no such file exists, a suite problem's name gives the agent shipped for it, and so does ``"generalist"``.
    """
    stored = read_agent(locate(path))
    with private_randomness():
        agent = new_agent(stored.problem, stored.settings, stored.seed)
    agent.interrupted, agent.settling_steps = stored.interrupted, stored.settling_steps
    agent.env.scale = stored.reward_scale
    agent.steps_trained = agent.model.num_timesteps = stored.steps_trained
    agent.set_exploration(stored.exploration)
    agent.set_cutoff(stored.cutoff)
    agent.env.seed(derived_seed(stored.seed, f"training on from {stored.steps_trained}"))  # not the same demands again
    try:
        agent.network.load_state_dict({name: torch.from_numpy(array) for name, array in stored.weights.items()})
    except RuntimeError:
        raise ValueError(f"{path} is damaged: its weights do not fit its problem and settings") from None
    return agent
