"""Stepping any environment alike: single, Gymnasium's vector in any autoreset mode, or Stable-Baselines3's."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from finalphase.scoring.calling import Caller, each, row_of
from finalphase.scoring.episodes import Round
from finalphase.scoring.wrappers import call_on_copies, mask_reader
from finalphase.support.arrays import Bools, Records

_LOOK_STEPS = 6


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation and action spaces of one copy."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


class Driver:
    """Gives every environment one interface, in batches. A single environment is a batch of one."""

    def __init__(self, env: Any, has_masks: bool) -> None:
        self.env, self.is_single = env, isinstance(env, gym.Env)
        self.copies = 1 if self.is_single else int(env.num_envs)
        self._is_vector = isinstance(env, gym.vector.VectorEnv)
        base = env.unwrapped
        mode = getattr(base, "autoreset_mode", base.metadata.get("autoreset_mode")) if self._is_vector else None
        self._restarts_by_hand = mode in (AutoresetMode.DISABLED, AutoresetMode.DISABLED.value)
        self._action_space = spaces_of(env)[1]
        self._read_masks = mask_reader(env) if has_masks else None

    def reset(self, seed: int) -> Any:
        """The first observations of episodes from consecutive seeds."""
        if self.is_single or self._is_vector:
            return self._batched(self.env.reset(seed=seed)[0])
        self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: NDArray[Any]) -> tuple[Any, Bools]:
        """The next observations, and which copies have just ended."""
        actions = actions.reshape(self.copies, *self._action_space.shape)
        if not (self.is_single or self._is_vector):
            observations, _, ended, _ = self.env.step(actions)
            return observations, np.asarray(ended, np.bool_)
        observations, _, terminated, truncated, _ = self.env.step(actions[0] if self.is_single else actions)
        ended = np.atleast_1d(np.logical_or(terminated, truncated))
        if self._restarts_by_hand and ended.any():
            observations = self.env.reset(options={"reset_mask": ended.copy()})[0]
        return self._batched(observations), ended

    def look(self) -> list[Any]:
        """The observations of a reset and of a few random steps."""
        seen, space = [copy.deepcopy(self.reset(0))], copy.deepcopy(self._action_space)
        space.seed(0)
        for step in range(1, _LOOK_STEPS):
            masks = self._masks()
            actions = [
                space.sample(_as_space_takes(space, own)) for own in ([None] * self.copies if masks is None else masks)
            ]
            observations, ended = self.step(np.array(actions))
            seen.append(copy.deepcopy(self.reset(step) if self.is_single and ended[0] else observations))
        return seen

    def _masks(self) -> Any:
        return None if self._read_masks is None else self._batched(self._read_masks())

    def rounds(self, caller: Caller, seen: list[Any]) -> Round:
        """Play an agent through all the wrappers. One that takes no batches plays the first copy alone."""

        def masks() -> Any:
            return self._masks() if caller.takes_masks else None

        self.reset(0)
        first_masks = masks()
        if self.is_single:
            caller.learn_single(row_of(seen[0], 0), None if first_masks is None else first_masks[0])
        together = not self.is_single and caller.learn_batch(seen, self.copies, first_masks)

        def play(seed: int) -> None:
            observations, state = self.reset(seed), None
            playing = np.arange(self.copies) < (self.copies if together else 1)
            starting = np.ones(self.copies, np.bool_)
            while playing.any():
                allowed = masks()
                if together:
                    actions, state = caller.batch(observations, starting, state, allowed)
                else:
                    own = None if allowed is None else allowed[0]
                    action, state = caller.single(row_of(observations, 0), bool(starting[0]), state, own)
                    actions = np.repeat(action[None], self.copies, axis=0)
                observations, starting = self.step(actions)
                playing &= ~starting

        def play_round(seed: int, count: int) -> list[Records]:
            call_on_copies(self.env, "open_journal")
            try:
                play(seed)
            finally:
                journals = call_on_copies(self.env, "close_journal")
            return journals if together else [journals[0][:, :1]]

        return play_round

    def _batched(self, value: Any) -> Any:
        return each(lambda own: np.asarray(own)[None], value) if self.is_single else value


def _as_space_takes(space: Any, mask: Any) -> Any:
    """sb3-contrib's flat masks, in the form that Gymnasium samples with."""
    if mask is None or not isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete):
        return None
    flat = np.ravel(mask).astype(np.int8)
    return flat if isinstance(space, gym.spaces.Discrete) else tuple(np.split(flat, np.cumsum(space.nvec)[:-1]))
