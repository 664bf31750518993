"""The native Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from finalphase.envs.core.env_base import Simulated
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.outcomes import Outcomes
from finalphase.envs.core.rendering import RENDER_FPS, RENDER_MODES
from finalphase.support.arrays import Bools, Floats, Observations
from finalphase.support.checks import one_of, whole

_DISABLED, _SAME_STEP = AutoresetMode.DISABLED, AutoresetMode.SAME_STEP  # an enum's members are slow to look up


class FinalPhaseVectorEnv(Simulated, VectorEnv[Observations, Any, Any]):
    """Many copies of `FinalPhaseEnv`, stepped in one compiled loop.

    It takes the same arguments, and ``autoreset_mode``: next-step (the default), same-step or disabled.
    Copy i after ``reset(seed=s)`` equals a single environment after ``reset(seed=s + i)``.
    """

    metadata = {  # noqa: RUF012
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        problem: Fields | Mapping[str, Any] | None = None,
        *,
        observation: str | None = None,
        action: str | None = None,
        reward: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self._build(problem, num_envs, {"observation": observation, "action": action, "reward": reward}, fields)
        self.num_envs = self.simulator.copies
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(one_of("autoreset_mode", autoreset_mode, [m.value for m in AutoresetMode]))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.single_observation_space = self.modes.observation_space()
        self.single_action_space = self.modes.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderers = [self.renderer_type(render_mode) for _ in range(self.num_envs)] if render_mode else []
        keys = self.simulator.info_keys
        self._keys_and_masks = dict.fromkeys((*keys, *(f"_{key}" for key in keys)))
        self._begun = False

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
        chosen = np.array(options.pop("reset_mask", self.simulator.everyone), np.bool_)
        if chosen.shape != (self.num_envs,) or not (self._begun or chosen.all()):
            raise ValueError(f"reset_mask must hold {self.num_envs} booleans, all true at the first reset")
        if seed is not None or not self._begun:
            seeds = [given if wanted else None for given, wanted in zip(self._seeds(seed), chosen, strict=True)]
            self.simulator.seed(seeds, self.np_random)
        self._begin(chosen, options)
        self._begun = True
        return self.simulator.observations, self._info(self.simulator.outcomes, chosen)

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Step every copy."""
        simulator = self.simulator
        if not self._begun:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is _DISABLED and simulator.states["done"].any():
            raise gym.error.ResetNeeded("an episode has ended and autoreset is disabled: reset it with reset_mask")
        simulator.step(simulator.modes.decode(actions, self.num_envs))
        outcomes = simulator.outcomes
        rewards, done = outcomes.reward, outcomes.done
        if self._renderers:
            for copy, renderer in enumerate(self._renderers):
                renderer.record(simulator, copy)
        if self.autoreset_mode is _SAME_STEP and done.any():
            final = np.full(self.num_envs, None, object)
            for ended in np.flatnonzero(done):
                final[ended] = simulator.observations[ended].copy()
            self._begin(done)
            info = self._info(simulator.outcomes, simulator.everyone.copy())
            info.update(final_obs=final, _final_obs=done.copy())
            info.update(final_info=self._info(outcomes, done.copy()), _final_info=done.copy())
        else:
            info = self._info(outcomes, simulator.everyone.copy())
        return simulator.observations, rewards, done, np.zeros(self.num_envs, np.bool_), info

    def render(self) -> tuple[Any, ...] | None:
        """One frame for each copy."""
        return tuple(renderer.render() for renderer in self._renderers) or None

    def close_extras(self, **kwargs: Any) -> None:
        """Close any windows."""
        if hasattr(self, "_renderers"):  # Gymnasium also closes an environment that could not be made
            self._leave(self._renderers)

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

    def _begin(self, chosen: Bools, options: Mapping[str, Any] | None = None) -> None:
        self.simulator.begin(chosen, options)
        for copy, renderer in enumerate(self._renderers):
            if chosen[copy]:
                renderer.record(self.simulator, copy)

    def _info(self, outcomes: Outcomes, mask: Bools) -> dict[str, Any]:
        info: dict[str, Any] = dict.fromkeys(self._keys_and_masks, mask)
        info.update(zip(self.simulator.info_keys, self.simulator.info_columns(outcomes), strict=False))
        return info
