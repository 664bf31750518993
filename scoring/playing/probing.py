"""Finding out how an agent may be played, by asking copies of it the same questions again."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from finalphase.scoring.playing.calling import CarriesStateError
from finalphase.scoring.playing.copying import reseeded_copy, state_of
from finalphase.support.randomness import private_randomness

_LEAST_STEPS, _MOST_STEPS = 200, 5_000
_FIRST_DECISION_REPEATS = 8  # there are few first decisions, and they matter most


class Asker(Protocol):
    """Puts questions to one agent."""

    state: Any  # what it hands back to a recurrent agent

    def one(self, question: Any, starting: bool) -> NDArray[Any]:
        """The answer at one decision."""

    def together(self, questions: Sequence[Any], starting: Sequence[bool]) -> NDArray[Any]:
        """The answers at many, in one call."""


class Exchange(NamedTuple):
    """One decision of an episode."""

    question: Any
    starting: bool
    answer: NDArray[Any]


class Probe:
    """Plays a few episodes with a copy of an agent. No such test is a proof.

    Attributes:
        recurrent: it has Stable-Baselines3's state.
        repeatable: it gives the same answers out of order.
        takes_batches: it gives them in one batch too.
        uses_chance: it drew from a random generator.
        remembers: something else in it changed.
    """

    def __init__(self, agent: Any, asker_for: Callable[[Any], Asker], play: Callable[[Asker, int], object]) -> None:
        """``play`` plays the episode with a seed, by calling ``one`` at each decision."""
        self._agent, self._asker_for = agent, asker_for
        with private_randomness(0), reseeded_copy(agent) as trial:
            before, recorder = state_of(trial), _Recorder(asker_for(trial))
            while recorder.episodes < 2 or len(recorder.tape) < _LEAST_STEPS:
                play(recorder, recorder.episodes)
                if len(recorder.tape) > _MOST_STEPS:
                    break
            after, self._tape, self.recurrent = state_of(trial), recorder.tape, recorder.state is not None
            self.uses_chance, self.remembers = after.chance != before.chance, after.memory != before.memory
            forgets = not self.remembers or self._replays(trial)
            self.takes_batches, self.repeatable = self._out_of_order(asker_for(trial))
        # Chance that no seed controls would look like memory.
        self._can_tell = self.remembers and self._replays(agent)
        if self._can_tell and not forgets:
            self._refuse()

    def check_again(self) -> None:
        """After the agent has played, refuse it if all that has changed its answers."""
        if self._can_tell and not self._replays(self._agent):
            self._refuse()

    def _refuse(self) -> None:
        raise CarriesStateError("what it did in one episode changes its actions in the next")

    def _replays(self, agent: Any) -> bool:
        with private_randomness(0), reseeded_copy(agent) as trial:
            asker = self._asker_for(trial)
            return all(_alike(asker.one(question, starting), answer) for question, starting, answer in self._tape)

    def _out_of_order(self, asker: Asker) -> tuple[bool, bool]:
        """Whether it gives the same answers in a batch, and whether it does so at all."""
        shuffled = [self._tape[place] for place in np.random.default_rng(0).permutation(len(self._tape))]
        # Later decisions go first, so that nothing remembered from time 0 is fresh.
        later, first = ([asked for asked in shuffled if asked.starting == wanted] for wanted in (False, True))
        asked = later + first[:_LEAST_STEPS] * _FIRST_DECISION_REPEATS
        if self.recurrent:
            asked = [Exchange(question, True, asker.one(question, True)) for question, *_ in shuffled[:32]]
        questions, starting, answers = zip(*asked, strict=True)
        # Code for one observation may raise anything on a batch, and code with a memory anything out of order.
        with suppress(Exception):
            if _alike(asker.together(questions, starting), np.array(answers)):
                return True, True
        with suppress(Exception):
            return False, all(_alike(asker.one(question, starts), answer) for question, starts, answer in asked)
        return False, False

    @property
    def why_not_exact(self) -> str | None:
        """Why its action is no function of the observation, if it is none."""
        if self.recurrent:
            return "it is recurrent"
        return (
            None if self.repeatable else "it gives different orders for the same observation, by chance or from memory"
        )


class _Recorder:
    """An `Asker` that keeps what passes through it."""

    def __init__(self, asker: Asker) -> None:
        self._asker, self.together = asker, asker.together
        self.tape: list[Exchange] = []
        self.episodes, self.state = 0, None

    def one(self, question: Any, starting: bool) -> NDArray[Any]:
        self.tape.append(Exchange(question, starting, np.array(self._asker.one(question, starting))))
        self.episodes, self.state = self.episodes + starting, self._asker.state
        return self.tape[-1].answer


def _alike(answer: NDArray[Any], expected: NDArray[Any]) -> bool:
    # A network's last digits differ from one size of batch to another.
    return answer.shape == expected.shape and bool(np.allclose(answer, expected, rtol=0, atol=1e-4, equal_nan=True))
