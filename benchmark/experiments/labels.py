"""What an agent is called wherever a person reads about it. Stored results keep the short names."""

from collections.abc import Mapping
from typing import Any

from finalphase.agents.model_free.settings import LEARNERS, ONE_FILE_PPO
from finalphase.benchmark.experiments.tracks import (
    AGENTS,
    MODEL_FREE,
    PPO_ALONE,
    RECIPE,
    RECIPES,
    SHIPPED,
    WITHOUT_SETTLING,
)

SCRIPT = "__main__:"  # how the name of a learner from a script or a notebook begins


def column_name(agent: str, settings: Mapping[str, Any]) -> str:
    """The agent's name with its options. Runs with one such name are seeds of one experiment."""
    return _with_remarks(agent, "", settings)


def label(track: str, agent: str, settings: Mapping[str, Any]) -> str:
    """The name for tables and figures. It says what the agent is, and which options it had."""
    name = agent.removeprefix(SCRIPT) if track == MODEL_FREE else agent
    remark = ""
    if track == MODEL_FREE and is_modified(agent):
        remark = "modified"
    elif name != agent and name in AGENTS[MODEL_FREE]:
        remark = "yours"
    elif agent in WITHOUT_SETTLING:
        name, remark = "PPO alone", agent.removeprefix(PPO_ALONE)
    elif agent in (*RECIPES, SHIPPED):
        name, remark = "recipe", agent.removeprefix(RECIPE)
    return _with_remarks(name, remark.removeprefix("-"), settings)


def is_modified(agent: str) -> bool:
    """Whether this built-in learner of the model-free track differs from the usual algorithm of its name."""
    return agent in (*LEARNERS, ONE_FILE_PPO, "ppo-count")  # only stored results name the last


def _with_remarks(name: str, remark: str, settings: Mapping[str, Any]) -> str:
    options = [f"{option}={value!r}" for option, value in settings.get("options", {}).items()]
    remarks = ", ".join(filter(None, [remark, *options]))
    return f"{name} ({remarks})" if remarks else name
