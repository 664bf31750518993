"""Whether an agent still acts, after a score, as the one that was handed in. One test serves every interface."""

import math
from collections.abc import Callable

from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.interfaces import CURES, USE_WATCH
from finalphase.scoring.playing.probing import LEAST_DECISIONS
from finalphase.scoring.playing.stages import Played

# Plays the episode of a seed. It holds an agent and its environment, so a copy of it holds copies of both.
PlayEpisode = Callable[[int], Played]

_ROUNDS = 8
_AGENT_LEARNS = (
    "this agent learns while it is scored, or seems to carry state between episodes: what it did in one episode "
    f"changes its actions in the next. Switch any learning off, in its wrappers too. {CURES}"
)
_WRAPPER_LEARNS = (
    "a wrapper changes while the agent is scored, and the orders change with it, so this is not the score of the "
    f"agent as it was handed in. Switch the wrapper's learning off, or {USE_WATCH}"
)
_CANNOT_TELL = (
    "a score cannot tell whether this agent or a wrapper learns as it plays, since they use chance that no seed "
    f"fixes, or state in a class. If they do, this is not the score of the agent as it was handed in: {USE_WATCH}"
)
_CHANGES_ORIGINALS = (
    "as it played, the agent changed something that a score cannot copy, such as a class attribute or a global that a "
    "method names. The change stays, and if the agent learns from it, this is not the score of the agent as it was "
    f"handed in. Keep its state in attributes of its own, or {USE_WATCH}"
)


class LearningTest:
    """Keeps a copy of an agent and its environment as they are before a score."""

    def __init__(self, play_episode: PlayEpisode) -> None:
        self._before = copy_of(play_episode)
        self._memory = state_of(self._before).memory

    def doubt(self, after: PlayEpisode, agent_changed: bool, memory_matters: bool) -> str | None:
        """Let the agent from before and the one from after play the same episodes. None if they act alike.

        Args:
            agent_changed: whether anything in the agent itself has changed. A difference is then refused.
            memory_matters: whether earlier decisions may affect its actions. What one episode leaves behind may be
                harmless by luck, so the comparison then starts afresh several times.
        """
        # That copy has not played, so only what it shares with the original can have changed.
        changes_originals = memory_matters and state_of(self._before).memory != self._memory
        doubt = _compare_play(self._before, after, agent_changed, memory_matters)
        return _CHANGES_ORIGINALS if changes_originals else doubt


def _compare_play(before: PlayEpisode, after: PlayEpisode, agent_changed: bool, memory_matters: bool) -> str | None:
    rounds = _ROUNDS if memory_matters else 1
    decisions = math.ceil(LEAST_DECISIONS / rounds)
    for seed in range(rounds):
        expected, _ = _trial(before, seed, decisions)
        found, later = _trial(after, seed, decisions)
        if found != expected:
            # Chance that no seed fixes would look like learning, so each must repeat itself.
            if _trial(before, seed, decisions)[0] != expected or _trial(after, seed, decisions)[0] != found:
                return _CANNOT_TELL
            if agent_changed:
                raise ValueError(_AGENT_LEARNS)
            return _WRAPPER_LEARNS
        after = later
    return None


def _trial(play_episode: PlayEpisode, seed: int, decisions: int) -> tuple[list[tuple[int, float]], PlayEpisode]:
    """The order and the reward at each step of a few episodes that a copy plays, and that copy afterwards."""
    play_episode = copy_of(play_episode, seed)
    steps: list[tuple[int, float]] = []
    with seeded_generators(seed):
        while len(steps) < decisions:
            journal = play_episode(seed * decisions + len(steps)).journals[0]
            outcomes = journal.rows()["outcomes"][:, 0]
            steps += outcomes[["ordered", "reward"]].tolist()
    return steps, play_episode
