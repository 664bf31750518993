"""Making the agent for any type of problem, new or from a file."""

from typing import Any

import torch

from finalphase.agents.recipe.generalist.agent import RangeAgent
from finalphase.agents.recipe.kits.agent import KitAgent
from finalphase.agents.recipe.part.agent import Agent
from finalphase.agents.recipe.settings import Settings
from finalphase.agents.recipe.storage import locate, read_agent
from finalphase.envs import KitProblem, ProblemRange
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.models import AnyProblem
from finalphase.support.files import StrPath
from finalphase.support.randomness import private_randomness

AnyAgent = Agent | RangeAgent | KitAgent


def new_agent(problem: AnyProblem, settings: Settings, seed: int) -> AnyAgent:
    """An agent that has learned nothing yet."""
    if isinstance(problem, ProblemRange):
        return RangeAgent(problem, settings, seed)
    if isinstance(problem, KitProblem):
        return KitAgent(problem, settings, seed)
    return Agent(problem, settings, seed)


def load(path: StrPath) -> Any:  # not `AnyAgent`, which every caller would have to narrow
    """Read a saved `Agent`, `RangeAgent` or `KitAgent`.

    If no such file exists, a suite problem's name gives the agent shipped for it, and so does ``"generalist"``.

    Args:
        path: a file that an agent's ``save`` wrote, in this or an earlier release.
    """
    stored = read_agent(locate(path))
    with private_randomness():
        agent = new_agent(stored.problem, stored.settings, stored.seed)
    weights = {name: torch.from_numpy(array) for name, array in stored.weights.items()}
    try:
        agent.network.load_state_dict(weights)
    except RuntimeError:
        raise ValueError(f"{path} is damaged: its weights do not fit its problem and settings") from None

    agent.steps_trained = stored.steps_trained
    agent.model.num_timesteps = stored.steps_trained
    agent.settling_steps = stored.settling_steps
    agent.interrupted = stored.interrupted
    agent.set_exploration(stored.exploration)
    agent.set_cutoff(stored.cutoff)
    agent.env.scale = stored.reward_scale
    # Further training should not meet the same demands again.
    agent.env.seed(derived_seed(stored.seed, f"training on from {stored.steps_trained}"))
    return agent
