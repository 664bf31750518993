"""Tests on spare copies of an agent: how it may be played, what it reads, and whether it learns. None is a proof."""

import copy
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from finalphase.envs.core.streams import derived_seed
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.arrays import Array, Nested, View, stacked
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import copy_of, state_of
from finalphase.scoring.playing.environments import Copied
from finalphase.scoring.playing.interfaces import CURES, USE_WATCH
from finalphase.scoring.playing.rollouts import Rollout, Runner
from finalphase.scoring.pricing.samples import most_luck

# Plays the episode of a seed. It holds an agent and its environment, so a copy of it holds copies of both.
PlayEpisode = Callable[[int], Rollout]

_LEAST_DECISIONS = 200
_LEAST_RECURRENT_DECISIONS = 40
_MOST_DECISIONS = 5_000
_FIRST_DECISION_REPEATS = 8  # there are few first decisions, and they matter most
_ASKS_FOR_RARE_CHANCE = 4_096  # as often as the exact method asks about any later position
_EPISODES_SIDE_BY_SIDE = 37  # an unusual number, so that no other axis of a state is as long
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


class Probe:
    """Plays a few episodes with copies of an actor and its runner, and then asks about the same decisions again.

    Attributes:
        recurrent: it returns Stable-Baselines3's state.
        uses_chance: it drew from a random generator.
        remembers: something else in it changed.
        repeatable: it gives the same answers again; out of order, unless it is recurrent.
        takes_batches: it gives them in a batch too.
        state_axis: the axis of its state along which the episodes of a batch lie, if some may be taken out.
        questions: the decisions that it was asked to repeat.
    """

    def __init__(self, actor: Actor, runner: Runner) -> None:
        actor, runner = copy_of((actor, runner))
        with seeded_generators(0):
            before = state_of(actor.agent)
            decisions = _record(actor, runner)
            after = state_of(actor.agent)
            self.recurrent = actor.state is not None
            self.uses_chance = after.chance != before.chance
            self.remembers = after.memory != before.memory
            self.questions = decisions if self.recurrent else _shuffled(decisions)
            axes = (0, 1) if self.recurrent and actor.form.batch <= 1 else ()
            self.state_axis = next((axis for axis in axes if self._repeats_in_batches(actor, axis)), None)
            self.takes_batches = self.state_axis is not None or self._repeats_in_batches(actor)
            self.repeatable = self.takes_batches or _repeats_singly(actor, self.questions)
            if self.repeatable and self.uses_chance and not self.recurrent:
                # An exact score asks about the first decision only once.
                self.repeatable = _repeats_singly(actor, self.questions[-1:] * _ASKS_FOR_RARE_CHANCE)
                self.takes_batches &= self.repeatable

    def still_repeats(self, actor: Actor) -> bool:
        """Whether an actor without a recurrent state gives the answers that it gave in the probe."""
        return self._repeats_in_batches(actor) if self.takes_batches else _repeats_singly(actor, self.questions)

    def _repeats_in_batches(self, actor: Actor, axis: int | None = None) -> bool:
        """Whether an actor keeps the rows of a batch apart. Each row is one decision, or a recurrent actor's episode.

        With an ``axis``, some episodes are taken out of its state, and the others change places at each step.
        """
        decisions = self.questions
        starts = [place for place, decision in enumerate(decisions) if decision.starting or not self.recurrent]
        size = _EPISODES_SIDE_BY_SIDE if self.recurrent else len(starts)
        if actor.form.batch > 1:
            size = actor.form.batch
        shape = (1 if self.recurrent else math.ceil(len(starts) / size), size)
        starts_by_batch = np.resize(starts, shape)
        ends_by_batch = np.resize([*starts[1:], len(decisions)], shape)
        with suppress(Exception):  # code for one observation may raise anything on a batch
            for places, ends in zip(starts_by_batch, ends_by_batch, strict=True):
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


def _record(actor: Actor, runner: Runner) -> list[Decision]:
    decisions: list[Decision] = []

    def act_and_record(view: View, starting: bool) -> object:
        shown = _copied(view)
        action = actor.act_once(view, starting)
        decisions.append(Decision(shown, starting, np.array(action).ravel()))
        return action

    episodes = 0
    least = _LEAST_DECISIONS
    while len(decisions) < least or (episodes < 2 and len(decisions) <= _MOST_DECISIONS):
        runner.play_singly([act_and_record], seed=episodes)
        episodes += 1
        if actor.state is not None:  # it gets no exact score, and a few episodes show how it takes batches
            least = _LEAST_RECURRENT_DECISIONS
    return decisions


def _copied(view: View) -> View:
    """The agent or a wrapper may write on a view. Most are plain arrays, for which the quick way will do."""
    return View(*map(copy.deepcopy, view)) if _is_plain(view.observation) else copy_of(view)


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
    return later + first[:_LEAST_DECISIONS] * _FIRST_DECISION_REPEATS


def _repeats_singly(actor: Actor, decisions: list[Decision]) -> bool:
    with suppress(Exception):  # code with a memory may raise anything out of order
        answers = (actor.act_once(_copied(view), starting) for view, starting, _ in decisions)
        return all(_alike(answer, decision.action).all() for answer, decision in zip(answers, decisions, strict=True))
    return False


def _alike(answer: Array, expected: Array) -> Array:
    # A network's last digits differ from one size of batch to another.
    return np.isclose(answer, expected, rtol=0, atol=1e-4, equal_nan=True)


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
        decisions = math.ceil(_LEAST_DECISIONS / rounds)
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
    """The steps of a copy whose generators start from this seed, and that copy afterwards."""
    play_episode = copy_of(play_episode, itertools.repeat(seed))
    return _steps_of(play_episode, seed, decisions), play_episode


def _steps_of(play_episode: PlayEpisode, seed: int = 0, decisions: int = _LEAST_DECISIONS) -> list[tuple[int, float]]:
    """The order and the reward at each step of a few episodes, which have at least so many decisions."""
    steps: list[tuple[int, float]] = []
    with seeded_generators(seed):
        while len(steps) < decisions:
            ((outcomes, _),) = play_episode(seed * decisions + len(steps))
            steps += zip(outcomes.ordered.tolist(), outcomes.reward.tolist(), strict=True)
    return steps


def _return_of(rollout: Rollout) -> float:
    return float(rollout[0].outcomes.reward.sum())


def check_reads(play_episode: PlayEpisode, copied: Copied) -> None:
    """Refuse an agent that reads one of the originals where its copy, which is the one that plays, differs.

    For a few episodes of spare copies, each original has a subclass that acts as its own class does, and compares.
    """
    originals = copied.originals
    if not originals:
        return
    play_episode, copies = copy_of((play_episode, copied.of_originals))
    stale: list[str] = []
    thread = threading.get_ident()

    def spy(kind: Any, duplicate: object) -> type:
        def read(original: object, name: str) -> Any:
            if threading.get_ident() == thread and _differs(original, duplicate, name, originals):
                stale.append(_READS_ORIGINAL.format(name, kind.__name__))
                raise ValueError(stale[0])
            return kind.__getattribute__(original, name)

        return type(kind.__name__, (kind,), {"__getattribute__": read, "__module__": kind.__module__, "__slots__": ()})

    with ExitStack() as restoring, suppress(Exception):  # a later step meets any other error
        for original, duplicate in zip(originals, copies, strict=True):
            kind = type(original)
            if hasattr(original, "__dict__"):  # a named tuple, say, has nothing to compare
                object.__setattr__(original, "__class__", spy(kind, duplicate))
                restoring.callback(object.__setattr__, original, "__class__", kind)
        _steps_of(play_episode)
    if stale:
        raise ValueError(stale[0])


def check_rule_reads(rule: Actor, runner: Runner, copied: Copied) -> None:
    """Refuse a rule whose orders depend on whether its environment plays or stands still."""
    check_reads(partial(_ask_as_env_plays, rule, runner, []), copied)
    decisions: list[Decision] = []
    _steps_of(partial(_ask_as_env_plays, *copy_of((rule, runner)), decisions))

    def orders_as_env_stands_still() -> list[int]:
        spare = copy_of(rule)
        with seeded_generators(0):
            return [spare.act_once(view, starting).item() for view, starting, _ in decisions]

    orders = orders_as_env_stands_still()
    is_repeatable = orders == orders_as_env_stands_still()
    if is_repeatable and orders != [decision.action.item() for decision in decisions]:
        raise ValueError(_RULE_READS_ENV)


def _ask_as_env_plays(rule: Actor, runner: Runner, decisions: list[Decision], seed: int) -> Rollout:
    """Ask at each decision of an episode. To meet low and high positions, it orders at random or not at all."""
    modes = runner.simulation.modes
    assert isinstance(modes, Modes)
    space = modes.action_space()
    space.seed(seed)
    zero = np.zeros(1, np.int64)

    def act(_: View, starting: bool) -> object:
        view = View(situation_in(runner.simulators[0], zero)).rows(0)
        decisions.append(Decision(view, starting, rule.act_once(view, starting)))
        return space.sample() if seed % 2 else modes.encode(zero, zero)[0]

    return runner.play_singly([act], seed)


def _differs(original: object, duplicate: object, name: str, originals: Sequence[object]) -> bool:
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
