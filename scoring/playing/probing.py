"""Finding out how an agent may be played, by asking a copy of it the same questions again. No such test is a proof."""

import copy
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.stages import Stage
from finalphase.scoring.playing.views import Array, Nested, View, stacked

LEAST_DECISIONS = 200
_MOST_DECISIONS = 5_000
_FIRST_DECISION_REPEATS = 8  # there are few first decisions, and they matter most
_ASKS_FOR_RARE_CHANCE = 4_096  # as often as the exact method asks about any later position
_EPISODES_SIDE_BY_SIDE = 32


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
        repeatable: it gives the same answers again; out of order, unless it is recurrent.
        takes_batches: it gives them in a batch too.
        questions: the decisions that it was asked to repeat.
    """

    recurrent: bool
    uses_chance: bool
    remembers: bool
    repeatable: bool
    takes_batches: bool
    questions: list[Decision]


def probe(actor: Actor, stage: Stage) -> Habits:
    """Play a few episodes with copies of both, and then ask about the same decisions again."""
    actor, stage = copy_of((actor, stage))
    with seeded_generators(0):
        before = state_of(actor.agent)
        questions = _record(actor, stage)
        after = state_of(actor.agent)
        recurrent = actor.state is not None
        uses_chance = after.chance != before.chance
        if not recurrent:
            questions = _shuffled(questions)
        takes_batches = _repeats_in_batches(actor, questions, recurrent)
        repeatable = takes_batches or _repeats_singly(actor, questions)
        if repeatable and uses_chance and not recurrent:  # an exact score asks about the first decision only once
            repeatable = _repeats_singly(actor, questions[-1:] * _ASKS_FOR_RARE_CHANCE)
    return Habits(
        recurrent=recurrent,
        uses_chance=uses_chance,
        remembers=after.memory != before.memory,
        repeatable=repeatable,
        takes_batches=takes_batches and repeatable,
        questions=questions,
    )


def still_repeats(actor: Actor, habits: Habits) -> bool:
    """Whether an actor without a recurrent state gives the answers that it gave in the probe."""
    if habits.takes_batches:
        return _repeats_in_batches(actor, habits.questions, recurrent=False)
    return _repeats_singly(actor, habits.questions)


def _record(actor: Actor, stage: Stage) -> list[Decision]:
    decisions: list[Decision] = []

    def act_and_record(view: View, starting: bool) -> object:
        shown = _copied(view)
        action = actor.act_once(view, starting)
        decisions.append(Decision(shown, starting, np.array(action).ravel()))
        return action

    episodes = 0
    while len(decisions) < LEAST_DECISIONS or (episodes < 2 and len(decisions) <= _MOST_DECISIONS):
        stage.play_singly([act_and_record], seed=episodes)
        episodes += 1
    return decisions


def _copied(view: View) -> View:
    """The agent or a wrapper may write on a view. Most are plain arrays, for which the quick way will do."""
    return copy.deepcopy(view) if _is_plain(view.observation) else copy_of(view)


def _is_plain(observation: Nested) -> bool:
    """Whether it is NumPy's arrays and numbers, in Python's own tuples and dicts."""
    if type(observation) is dict:
        return all(map(_is_plain, observation.values()))
    if type(observation) is tuple:
        return all(map(_is_plain, observation))
    return type(observation) is np.ndarray or isinstance(observation, np.generic)


def _shuffled(decisions: list[Decision]) -> list[Decision]:
    """Later decisions go first, so that nothing remembered from time 0 is fresh."""
    decisions = [decisions[place] for place in np.random.default_rng(0).permutation(len(decisions))]
    later = [decision for decision in decisions if not decision.starting]
    first = [decision for decision in decisions if decision.starting]
    return later + first[:LEAST_DECISIONS] * _FIRST_DECISION_REPEATS


def _repeats_singly(actor: Actor, decisions: list[Decision]) -> bool:
    with suppress(Exception):  # code with a memory may raise anything out of order
        answers = (actor.act_once(_copied(view), starting) for view, starting, _ in decisions)
        return all(_alike(answer, decision.action).all() for answer, decision in zip(answers, decisions, strict=True))
    return False


def _repeats_in_batches(actor: Actor, decisions: list[Decision], recurrent: bool) -> bool:
    """Whether an actor keeps the rows of a batch apart. Each row is one decision, or a recurrent actor's episode."""
    starts = [place for place, decision in enumerate(decisions) if decision.starting or not recurrent]
    size = _EPISODES_SIDE_BY_SIDE if recurrent else len(starts)
    if actor.form.batch > 1:
        size = actor.form.batch
    shape = (1 if recurrent else math.ceil(len(starts) / size), size)
    with suppress(Exception):  # code for one observation may raise anything on a batch
        for places, ends in zip(np.resize(starts, shape), np.resize([*starts[1:], len(decisions)], shape), strict=True):
            actor.state = None
            for step in range((ends - places).max()):
                batch = [decisions[place] for place in np.minimum(places + step, ends - 1)]
                views, starting, expected = zip(*batch, strict=True)
                answers = actor.act(stacked(views), np.array(starting))
                if not _alike(answers, np.array(expected))[places + step < ends].all():
                    return False
        return True
    return False


def _alike(answer: Array, expected: Array) -> Array:
    # A network's last digits differ from one size of batch to another.
    return np.isclose(answer, expected, rtol=0, atol=1e-4, equal_nan=True)
