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
    SETTLING_ALONE,
    SHIPPED,
    WITHOUT_SETTLING,
)

SCRIPT = "__main__:"  # how the name of a learner from a script or a notebook begins


def column_name(agent: str, settings: Mapping[str, Any]) -> str:
    """The agent's name with its options. Runs with one such name are seeds of one experiment."""
    return _with_remarks(agent, _options(settings))


def label(track: str, agent: str, settings: Mapping[str, Any]) -> str:
    """The name for tables and figures. It says what the agent is, and which options it had."""
    if track != MODEL_FREE:
        return _model_aware_label(agent)
    name = agent.removeprefix(SCRIPT)
    if is_modified(agent):
        return _with_remarks(name, ["modified", *_options(settings)])
    if name != agent and name in AGENTS[MODEL_FREE]:
        return _with_remarks(name, ["yours", *_options(settings)])
    return _with_remarks(name, _options(settings))


def is_modified(agent: str) -> bool:
    """Whether this built-in learner of the model-free track differs from the usual algorithm of its name."""
    return agent in (*LEARNERS, ONE_FILE_PPO, "ppo-count")  # only stored results name the last


def _model_aware_label(agent: str) -> str:
    if agent in WITHOUT_SETTLING:
        return _with_variant("PPO alone", agent.removeprefix(PPO_ALONE))
    if agent in (SETTLING_ALONE, SHIPPED):
        return _with_variant("recipe", agent)
    if agent in RECIPES:
        return _with_variant("recipe", agent.removeprefix(RECIPE))
    return agent


def _with_variant(name: str, variant: str) -> str:
    return _with_remarks(name, [variant.removeprefix("-")] if variant else [])


def _with_remarks(name: str, remarks: list[str]) -> str:
    return f"{name} ({', '.join(remarks)})" if remarks else name


def _options(settings: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value!r}" for name, value in settings.get("options", {}).items()]
