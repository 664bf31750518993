"""The scorecard's dials. Each setting of one is a task: ``clean``, with one keyword of the environment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from finalphase.support.checks import one_of

CLEAN = "clean"
ALL_DIALS = "all"


@dataclass(frozen=True)
class Dial:
    """A keyword of the environment, its settings in rising order, the one that changes nothing, and what it is."""

    keyword: str
    settings: tuple[float, ...]
    neutral: float
    meaning: str


DIALS = {
    "delay": Dial("reward_delay", (0, 1, 4, 16, 64), 0, "steps by which each reward is late"),
    "noise": Dial("reward_noise", (0, 1, 4, 16, 64), 0, "standard deviation of the rewards' noise"),
    "scale": Dial("reward_scale", (1e-4, 1e-2, 1, 100, 10_000), 1, "factor on each reward"),
    "distractors": Dial("distractors", (0, 1, 4, 16, 64), 0, "random inputs in the observation"),
}


class Setting(NamedTuple):
    """One setting of one dial."""

    dial: str
    value: float

    def __str__(self) -> str:
        return f"{self.dial}={self.value:g}"

    @property
    def task(self) -> str:
        """The name of its task. All neutral settings share one, and so share its runs."""
        return CLEAN if self.value == DIALS[self.dial].neutral else str(self)


def settings_of(dials: Iterable[str]) -> list[Setting]:
    """Each setting of these dials, where ``"all"`` stands for the four."""
    names: list[str] = []
    for name in [dials] if isinstance(dials, str) else dials:
        one_of("--dial", name, [*DIALS, ALL_DIALS])
        names += DIALS if name == ALL_DIALS else [name]
    return [Setting(name, value) for name in dict.fromkeys(names) for value in DIALS[name].settings]


# The tasks on which a dial is turned, by their names.
DIALLED_TASKS = {setting.task: setting for setting in settings_of(DIALS) if setting.task != CLEAN}


def dial_keywords(run_settings: Mapping[str, Any]) -> dict[str, float]:
    """The keyword that turns a run's dial in its environments, if it has one."""
    if "dial" not in run_settings:
        return {}
    return {DIALS[run_settings["dial"]].keyword: run_settings["setting"]}
