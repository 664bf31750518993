"""Whether an agent still acts, after a score, as the one that was handed in. One test serves every interface."""

import math
from collections.abc import Callable

from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import reseeded_copy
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
    f"fixes. If they do, this is not the score of the agent as it was handed in: {USE_WATCH}"
)


def compare_play(
    before: PlayEpisode, after: PlayEpisode, agent_changed: bool, memory_matters: bool = True
) -> str | None:
    """Let the agent from before a score and the one from after it play the same episodes, with the same chance.

    It returns a doubt about the score, or None if they act alike.

    Args:
        agent_changed: whether anything in the agent itself has changed. A difference is then refused.
        memory_matters: whether earlier decisions may affect its actions. What one episode leaves behind may be
            harmless by luck, so the comparison then starts afresh several times.
    """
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
    play_episode = reseeded_copy(play_episode, seed)
    steps: list[tuple[int, float]] = []
    with seeded_generators(seed):
        while len(steps) < decisions:
            journal = play_episode(seed * decisions + len(steps)).journals[0]
            outcomes = journal.rows()["outcomes"][:, 0]
            steps += outcomes[["ordered", "reward"]].tolist()
    return steps, play_episode
