"""Playing in any environment alike: single, Gymnasium's vector in any autoreset mode, or Stable-Baselines3's."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from finalphase.envs.core.journal import Journal
from finalphase.scoring.layers import call_on_copies, layers, simulators_in
from finalphase.scoring.playing.calling import Caller, Convert, Question, as_numpy, each, unchanged
from finalphase.scoring.playing.copying import is_library_code
from finalphase.scoring.playing.environments import files_guarded
from finalphase.scoring.playing.probing import Asker
from finalphase.scoring.playing.rules import Played
from finalphase.support.arrays import Bools

_LOOK_STEPS = 6


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observation and action spaces of one copy."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def has_masks(layer: Any) -> bool:
    """Whether this very layer has sb3-contrib's ``action_masks``."""
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)


@contextmanager
def journals_of(env: Any) -> Iterator[list[Journal]]:
    """Record each simulator of an environment in this process."""
    simulators = simulators_in(env)
    yield [simulator.open_journal("score") for simulator in simulators]
    for simulator in simulators:
        del simulator.journals["score"]


class Driver:
    """Gives every environment one interface, in NumPy batches. A single environment is a batch of one.

    Attributes:
        convert: makes the kind of array that the environment hands out. It is known after the first reset.
    """

    def __init__(self, env: Any) -> None:
        self.env, self._is_single = env, isinstance(env, gym.Env)
        self.copies = 1 if self._is_single else int(env.num_envs)
        self.convert: Convert = unchanged
        self._is_gymnasium = self._is_single or isinstance(env, gym.vector.VectorEnv)
        mode = getattr(env.unwrapped, "autoreset_mode", None) if self._is_gymnasium else None
        self._restarts_by_hand = mode in (AutoresetMode.DISABLED, AutoresetMode.DISABLED.value)
        self._action_space = spaces_of(env)[1]
        self._read_masks = _mask_reader(env)
        # A layer of the user's own may write files. Known libraries' recorders are not in a score's copy.
        self._guard = (
            nullcontext if all(is_library_code(type(layer).__module__) for layer in layers(env)) else files_guarded
        )

    def reset(self, seed: int) -> Question:
        """The first observations of episodes from consecutive seeds."""
        with self._guard():
            if not self._is_gymnasium:
                self.env.seed(seed)
            observations = self.env.reset(seed=seed)[0] if self._is_gymnasium else self.env.reset()
        each(self._note_kind, observations)
        return self._question(observations)

    def step(self, actions: NDArray[Any]) -> tuple[Question, Bools]:
        """The next observations, and which copies have just ended."""
        actions = actions.reshape(self.copies, *self._action_space.shape)
        actions = actions[0] if self._is_single else actions
        with self._guard():
            observations, _, *flags, _ = self.env.step(self.convert(actions))
            ended = np.atleast_1d(np.any([as_numpy(flag) for flag in flags], axis=0))
            if self._restarts_by_hand and ended.any():
                observations = self.env.reset(options={"reset_mask": self.convert(ended.copy())})[0]
        return self._question(observations), ended

    def look(self) -> list[Any]:
        """The observations of a reset and of a few random steps."""
        seen, space = [self.reset(0)], copy.deepcopy(self._action_space)
        space.seed(0)
        for step in range(1, _LOOK_STEPS):
            masks = [None] * self.copies if seen[-1].masks is None else seen[-1].masks
            question, ended = self.step(np.array([space.sample(_as_space_takes(space, mask)) for mask in masks]))
            seen.append(self.reset(step) if self._is_single and ended[0] else question)
        return [question.observation for question in seen]

    def play_together(self, caller: Caller, seed: int, episodes: int) -> Played:
        """An episode in each copy, with one call for all copies' decisions."""
        caller.state = None
        return self._play(seed, episodes, lambda question, starting, _: caller.many(question, starting))

    def play_each(self, askers: Sequence[Asker], seed: int, episodes: int) -> Played:
        """An episode in a copy for each asker, with a call for each decision. The other copies follow the first."""

        def act(question: Question, starting: Bools, playing: Bools) -> NDArray[Any]:
            rows = np.flatnonzero(playing).tolist()
            answers = np.array([askers[row].one(question.rows(row), bool(starting[row])) for row in rows])
            actions = np.repeat(answers[:1], self.copies, axis=0)
            actions[rows] = answers
            return actions

        return self._play(seed, min(episodes, len(askers)), act)

    def _play(self, seed: int, episodes: int, act: Callable[[Question, Bools, Bools], NDArray[Any]]) -> Played:
        with journals_of(self.env) as journals:
            question, starting = self.reset(seed), np.ones(self.copies, np.bool_)
            playing = np.arange(self.copies) < episodes
            while playing.any():
                question, starting = self.step(act(question, starting, playing))
                playing &= ~starting
        return Played(journals, min(episodes, self.copies))

    def _note_kind(self, array: Any) -> None:
        if type(array).__module__.startswith("torch"):
            self.convert = sys.modules["torch"].tensor
        elif not isinstance(array, np.ndarray | np.generic) and hasattr(array, "__array_namespace__"):
            self.convert = array.__array_namespace__().asarray

    def _question(self, observations: Any) -> Question:
        # Copied, as a wrapper may write over its last observation.
        question = Question(each(lambda array: as_numpy(array).copy(), observations), self._read_masks())
        return question.rows(None) if self._is_single else question


def _mask_reader(env: Any) -> Callable[[], NDArray[Any] | None]:
    """A function that gives the current action masks, if the environment has any."""
    masked = next(filter(has_masks, layers(env)), None)
    if masked is None:
        return lambda: None
    if isinstance(masked, gym.Env) and not isinstance(env, gym.Env):  # each copy has its own
        return lambda: np.stack(call_on_copies(env, "action_masks"))
    return lambda: as_numpy(masked.action_masks()).copy()


def _as_space_takes(space: Any, mask: Any) -> Any:
    """sb3-contrib's flat masks, in the form that Gymnasium samples with."""
    if mask is None or not isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete):
        return None
    flat = np.ravel(mask).astype(np.int8)
    return flat if isinstance(space, gym.spaces.Discrete) else tuple(np.split(flat, np.cumsum(space.nvec)[:-1]))
