"""`Player`: an agent that is ready to be priced on a problem. Pricing needs to know no more of it than this."""

import copy
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.simulator import Simulator, play
from finalphase.envs.models import SingleProblem
from finalphase.envs.part.records import PIPELINE_MODES
from finalphase.scoring.layers import AnyEnv, simulators_in
from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.arrays import Array, View
from finalphase.scoring.playing.copying import state_of
from finalphase.scoring.playing.environments import Simulation, UsersEnv, has_users_layer
from finalphase.scoring.playing.interfaces import Agent, CarriesStateError
from finalphase.scoring.playing.probing import LearningTest, Probe
from finalphase.scoring.playing.rollouts import EnvRunner, Rollout, Runner, SideBySide, for_every_copy, recording
from finalphase.scoring.pricing.episodes import Steps, rows_of
from finalphase.scoring.pricing.exact import NotExactError
from finalphase.scoring.progress import advance
from finalphase.support.arrays import Bools, Floats, Ints

_READS_COUNT = "it reads the demands so far"
_SAMPLES = "it samples its actions"
_VARIES = "it gives different orders for the same observation, by chance or from memory"
_STEPS_AT_ONCE = 200_000
_LEAST_COPIES = 16
_LARGEST_BATCH = 8_192
_SMALLEST_BATCH = 32
_COPIES_SIDE_BY_SIDE = 8_192
_STEPS_SIDE_BY_SIDE = 400_000


class Player(ABC):
    """An agent on a problem.

    Attributes:
        why_not_exact: why it is no function of time and position alone. None if it is one, and then `order` works.
        why_no_levels: why it is no function of those and the demands so far. If it is one, `order` works too.
        samples: whether it was asked to sample its actions, and can.
        notes: what the score's note must say.
    """

    def __init__(self, problem: SingleProblem, why_not_exact: str | None, samples: bool = False) -> None:
        self.problem = problem
        self.why_not_exact = why_not_exact
        self.why_no_levels = None if why_not_exact == _READS_COUNT else why_not_exact
        self.samples = samples
        self.notes: list[str] = []

    @abstractmethod
    def play(self, seed: int, episodes: int) -> Rollout:
        """Play at least one episode and at most so many, from consecutive seeds."""

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        """The parts that it orders in each of these states. Only an agent that reads the demands so far needs them."""
        raise ValueError(f"this agent is no function of time and position: {self.why_not_exact}")

    def confirm_exact(self) -> None:  # noqa: B027
        """After the exact method, which asks about rare states too, make sure that those left nothing behind."""

    def check_learning(self) -> None:  # noqa: B027
        """After it has played, refuse an agent that no longer acts as it did."""


def _copies_for(problem: SingleProblem, episodes: int) -> int:
    """How many of these episodes to play at a time."""
    return min(episodes, max(int(_STEPS_AT_ONCE / problem.mean_steps), _LEAST_COPIES))


class PolicyPlayer(Player):
    """A `BasePolicy`. It states what it reads and whether it samples, so it needs no probe."""

    def __init__(self, policy: BasePolicy, simulation: Simulation, deterministic: bool = True) -> None:
        self._simulation = simulation
        noisy = None if deterministic else policy.sampling()
        self._policy = noisy or policy
        why_not_exact = None
        if noisy is not None:
            why_not_exact = _SAMPLES
        elif not isinstance(policy, Policy):
            why_not_exact = "it reads more than time and position"
        elif policy.reads_count:
            why_not_exact = _READS_COUNT
        super().__init__(simulation.problem, why_not_exact, samples=noisy is not None)

    def play(self, seed: int, episodes: int) -> Rollout:
        copies = _copies_for(self.problem, episodes)
        simulator = self._simulation.simulator(copies)
        simulator.start(seed)
        with recording([simulator], copies) as rollout:
            play(simulator, self._decide)
        return rollout

    def _decide(self, simulator: Simulator, playing: Ints) -> Ints:
        advance(decisions=len(playing))
        return self._policy.decide(simulator, playing)

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        assert isinstance(self._policy, Policy)
        advance(decisions=len(position))
        return np.asarray(self._policy.order(remaining, position, initial, demands), np.int64)


class ActorPlayer(Player):
    """An `Actor` with its `Runner`. It is played in the fastest way that the probe allows.

    Attributes:
        found: the result of that probe.
        can_move: whether it would get the score on another problem that a new one does.
    """

    def __init__(self, actor: Actor, runner: Runner, env: UsersEnv | None) -> None:
        self._actor = actor
        self._runner = runner
        self._first_problem = runner.simulation.problem
        self._width = runner.simulation.modes.observation_width
        self._is_masked = actor.reads_masks and runner.has_masks
        wrapped = env is not None and env.wrapper is not None and not env.only_normalises
        self._needs_its_env = self._is_masked or wrapped or actor.form.batch > 1
        state = state_of(actor.agent)
        # The quickest runner for one episode at a time. An agent that may be reading its environment stays in that.
        self._single = runner if runner.copies == 1 or self._needs_its_env or state.holds_env else runner.bare(1)

        # The user's code may keep state where no copy reaches, so its first steps must be seen before the probe's.
        new_test = partial(LearningTest, partial(play_once, actor, self._single))
        early_test = new_test() if state.has_users_code or runner.has_users_layer else None
        self.found = found = Probe(actor, self._single)
        self._learning_test = test = (early_test or new_test()) if found.remembers or runner.has_users_layer else None
        self._fresh_copies = test if test and test.needs_fresh_copies() else None
        self.can_move = not (found.uses_chance or self._fresh_copies)  # generators must start afresh

        super().__init__(self._first_problem, self._why_no_function(env, for_levels=False), actor.samples)
        self.why_no_levels = self._why_no_function(env, for_levels=True)

    def _why_no_function(self, env: UsersEnv | None, for_levels: bool) -> str | None:
        """Levels may depend on the demands so far too, and be read through a normaliser."""
        if env is not None:
            if env.wrapper and not (for_levels and env.only_normalises):
                return f"it acts through {env.wrapper}"
            if self._is_masked:
                return "it reads action masks"
            if env.modes.distractors:
                return "it observes distractors, which may sway it"
            if env.modes.observation in PIPELINE_MODES:
                return "it observes the pipeline"
            if env.modes.observation == "count" and not for_levels:
                return _READS_COUNT
        if self._actor.samples:
            return _SAMPLES
        if self.found.remembers and self._actor.has_reset:
            return "it has a memory"
        if self.found.recurrent:
            return "it is recurrent"
        if self._fresh_copies or not self.found.repeatable:
            return _VARIES
        if self._actor.reads_count and not for_levels:
            return _READS_COUNT
        if self._actor.form.batch > 1:
            return f"it takes batches of {self._actor.form.batch} alone"
        return None

    @property
    def _plays_in_batches(self) -> bool:
        """A batch may share one draw of chance, and then its episodes are not independent."""
        return self.found.takes_batches and not self.found.uses_chance

    @property
    def _can_overlap_episodes(self) -> bool:
        """Whether several episodes may be under way at once, because none can disturb another."""
        found = self.found
        if self._actor.has_reset:
            return False
        if found.remembers:
            return self._plays_in_batches
        # Chance hides a memory from the probe, so then only the interface can vouch that there is none.
        return found.repeatable or (found.uses_chance and self._actor.returns_its_memory)

    def play(self, seed: int, episodes: int) -> Rollout:
        if self._fresh_copies:
            return self._fresh_copies.play(seed)
        if not self._can_overlap_episodes:
            return self._single.play_singly([self._actor.act_once], seed)
        runner = self._runner
        if self.found.repeatable and not self._needs_its_env:
            runner = runner.bare(_copies_for(self.problem, episodes))
        if self._is_one_batch(runner.copies):
            return self._play_together(runner, seed, episodes)
        # Each of these has a recurrent state of its own, and all share the agent.
        actors = [copy.copy(self._actor) for _ in range(min(episodes, runner.copies))]
        return runner.play_singly([actor.act_once for actor in actors], seed)

    def play_on(self, problems: Sequence[Problem], seed: int, episodes: int) -> list[Rollout]:
        """What `play` would give on each of the first few problems, if several fit in one batch."""
        steps = episodes * np.cumsum([problem.mean_steps for problem in problems])
        count = min(int(np.searchsorted(steps, _STEPS_SIDE_BY_SIDE)), _COPIES_SIDE_BY_SIDE // episodes)
        may_share = self._can_overlap_episodes and isinstance(self._runner, EnvRunner) and not self._needs_its_env
        if not (may_share and count > 1 and self._is_one_batch(count * episodes)):
            return []
        runner = SideBySide(self._runner.bare(count * episodes), problems[:count])
        ((outcomes, lengths),) = self._play_together(runner, seed, runner.copies)
        by_problem = lengths.reshape(count, episodes)
        edges = pairwise([0, *np.cumsum(by_problem.sum(axis=1))])
        return [[Steps(rows_of(outcomes, slice(*own)), by_problem[place])] for place, own in enumerate(edges)]

    def _is_one_batch(self, copies: int) -> bool:
        """To an agent that takes both, a square batch could pass for one observation."""
        is_clear = self._actor.form.batch > 0 or copies != self._width
        return self._plays_in_batches and copies > 1 and is_clear

    def _play_together(self, runner: Runner, seed: int, episodes: int) -> Rollout:
        """Most episodes end long before the longest. If it can, the agent is asked only about those that go on."""
        actor, found = self._actor, self.found
        actor.state = None
        if found.remembers or actor.form.batch > 1 or (found.recurrent and found.state_axis is None):
            return runner.play_together(lambda views, starting, _: actor.act(views, starting), seed, episodes)
        batch = np.arange(0)  # the copies that it was last asked about

        def choose(views: View, starting: Bools, playing: Bools) -> Array:
            nonlocal batch
            rows = np.flatnonzero(playing)
            previous, batch = batch, self._padded(rows)
            if found.state_axis is not None and len(previous):
                place = np.empty(len(playing), np.int64)
                place[previous] = np.arange(len(previous))
                actor.keep_rows(place[batch], len(previous), found.state_axis)
            return for_every_copy(actor.act(views.rows(batch), starting[batch])[: len(rows)], playing)

        return runner.play_together(choose, seed, episodes)

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        if demands is None:
            demands = np.zeros_like(position)
        views = self._runner.views_of(remaining, position, initial, demands)
        count = len(position)
        if self.found.takes_batches:
            answers = []
            for rows in np.array_split(np.arange(count), math.ceil(count / _LARGEST_BATCH)):
                batch = self._padded(rows)
                answers.append(self._actor.act(views.rows(batch), np.full(len(batch), initial))[: len(rows)])
            actions = np.concatenate(answers)
        else:
            actions = np.array([np.ravel(self._actor.act_once(views.rows(row), initial)) for row in range(count)])
        return self._runner.orders_of(actions, position)

    def _padded(self, rows: Ints) -> Ints:
        """These rows, repeated to fill a batch of a good size."""
        size = max(len(rows), _SMALLEST_BATCH, self._width + 1)  # never square
        if "jax" in sys.modules:  # it compiles anew for each size
            size = 2 ** math.ceil(math.log2(size))
        return np.resize(rows, size)

    def move_to(self, problem: Problem) -> None:
        """Go on to another problem of a range."""
        for runner in {self._runner, self._single}:
            runner.move_to(problem)
        self.problem = problem

    def confirm_exact(self) -> None:
        if self.found.still_repeats(self._actor):
            return
        if self._actor.has_reset or self.found.uses_chance:
            raise NotExactError(_VARIES)
        raise CarriesStateError("what it sees in rare states changes its later actions")

    def check_learning(self) -> None:
        if self._learning_test is None or self._fresh_copies:
            return
        if self.problem != self._first_problem:
            self.move_to(Problem.expect(self._first_problem, "a range of problems"))
        found = self.found
        self._learning_test.check(
            after=partial(play_once, self._actor, self._single),
            agent_changed=found.remembers,
            memory_matters=found.remembers and not (found.repeatable or self._actor.returns_its_memory),
        )


def play_once(actor: Actor, runner: Runner, seed: int) -> Rollout:
    """The episode of one seed."""
    _seed_next_episodes(runner.simulators, seed)
    return runner.play_singly([actor.act_once], seed)


class SelfPlayer(Player):
    """An agent with ``.play(env)``. It runs its own loop, so it can only be judged by whole episodes."""

    def __init__(self, agent: Agent, env: AnyEnv, problem: SingleProblem) -> None:
        super().__init__(problem, "it plays by itself")
        self._has_users_layer = has_users_layer(env)
        self._play_episode = partial(play_by_itself, agent, env)
        self._memory_as_handed_in = state_of(self._play_episode).memory
        self._learning_test = test = LearningTest(self._play_episode)
        may_learn = self._has_users_layer or state_of(test.first_player).memory != self._memory_as_handed_in
        self._needs_fresh_copies = may_learn and test.needs_fresh_copies()

    def play(self, seed: int, episodes: int) -> Rollout:
        return self._learning_test.play(seed) if self._needs_fresh_copies else self._play_episode(seed)

    def check_learning(self) -> None:
        agent_changed = state_of(self._play_episode).memory != self._memory_as_handed_in
        if (agent_changed or self._has_users_layer) and not self._needs_fresh_copies:
            self._learning_test.check(self._play_episode, agent_changed, memory_matters=agent_changed)


def play_by_itself(agent: Agent, env: AnyEnv, seed: int) -> Rollout:
    """The episode of one seed. Steps in branches or copies of the environment are no part of it."""
    simulators = simulators_in(env)
    _seed_next_episodes(simulators, seed)
    with recording(simulators, 1) as rollout:
        agent.play(env)
    advance(decisions=int(rollout[0].lengths[0]))
    return rollout


def _seed_next_episodes(simulators: list[Simulator], seed: int) -> None:
    """Let the next reset start the episodes of these seeds, even if an agent or a wrapper passes no seed to it."""
    for place, simulator in enumerate(simulators):
        simulator.seed(range(seed + place, seed + place + simulator.copies), np.random.default_rng(seed))
