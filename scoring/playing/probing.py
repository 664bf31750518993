"""Finding out how an agent may be played, by asking copies of it the same questions again. No such test is a proof."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import state_of, trial_copy
from finalphase.scoring.playing.interfaces import CarriesStateError
from finalphase.scoring.playing.stages import Stage
from finalphase.scoring.playing.views import Array, View, stacked

LEAST_DECISIONS = 200
CARRIES_OVER = "what it did in one episode changes its actions in the next"
_MOST_DECISIONS = 5_000
_FIRST_DECISION_REPEATS = 8  # there are few first decisions, and they matter most
_RECURRENT_QUESTIONS = 32


class Decision(NamedTuple):
    """What an agent was shown, and what it answered."""

    view: View
    starting: bool
    action: Array


@dataclass(frozen=True)
class Habits:
    """What a probe has found.

    Attributes:
        recurrent: it returns Stable-Baselines3's state.
        uses_chance: it drew from a random generator.
        remembers: something else in it changed.
        repeatable: it gives the same answers out of order.
        takes_batches: it gives them in one batch too.
        tape: decisions that it must repeat whatever it has played since. Empty if there is no need or no way to tell.
    """

    recurrent: bool
    uses_chance: bool
    remembers: bool
    repeatable: bool
    takes_batches: bool
    tape: list[Decision]


def probe(actor: Actor, stage: Stage) -> Habits:
    """Play a few episodes with a copy of the actor. One that carries something over between episodes is refused."""
    with seeded_generators(0):
        trial = trial_copy(actor)
        before = state_of(trial.agent)
        tape = _record(trial, stage)
        after = state_of(trial.agent)
        recurrent = trial.state is not None
        remembers = after.memory != before.memory
        # Chance that no seed controls would look like memory, so the unplayed actor must pass first.
        can_tell = remembers and _repeats(actor, tape)
        if can_tell:
            require_repeats(trial, tape)
        questions = _first_decisions_of(trial, tape) if recurrent else _shuffled(tape)
        takes_batches = _repeats_in_a_batch(trial, questions)
        repeatable = takes_batches or _repeats_singly(trial, questions)
    return Habits(
        recurrent=recurrent,
        uses_chance=after.chance != before.chance,
        remembers=remembers,
        repeatable=repeatable,
        takes_batches=takes_batches,
        tape=tape if can_tell else [],
    )


def require_repeats(actor: Actor, tape: list[Decision]) -> None:
    """Refuse an actor that no longer acts as it did."""
    if tape and not _repeats(actor, tape):
        raise CarriesStateError(CARRIES_OVER)


def _record(actor: Actor, stage: Stage) -> list[Decision]:
    tape: list[Decision] = []

    def act_and_record(view: View, starting: bool) -> Array:
        action = np.array(actor.act_once(view, starting))
        tape.append(Decision(view, starting, action))
        return action

    episodes = 0
    while len(tape) < LEAST_DECISIONS or (episodes < 2 and len(tape) <= _MOST_DECISIONS):
        stage.play_singly([act_and_record], seed=episodes)
        episodes += 1
    return tape


def _repeats(actor: Actor, tape: list[Decision]) -> bool:
    """Whether a copy gives the recorded answers, in their order and with the random numbers that they had."""
    with seeded_generators(0):
        trial = trial_copy(actor)
        return all(_alike(trial.act_once(view, starting), action) for view, starting, action in tape)


def _in_random_order(tape: list[Decision]) -> list[Decision]:
    return [tape[place] for place in np.random.default_rng(0).permutation(len(tape))]


def _shuffled(tape: list[Decision]) -> list[Decision]:
    """Later decisions go first, so that nothing remembered from time 0 is fresh."""
    decisions = _in_random_order(tape)
    later = [decision for decision in decisions if not decision.starting]
    first = [decision for decision in decisions if decision.starting]
    return later + first[:LEAST_DECISIONS] * _FIRST_DECISION_REPEATS


def _first_decisions_of(actor: Actor, tape: list[Decision]) -> list[Decision]:
    """A recurrent actor's answers depend on their order, unless each view begins an episode."""
    views = [decision.view for decision in _in_random_order(tape)[:_RECURRENT_QUESTIONS]]
    return [Decision(view, True, actor.act_once(view, starting=True)) for view in views]


def _repeats_in_a_batch(actor: Actor, decisions: list[Decision]) -> bool:
    views = stacked([decision.view for decision in decisions])
    starting = np.array([decision.starting for decision in decisions])
    expected = np.array([decision.action for decision in decisions])
    size = actor.form.batch if actor.form.batch > 1 else len(decisions)
    answers = []
    with suppress(Exception):  # code for one observation may raise anything on a batch
        for start in range(0, len(decisions), size):
            rows = np.arange(start, start + size) % len(decisions)
            actor.state = None
            answers.append(actor.act(views.rows(rows), starting[rows]))
        return _alike(np.concatenate(answers)[: len(decisions)], expected)
    return False


def _repeats_singly(actor: Actor, decisions: list[Decision]) -> bool:
    with suppress(Exception):  # code with a memory may raise anything out of order
        return all(_alike(actor.act_once(view, starting), action) for view, starting, action in decisions)
    return False


def _alike(answer: Array, expected: Array) -> bool:
    # A network's last digits differ from one size of batch to another.
    return answer.shape == expected.shape and bool(np.allclose(answer, expected, rtol=0, atol=1e-4, equal_nan=True))
