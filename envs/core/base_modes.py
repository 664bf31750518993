"""The base of every model's modes: how an environment presents a problem to an agent."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeGuard

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from finalphase.envs.core.fields import sized
from finalphase.support.arrays import Bools, Ints, Observations
from finalphase.support.checks import whole

# The three columns that every model's observation begins with.
REMAINING = 0  # the time left until the horizon
POSITION = 1  # on hand + on order - backorders
INITIAL = 2  # 1 at time 0, else 0
SHARED = 3  # the number of these columns


def observations_of(remaining: ArrayLike, position: ArrayLike, initial: ArrayLike, *rest: ArrayLike) -> Observations:
    """A batch of observations, from its columns in order."""
    return np.stack(np.broadcast_arrays(remaining, position, initial, *rest), axis=-1, dtype=np.float32)


DIALS = ("reward_delay", "reward_noise", "reward_scale", "distractors")
MAX_DELAY = 10_000
MAX_DISTRACTORS = 1_024
_INT64 = np.dtype(np.int64)


@dataclass(frozen=True)
class BaseModes(ABC):
    """A problem with its observation, action and reward modes and its dials, from which the spaces follow."""

    action_modes: ClassVar[tuple[str, ...]]
    takes_dials: ClassVar[bool] = False
    problem: Any  # each model narrows it to its own type
    observation: str
    action: str
    reward: str
    _: KW_ONLY
    reward_delay: int = 0
    reward_noise: float = 0.0
    reward_scale: float = 1.0
    distractors: int = 0

    def __post_init__(self) -> None:
        checked = {
            "reward_delay": whole("reward_delay", self.reward_delay, at_most=MAX_DELAY),
            "reward_noise": sized("reward_noise", self.reward_noise, at_least=0),
            "reward_scale": sized("reward_scale", self.reward_scale, above=0),
            "distractors": whole("distractors", self.distractors, at_most=MAX_DISTRACTORS),
        }
        vars(self).update(checked)  # although the dataclass is frozen
        if self.dials and not self.takes_dials:
            raise ValueError(
                f"{self.problem.env_id} does not take {' or '.join(self.dials)}: "
                "only the environments of a single Problem have dials"
            )

    @property
    def dials(self) -> dict[str, Any]:
        """The dials that are not at their defaults, as the keywords that set them."""
        return {name: getattr(self, name) for name in DIALS if getattr(self, name) != getattr(BaseModes, name)}

    @cached_property
    def observation_width(self) -> int:
        """The length of an observation, with its distractors."""
        return len(self._bounds())

    def problem_with(self, quantities: Sequence[float]) -> Any:
        """The problem of an episode, from its simulator's ``quantities``."""
        return self.problem

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """The actions of one copy."""

    def observation_space(self) -> spaces.Space[Any]:
        """The observations of one copy; the same in every action mode."""
        lows, highs = zip(*self._bounds(), strict=True)
        return spaces.Box(np.array(lows, np.float32), np.array(highs, np.float32), dtype=np.float32)

    @abstractmethod
    def _bounds(self) -> list[tuple[float, float]]:
        """The lowest and the highest value of each column of an observation."""

    @abstractmethod
    def decode(self, actions: ArrayLike, count: int) -> Ints:
        """Check ``count`` actions, and return them as the whole numbers that the simulator takes."""

    @abstractmethod
    def encode(self, orders: Ints, position: Ints) -> np.ndarray:
        """These quantity actions, in this action mode and at these positions."""


def level_actions(orders: Ints, position: Ints) -> Ints:
    """Quantities as level actions: 0 orders nothing, and k orders up to k - 1."""
    return np.where(orders > 0, position + orders + 1, 0)


def is_ready(actions: object) -> TypeGuard[Ints]:
    """Whether actions are in the very form that compiled code takes, as most are."""
    return type(actions) is np.ndarray and actions.dtype is _INT64 and actions.flags.carray


def numbers_in(actions: ArrayLike) -> np.ndarray:
    """Actions as an array of numbers."""
    values = np.asarray(actions)
    if values.dtype.kind not in "iuf":
        raise ValueError(f"an action must be a number, not {actions!r}")
    return values


def refuse_actions(values: np.ndarray, bad: Bools, reason: str) -> None:
    """Name the first bad action, if there is one."""
    if bad.any():
        raise ValueError(f"action {values[bad][0]} {reason}")
