"""The native Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from finalphase.envs.core.fields import Fields
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.final_phase_env import FinalPhaseEnv, Simulated
from finalphase.support.arrays import Bools, Floats, Observations
from finalphase.support.checks import one_of, whole
from finalphase.support.compiling import compiled

_BLOCK = 64  # so many records stay in the cache while their fields are read one by one


class FinalPhaseVectorEnv(Simulated, VectorEnv[Observations, Any, Any]):
    """Many copies of `FinalPhaseEnv`, stepped in one compiled loop.

    It takes the same modes, dials and fields, and ``autoreset_mode``: next-step (the default), same-step or disabled.
    Copy i after ``reset(seed=s)`` equals a single environment after ``reset(seed=s + i)``.
    """

    metadata = {**FinalPhaseEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        problem: Fields | Mapping[str, object] | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: object,
    ) -> None:
        self._build(problem, num_envs, **options)
        if not isinstance(autoreset_mode, AutoresetMode):
            names = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(one_of("autoreset_mode", autoreset_mode, names))
        self._set_up(autoreset_mode, render_mode)
        _ = self.observation_space, self.action_space  # a branch makes its spaces only if asked, as that is slow

    def _set_up(self, autoreset_mode: AutoresetMode, render_mode: str | None) -> None:
        self.num_envs = self.simulator.copies
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.render_mode = render_mode
        self._renderers = [self.renderer_type(render_mode) for _ in range(self.num_envs)] if render_mode else []
        keys = self.simulator.info_keys
        self._keys_and_masks = [*keys, *(f"_{key}" for key in keys)]
        self._begun = False

    @classmethod
    def going_on_in(cls, simulator: Simulator) -> Self:
        """The environment of a simulator whose episodes are under way."""
        env = cls.__new__(cls)
        env.simulator = simulator
        env._set_up(AutoresetMode.NEXT_STEP, None)
        env._begun = True
        return env

    @cached_property
    def single_observation_space(self) -> gym.Space[Any]:  # type: ignore[override]
        """The observations of one copy."""
        return self.modes.observation_space()

    @cached_property
    def single_action_space(self) -> gym.Space[Any]:  # type: ignore[override]
        """The actions of one copy."""
        return self.modes.action_space()

    @cached_property
    def observation_space(self) -> gym.Space[Any]:  # type: ignore[override]
        """The observations of all copies."""
        return batch_space(self.single_observation_space, self.num_envs)

    @cached_property
    def action_space(self) -> gym.Space[Any]:  # type: ignore[override]
        """The actions of all copies."""
        return batch_space(self.single_action_space, self.num_envs)

    @property
    def hidden_rate(self) -> Floats:
        """Each copy's true demand rate, averaged over the horizon. It is for analysis: no learner may read it."""
        return self.simulator.hidden_rates()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Restart every copy, or those in ``options["reset_mask"]``.

        Any other option has one value for all copies, or a list with a value or None for each.
        """
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self.simulator.everyone))
        chosen = mask.astype(np.bool_)
        is_mask = chosen.shape == (self.num_envs,) and (chosen == mask).all()  # and no list of indices
        if not is_mask or not (self._begun or chosen.all()):
            raise ValueError(f"reset_mask must hold {self.num_envs} booleans, all true at the first reset")
        if seed is not None or not self._begun:
            seeds = [given if wanted else None for given, wanted in zip(self._seeds(seed), chosen, strict=True)]
            self.simulator.seed(seeds, self.np_random)
        self._begin(chosen, options)
        self._begun = True
        return self.simulator.observations, self._info(chosen)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Step every copy."""
        simulator = self.simulator
        if not self._begun:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and simulator.states["done"].any():
            raise gym.error.ResetNeeded("an episode has ended and autoreset is disabled: reset it with reset_mask")
        rewards, terminated = simulator.step(simulator.modes.decode(actions, self.num_envs))
        for copy, renderer in enumerate(self._renderers):
            renderer.record(simulator, copy)
        truncated = np.zeros(self.num_envs, np.bool_)
        final_entries = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and terminated.any():
            final_entries = self._final_entries(terminated)
            self._begin(terminated)
        info = self._info(simulator.everyone.copy())
        info.update(final_entries)
        return simulator.observations, rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """One frame for each copy."""
        return tuple(renderer.render() for renderer in self._renderers) or None

    def close_extras(self, **kwargs: object) -> None:
        """Close any windows."""
        if hasattr(self, "_renderers"):  # Gymnasium also closes an environment that could not be made
            self._close(self._renderers)

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"got {len(seed)} seeds for {self.num_envs} copies")
            return [None if given is None else whole("seed", given) for given in seed]
        first = whole("seed", seed)
        super().reset(seed=first)
        return range(first, first + self.num_envs)

    def _begin(self, chosen: Bools, options: Mapping[str, object] | None = None) -> None:
        self.simulator.begin(chosen, options)
        for copy, renderer in enumerate(self._renderers):
            if chosen[copy]:
                renderer.record(self.simulator, copy)

    def _info(self, mask: Bools) -> dict[str, Any]:
        """Gymnasium's form: an array for each key, and under ``_key`` the copies that it holds for."""
        keys = self.simulator.info_keys
        # DLPack needs contiguous columns. Each field has eight bytes, so a whole number can be copied as a float.
        amounts = np.empty((len(keys), self.num_envs))
        _fill_columns(amounts, self.simulator.outcome_records.view(np.float64).reshape(self.num_envs, -1))
        counts = amounts.view(np.int64)
        types = self.simulator.outcome_type.__annotations__
        info: dict[str, Any] = dict.fromkeys(self._keys_and_masks, mask)
        for place, key in enumerate(keys):
            info[key] = counts[place] if types[key] is int else amounts[place]
        return info

    def _final_entries(self, terminated: Bools) -> dict[str, Any]:
        """What same-step autoreset adds to the info: the last observation and info of the episodes that ended."""
        final_observations = np.full(self.num_envs, None, object)
        for copy in np.flatnonzero(terminated):
            final_observations[copy] = self.simulator.observations[copy].copy()
        return {
            "final_obs": final_observations,
            "_final_obs": terminated.copy(),
            "final_info": self._info(terminated.copy()),
            "_final_info": terminated.copy(),
        }


@compiled
def _fill_columns(columns: Floats, rows: Floats) -> None:
    """Fill in the first columns of ``rows``. On many rows, NumPy would take three times as long."""
    for first in range(0, len(rows), _BLOCK):
        block = rows[first : first + _BLOCK]
        for place in range(len(columns)):
            column = columns[place, first:]
            for copy in range(len(block)):
                column[copy] = block[copy, place]
