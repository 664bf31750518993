"""Finding out how an agent may be played, by asking a copy of it the same questions again. No such test is a proof."""

import copy
import math
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.arrays import Array, Nested, View, stacked
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.interfaces import USE_WATCH
from finalphase.scoring.playing.rollouts import EnvRunner, Rollout, Runner

LEAST_DECISIONS = 200
_LEAST_RECURRENT_DECISIONS = 40
_MOST_DECISIONS = 5_000
_FIRST_DECISION_REPEATS = 8  # there are few first decisions, and they matter most
_ASKS_FOR_RARE_CHANCE = 4_096  # as often as the exact method asks about any later position
_EPISODES_SIDE_BY_SIDE = 37  # an unusual number, so that no other axis of a state is as long
_READS_ORIGINAL = (
    "a method of yours reads {!r} of your own {}, by a global, a closure or an import. A score plays on copies of the "
    "agent and its environment, while the originals stand still. Hold it in an attribute of the instance, or "
    + USE_WATCH
)
_RULE_READS_ENV = (
    "this rule reads the episode from its environment, which stands still while a rule is scored. Use only the "
    "arguments of .order, or give it a .play(env)"
)


class Decision(NamedTuple):
    """What an agent was shown, and what it answered."""

    view: View
    starting: bool
    action: Array


@dataclass(frozen=True)
class Probe:
    """What a probe has found.

    Attributes:
        recurrent: it returns Stable-Baselines3's state.
        uses_chance: it drew from a random generator.
        remembers: something else in it changed.
        repeatable: it gives the same answers again; out of order, unless it is recurrent.
        takes_batches: it gives them in a batch too.
        state_axis: the axis of its state along which the episodes of a batch lie, if some may be taken out.
        questions: the decisions that it was asked to repeat.
    """

    recurrent: bool
    uses_chance: bool
    remembers: bool
    repeatable: bool
    takes_batches: bool
    state_axis: int | None
    questions: list[Decision]


def probe(actor: Actor, runner: Runner) -> Probe:
    """Play a few episodes with copies of both, and then ask about the same decisions again."""
    actor, runner = copy_of((actor, runner))
    with seeded_generators(0):
        before = state_of(actor.agent)
        questions = _record(actor, runner)
        after = state_of(actor.agent)
        recurrent = actor.state is not None
        uses_chance = after.chance != before.chance
        if not recurrent:
            questions = _shuffled(questions)
        axes = (0, 1) if recurrent and actor.form.batch <= 1 else ()
        state_axis = next((axis for axis in axes if _repeats_in_batches(actor, questions, recurrent, axis)), None)
        takes_batches = state_axis is not None or _repeats_in_batches(actor, questions, recurrent)
        repeatable = takes_batches or _repeats_singly(actor, questions)
        if repeatable and uses_chance and not recurrent:  # an exact score asks about the first decision only once
            repeatable = _repeats_singly(actor, questions[-1:] * _ASKS_FOR_RARE_CHANCE)
    return Probe(
        recurrent=recurrent,
        uses_chance=uses_chance,
        remembers=after.memory != before.memory,
        repeatable=repeatable,
        takes_batches=takes_batches and repeatable,
        state_axis=state_axis,
        questions=questions,
    )


def still_repeats(actor: Actor, found: Probe) -> bool:
    """Whether an actor without a recurrent state gives the answers that it gave in the probe."""
    if found.takes_batches:
        return _repeats_in_batches(actor, found.questions, recurrent=False)
    return _repeats_singly(actor, found.questions)


def _record(actor: Actor, runner: Runner) -> list[Decision]:
    decisions: list[Decision] = []

    def act_and_record(view: View, starting: bool) -> object:
        shown = _copied(view)
        action = actor.act_once(view, starting)
        decisions.append(Decision(shown, starting, np.array(action).ravel()))
        return action

    episodes = 0
    least = LEAST_DECISIONS
    while len(decisions) < least or (episodes < 2 and len(decisions) <= _MOST_DECISIONS):
        runner.play_singly([act_and_record], seed=episodes)
        episodes += 1
        if actor.state is not None:  # it gets no exact score, and a few episodes show how it takes batches
            least = _LEAST_RECURRENT_DECISIONS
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


def _repeats_in_batches(actor: Actor, decisions: list[Decision], recurrent: bool, axis: int | None = None) -> bool:
    """Whether an actor keeps the rows of a batch apart. Each row is one decision, or a recurrent actor's episode.

    With an ``axis``, some episodes are taken out of its state, and the others change places at each step.
    """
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
                if axis is not None:
                    kept = np.arange(len(places))[::-1][: size - 4]
                    actor.keep_rows(kept, len(places), axis)
                    places, ends = places[kept], ends[kept]
        return True
    return False


def _alike(answer: Array, expected: Array) -> Array:
    # A network's last digits differ from one size of batch to another.
    return np.isclose(answer, expected, rtol=0, atol=1e-4, equal_nan=True)


def check_reads(play_episode: Callable[[int], Rollout], originals: list[Any], copies: list[Any]) -> None:
    """Refuse an agent that reads one of the originals where its copy, which is the one that plays, differs.

    For a few episodes of spare copies, each original has a subclass that acts as its own class does, and compares.
    """
    if not originals:
        return
    play_episode, copies = copy_of((play_episode, copies))
    stale: list[str] = []
    thread = threading.get_ident()

    def spy(kind: Any, duplicate: object) -> type:
        def read(original: object, name: str) -> Any:
            if threading.get_ident() == thread and _differs(original, duplicate, name, originals):
                stale.append(_READS_ORIGINAL.format(name, kind.__name__))
                raise ValueError(stale[0])
            return kind.__getattribute__(original, name)

        return type(kind.__name__, (kind,), {"__getattribute__": read, "__module__": kind.__module__, "__slots__": ()})

    with ExitStack() as restoring, seeded_generators(0), suppress(Exception):  # a later step meets any other error
        for original, duplicate in zip(originals, copies, strict=True):
            kind = type(original)
            if hasattr(original, "__dict__"):  # a named tuple, say, has nothing to compare
                object.__setattr__(original, "__class__", spy(kind, duplicate))
                restoring.callback(object.__setattr__, original, "__class__", kind)
        decisions = 0
        while decisions < LEAST_DECISIONS:
            decisions += int(play_episode(decisions)[0].lengths[0])
    if stale:
        raise ValueError(stale[0])


def check_rule_reads(rule: Actor, runner: EnvRunner, originals: list[Any], copies: list[Any]) -> None:
    """Refuse a rule whose orders depend on whether its environment plays or stands still."""
    check_reads(partial(_ask_as_env_plays, rule, runner, []), originals, copies)
    decisions: list[Decision] = []
    play_episode = copy_of(partial(_ask_as_env_plays, rule, runner))
    with seeded_generators(0):
        while len(decisions) < LEAST_DECISIONS:
            play_episode(decisions, len(decisions))

    def orders_as_env_stands_still() -> list[int]:
        spare = copy_of(rule)
        with seeded_generators(0):
            return [spare.act_once(view, starting).item() for view, starting, _ in decisions]

    orders = orders_as_env_stands_still()
    is_repeatable = orders == orders_as_env_stands_still()
    if is_repeatable and orders != [decision.action.item() for decision in decisions]:
        raise ValueError(_RULE_READS_ENV)


def _ask_as_env_plays(rule: Actor, runner: EnvRunner, decisions: list[Decision], seed: int) -> Rollout:
    """Ask at each decision of an episode. To meet low and high positions, it orders at random or not at all."""
    modes = runner.modes
    assert isinstance(modes, Modes)
    space = modes.action_space()
    space.seed(seed)
    zero = np.zeros(1, np.int64)

    def act(_: View, starting: bool) -> object:
        view = View(situation_in(runner.simulators[0], zero)).rows(0)
        decisions.append(Decision(view, starting, rule.act_once(view, starting)))
        return space.sample() if seed % 2 else modes.encode(zero, zero)[0]

    return runner.play_singly([act], seed)


def _differs(original: object, duplicate: object, name: str, originals: list[Any]) -> bool:
    """Whether an attribute differs. One that is an original itself is judged by what is read of it."""
    attributes = [object.__getattribute__(holder, "__dict__") for holder in (original, duplicate)]
    if name != "__dict__" and name not in attributes[1]:  # it is the class's, or only the original has cached it
        return False
    old, new = attributes if name == "__dict__" else (own.get(name) for own in attributes)
    is_constant = any(isinstance(value, gym.Space | EnvSpec) for value in (old, new))
    if old is new or is_constant or any(old is other for other in originals):
        return False
    with suppress(Exception):  # arrays do not compare as a whole
        if old == new:
            return False
    return state_of(old).memory != state_of(new).memory
