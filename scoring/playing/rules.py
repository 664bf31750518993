"""Playing what needs no environment: our own policies, and any rule with ``.order``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from finalphase.envs import Policy, Problem
from finalphase.envs.core.journal import Journal
from finalphase.envs.core.playing import Decide, play
from finalphase.envs.core.policy import situation_in
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.models import SingleProblem, model_of
from finalphase.scoring.playing.calling import parameters_of, start_episode
from finalphase.scoring.playing.probing import Asker
from finalphase.support.arrays import Floats, Ints

MAX_ORDER = 10**9
_STEPS_AT_ONCE = 200_000


class Played(NamedTuple):
    """Journals in which the first episode of each of the first ``episodes`` copies counts."""

    journals: list[Journal]
    episodes: int


def copies_for(problem: SingleProblem, episodes: int) -> int:
    """How many of these episodes to play at a time."""
    return min(episodes, max(int(_STEPS_AT_ONCE / problem.mean_steps), 16))


def played_on_simulator(decide: Decide, problem: SingleProblem, seed: int, copies: int) -> Played:
    """One episode in each copy, from consecutive seeds."""
    simulator = model_of(problem).simulator(problem, copies)
    simulator.start(seed)
    journal = simulator.open_journal("score")
    play(simulator, decide)
    return Played([journal], copies)


def played_by_asking(asker: Asker, problem: Problem, seed: int, copies: int = 1) -> Played:
    """The same, with a call of the rule for each decision."""

    def decide(simulator: Simulator, playing: Ints) -> Ints:
        situations = zip(*(column.tolist() for column in situation_in(simulator, playing)), strict=True)
        return np.concatenate([asker.one(situation, situation[2]) for situation in situations])

    return played_on_simulator(decide, problem, seed, copies)


class Rule:
    """An agent's ``.order``, with its answers checked. A question is (remaining, position, initial, demands)."""

    state = None

    def __init__(self, agent: Any, takes_scalars: bool = True) -> None:
        self._agent, self._takes_scalars = agent, takes_scalars
        inherits_order = isinstance(agent, Policy) and type(agent).order is Policy.order
        self.reads_count = agent.reads_count if inherits_order else "demands" in parameters_of(agent.order)

    def takes_scalars(self, problem: Problem) -> bool:
        """Whether it can be called with plain numbers, or is written for arrays only."""
        try:
            self.one((problem.horizon, problem.initial_stock, True, 0), True)
        except (AttributeError, TypeError, IndexError, RuntimeError):
            return False
        return True

    def one(self, question: Any, starting: bool) -> Ints:
        """The order at one decision, as an array of one."""
        if starting:
            start_episode(self._agent)
        return self._order(*(question if self._takes_scalars else (np.array([value]) for value in question)))

    def together(self, questions: Sequence[Any], starting: Sequence[bool]) -> Ints:
        """The orders at many, as a column."""
        return self._order(*map(np.array, zip(*questions, strict=True)))[:, None]

    def decide(self, simulator: Simulator, playing: Ints) -> Ints:
        """The orders of these copies, from one call."""
        return self._order(*situation_in(simulator, playing))

    def orders(self, remaining: Floats, position: Ints, initial: bool) -> Ints:
        """The rule as an `OrderFunction`."""
        return self._order(remaining, position, np.full(len(position), initial), None)

    def orders_singly(self, remaining: Floats, position: Ints, initial: bool) -> Ints:
        """The same, with a call for each state."""
        states = zip(remaining.tolist(), position.tolist(), strict=True)
        return np.concatenate([self.one((time, stock, initial, 0), False) for time, stock in states])

    def _order(self, remaining: Any, position: Any, initial: Any, demands: Any) -> Ints:
        answer = self._agent.order(remaining, position, initial, **({"demands": demands} if self.reads_count else {}))
        return _checked(np.broadcast_to(answer, np.shape(position) or np.shape(answer)).reshape(np.size(position)))


def _checked(answer: NDArray[Any]) -> Ints:
    if answer.dtype.kind not in "iufb":
        raise ValueError(f".order must return numbers of parts, not {answer.flat[0]!r}")
    bad = ~((answer >= 0) & (answer <= MAX_ORDER) & (answer == np.rint(answer)))
    if bad.any():
        raise ValueError(f".order must return whole numbers from 0 to {MAX_ORDER:,}, not {answer[bad][0]}")
    return np.array(answer, np.int64)
