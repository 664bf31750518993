"""Whether an agent still acts, after a score, as the one that was handed in. One test serves every interface."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from finalphase.envs.core.streams import derived_seed
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.interfaces import CURES, USE_WATCH
from finalphase.scoring.playing.probing import LEAST_DECISIONS
from finalphase.scoring.playing.rollouts import Rollout
from finalphase.scoring.pricing.samples import most_luck

# Plays the episode of a seed. It holds an agent and its environment, so a copy of it holds copies of both.
PlayEpisode = Callable[[int], Rollout]

_ROUNDS = 8
_REPEATS = 6
_FIRST_DECISIONS = 50
_EPISODES_UNDER_CHANCE = 100
_AGENT_LEARNS = (
    "this agent learns while it is scored, or seems to carry state between episodes: what it did in one episode "
    f"changes its actions in the next. Switch any learning off, in its wrappers too. {CURES}"
)
_WRAPPER_LEARNS = (
    "a wrapper changes while the agent is scored, and the orders change with it. Switch the wrapper's learning off "
    f"(a score sets the attribute `training` of its copy to false, if it has one), or {USE_WATCH}"
)
_LEARNS_IN_ORIGINALS = (
    "this agent or a wrapper learns while it is scored, in something that a score cannot copy, such as a class "
    "attribute or a global that a method names. That change stays. Keep state in attributes of the instance and "
    f"switch any learning off, or {USE_WATCH}"
)


class LearningTest:
    """Keeps a copy of an agent and its environment from before anything has played, and how that copy first acted."""

    def __init__(self, play_episode: PlayEpisode) -> None:
        self._before = copy_of(play_episode)
        self._memory = state_of(self._before).memory
        self._first_steps, self.first_player = _trial(self._before, 0, _FIRST_DECISIONS)

    def needs_fresh_copies(self) -> bool:
        """Whether it uses chance that no seed fixes. That hides learning, unless each episode has a copy of its own."""
        if self._repeats_first_steps():
            return False
        self._check_originals()
        self._check_under_chance()
        return True

    def play(self, seed: int) -> Rollout:
        """An episode of a fresh copy of the agent as it was handed in."""
        return copy_of(self._before, itertools.count(derived_seed(seed, "generators")))(seed)

    def check(self, after: PlayEpisode, agent_changed: bool, memory_matters: bool) -> None:
        """Refuse unless the agent from before and the one from after act alike in the same episodes.

        Args:
            agent_changed: whether anything in the agent itself has changed. If not, a wrapper is to blame.
            memory_matters: whether earlier decisions may affect its actions. What one episode leaves behind may be
                harmless by luck, so the comparison then starts afresh several times.
        """
        self._check_originals()
        rounds = _ROUNDS if memory_matters else 1
        decisions = math.ceil(LEAST_DECISIONS / rounds)
        for seed in range(rounds):
            expected, _ = _trial(self._before, seed, decisions)
            found, later = _trial(after, seed, decisions)
            if found != expected:
                break
            after = later
        else:
            return
        # Chance that no seed fixes would look like learning, so each must repeat itself.
        plays = [(self._before, expected), (after, found)] * _REPEATS
        if all(_trial(play_episode, seed, decisions)[0] == steps for play_episode, steps in plays):
            raise ValueError(_AGENT_LEARNS if agent_changed else _WRAPPER_LEARNS)
        self._check_under_chance()

    def _check_under_chance(self) -> None:
        """Refuse if a copy that plays on and on clearly earns more or less than fresh copies do."""
        going_on = copy_of(self._before)
        seeds = range(_EPISODES_UNDER_CHANCE)
        gains = [_return_of(going_on(seed)) - _return_of(self.play(seed)) for seed in seeds]
        if abs(np.mean(gains)) > most_luck(np.array(gains), surprise_cost=0):
            raise ValueError(_AGENT_LEARNS)

    def _check_originals(self) -> None:
        """The copy from before never plays, so only what it shares with the original can have changed."""
        if state_of(self._before).memory != self._memory and not self._repeats_first_steps():
            raise ValueError(_LEARNS_IN_ORIGINALS)

    def _repeats_first_steps(self) -> bool:
        return _trial(self._before, 0, _FIRST_DECISIONS)[0] == self._first_steps


def _trial(play_episode: PlayEpisode, seed: int, decisions: int) -> tuple[list[tuple[int, float]], PlayEpisode]:
    """The order and the reward at each step of a few episodes that a copy plays, and that copy afterwards."""
    play_episode = copy_of(play_episode, itertools.repeat(seed))
    steps: list[tuple[int, float]] = []
    with seeded_generators(seed):
        while len(steps) < decisions:
            ((outcomes, _),) = play_episode(seed * decisions + len(steps))
            steps += zip(outcomes.ordered.tolist(), outcomes.reward.tolist(), strict=True)
    return steps, play_episode


def _return_of(rollout: Rollout) -> float:
    return float(rollout[0].outcomes.reward.sum())
