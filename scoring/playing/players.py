"""`Player`: an agent that is ready to be priced on a problem. Pricing needs to know no more of it than this."""

import copy
import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.playing import play
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.models import SingleProblem, model_of
from finalphase.scoring.layers import AnyEnv, simulators_in
from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.copying import state_of
from finalphase.scoring.playing.environments import has_users_layer
from finalphase.scoring.playing.interfaces import Agent, CarriesStateError
from finalphase.scoring.playing.learning import LearningTest
from finalphase.scoring.playing.misleading import misleading
from finalphase.scoring.playing.probing import Habits, still_repeats
from finalphase.scoring.playing.stages import Played, Stage, for_every_copy, journals_of, play_side_by_side
from finalphase.scoring.playing.views import Array, View
from finalphase.scoring.pricing.switching import NotExactError
from finalphase.scoring.progress import advance
from finalphase.support.arrays import Bools, Floats, Ints

READS_COUNT = "it reads the demands so far"
_SAMPLES = "it samples its actions"
_VARIES = "it gives different orders for the same observation, by chance or from memory"
_STEPS_AT_ONCE = 200_000
_LEAST_COPIES = 16
_LARGEST_BATCH = 8_192
_SMALLEST_BATCH = 32
_COPIES_SIDE_BY_SIDE = 2_048


class Player(ABC):
    """An agent on a problem.

    Attributes:
        why_not_exact: why it is no function of time and position alone. None if it is one, and then `order` works.
        why_no_levels: why it is no function of those and the demands so far. If it is one, `order` works too.
        samples: whether it was asked to sample its actions, and can.
        remarks: what the score's note must say.
    """

    def __init__(self, problem: SingleProblem, why_not_exact: str | None, samples: bool = False) -> None:
        self.problem = problem
        self.why_not_exact = why_not_exact
        self.why_no_levels = None if why_not_exact == READS_COUNT else why_not_exact
        self.samples = samples
        self.remarks: list[str] = []

    @abstractmethod
    def play(self, seed: int, episodes: int) -> Played:
        """Play at least one episode and at most so many, from consecutive seeds."""

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        """The parts that it orders in each of these states. Only an agent that reads the demands so far needs them."""
        raise ValueError(f"this agent is no function of time and position: {self.why_not_exact}")

    def confirm_exact(self) -> None:  # noqa: B027
        """After the exact method, which asks about rare states too, make sure that those left nothing behind."""

    def doubt_about_learning(self) -> str | None:
        """After it has played, refuse an agent that no longer acts as it did; or say why that is unclear."""
        return None


def _copies_for(problem: SingleProblem, episodes: int) -> int:
    """How many of these episodes to play at a time."""
    return min(episodes, max(int(_STEPS_AT_ONCE / problem.mean_steps), _LEAST_COPIES))


class PolicyPlayer(Player):
    """A `BasePolicy`. It states what it reads and whether it samples, so it needs no probe.

    Its simulator plays ``truth``, if that is given, and still shows it ``problem``.
    """

    def __init__(
        self, policy: BasePolicy, problem: SingleProblem, deterministic: bool = True, truth: SingleProblem | None = None
    ) -> None:
        self._told = problem
        noisy = None if deterministic else policy.sampling()
        self._policy = noisy or policy
        why_not_exact = None
        if noisy is not None:
            why_not_exact = _SAMPLES
        elif not isinstance(policy, Policy):
            why_not_exact = "it reads more than time and position"
        elif policy.reads_count:
            why_not_exact = READS_COUNT
        super().__init__(truth or problem, why_not_exact, samples=noisy is not None)

    def play(self, seed: int, episodes: int) -> Played:
        copies = _copies_for(self.problem, episodes)
        simulator = model_of(self.problem).simulator(self._told, copies)
        if self.problem != self._told:
            simulator = misleading(simulator, None, self.problem)
        simulator.start(seed)
        with journals_of([simulator]) as journals:
            play(simulator, self._decide)
        return Played(journals, copies)

    def _decide(self, simulator: Simulator, playing: Ints) -> Ints:
        advance(decisions=len(playing))
        return self._policy.decide(simulator, playing)

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        assert isinstance(self._policy, Policy)
        advance(decisions=len(position))
        if self._policy.reads_count:
            return np.asarray(self._policy.order(remaining, position, initial, demands=demands), np.int64)
        return np.asarray(self._policy.order(remaining, position, initial), np.int64)


class ActorPlayer(Player):
    """An `Actor` on a `Stage`. It is played in the fastest way that its habits allow.

    Args:
        stage_matters: whether the agent must play on this very stage, as it has wrappers or masks.
        why_not_exact: why the stage shows the agent more than time and position, if it does.
    """

    def __init__(
        self, actor: Actor, stage: Stage, habits: Habits, stage_matters: bool, why_not_exact: str | None
    ) -> None:
        self._actor = actor
        self._stage = stage
        self.habits = habits
        self._stage_matters = stage_matters or actor.form.batch > 1
        self._first_problem = stage.problem
        self._learning_test = None
        if habits.remembers or stage.has_users_layer:
            self._learning_test = LearningTest(partial(_play_one_episode, actor, stage))
        super().__init__(stage.problem, why_not_exact or self._why_no_function(), actor.samples)
        if stage.shows_only_the_state and not self._stage_matters:  # though perhaps with the count, or normalised
            reason = self._why_no_function()
            self.why_no_levels = None if reason == READS_COUNT else reason
        elif self.why_no_levels is None:
            self.why_no_levels = "it acts through wrappers, or sees more than time, position and the demands so far"

    def _why_no_function(self) -> str | None:
        if self._actor.samples:
            return _SAMPLES
        if self.habits.remembers and self._actor.has_reset:
            return "it has a memory"
        if self.habits.recurrent:
            return "it is recurrent"
        if not self.habits.repeatable:
            return _VARIES
        if self._actor.reads_count:
            return READS_COUNT
        if self._actor.form.batch > 1:
            return f"it takes batches of {self._actor.form.batch} alone"
        return None

    @property
    def _plays_in_batches(self) -> bool:
        """A batch may share one draw of chance, and then its episodes are not independent."""
        return self.habits.takes_batches and not self.habits.uses_chance

    @property
    def _can_overlap_episodes(self) -> bool:
        """Whether several episodes may be under way at once, because none can disturb another."""
        habits = self.habits
        if self._actor.has_reset:
            return False
        if habits.remembers:
            return self._plays_in_batches
        # Chance hides a memory from the probe, so then only the interface can vouch that there is none.
        return habits.repeatable or (habits.uses_chance and self._actor.returns_its_memory)

    def play(self, seed: int, episodes: int) -> Played:
        stage = self._stage_for(episodes)
        if not self._can_overlap_episodes:
            return stage.play_singly([self._actor.act_once], seed)
        if self._is_one_batch(stage.copies):
            return self._play_together([stage], seed, episodes)[0]
        # Each of these has a recurrent state of its own, and all share the agent.
        actors = [copy.copy(self._actor) for _ in range(min(episodes, stage.copies))]
        return stage.play_singly([actor.act_once for actor in actors], seed)

    def play_on(self, problems: Sequence[Problem], seed: int, episodes: int) -> list[Played]:
        """What `play` would give on each of the first few problems, if several fit in one batch."""
        steps = episodes * np.cumsum([problem.mean_steps for problem in problems])
        count = min(int(np.searchsorted(steps, _STEPS_AT_ONCE)), _COPIES_SIDE_BY_SIDE // episodes)
        may_share = self._can_overlap_episodes and not self._stage_matters
        if not (may_share and count > 1 and self._is_one_batch(count * episodes)):
            return []
        stages = [self._stage.bare(episodes).moved_to(problem) for problem in problems[:count]]
        return self._play_together(stages, seed, episodes)

    def _stage_for(self, episodes: int) -> Stage:
        """A stage with the best number of copies. An agent that may be reading its environment stays in that."""
        stage = self._stage
        if self._stage_matters:
            return stage
        if not self._can_overlap_episodes:
            return stage if stage.copies == 1 else stage.bare(None)
        return stage.bare(_copies_for(self.problem, episodes)) if self.habits.repeatable else stage

    def _is_one_batch(self, copies: int) -> bool:
        """To an agent that takes both, a square batch could pass for one observation."""
        is_clear = self._actor.form.batch > 0 or copies != self._stage.width
        return self._plays_in_batches and copies > 1 and is_clear

    def _play_together(self, stages: Sequence[Stage], seed: int, episodes: int) -> list[Played]:
        def choose(views: View, starting: Bools, playing: Bools) -> Array:
            if not self._is_stateless:
                return self._actor.act(views, starting)
            # Most episodes end long before the longest, and asking about those would take most of the time.
            return for_every_copy(self._act_on_rows(views, starting, np.flatnonzero(playing)), playing)

        self._actor.state = None
        return play_side_by_side(stages, choose, seed, episodes)

    @property
    def _is_stateless(self) -> bool:
        """Whether each row of a batch gets its action whatever the other rows, and the earlier calls, were."""
        habits = self.habits
        return habits.repeatable and not (habits.recurrent or habits.remembers or self._stage_matters)

    def order(self, remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        if demands is None:
            demands = np.zeros_like(position)
        views = self._stage.views_of(remaining, position, initial, demands)
        count = len(position)
        if self.habits.takes_batches:
            batches = np.array_split(np.arange(count), math.ceil(count / _LARGEST_BATCH))
            actions = np.concatenate([self._act_on_rows(views, np.full(count, initial), rows) for rows in batches])
        else:
            actions = np.array([np.ravel(self._actor.act_once(views.rows(row), initial)) for row in range(count)])
        return self._stage.orders_of(actions, position)

    def _act_on_rows(self, views: View, starting: Bools, rows: Ints) -> Array:
        size = max(len(rows), _SMALLEST_BATCH, self._stage.width + 1)  # never square
        if "jax" in sys.modules:  # it compiles anew for each size
            size = 2 ** math.ceil(math.log2(size))
        padded = np.resize(rows, size)
        return self._actor.act(views.rows(padded), starting[padded])[: len(rows)]

    def move_to(self, problem: Problem) -> None:
        """Go on to another problem of a range."""
        self._stage = self._stage.moved_to(problem)
        self.problem = problem

    def confirm_exact(self) -> None:
        if still_repeats(self._actor, self.habits):
            return
        if self._actor.has_reset or self.habits.uses_chance:
            raise NotExactError(_VARIES)
        raise CarriesStateError("what it sees in rare states changes its later actions")

    def doubt_about_learning(self) -> str | None:
        if self._learning_test is None:
            return None
        if self.problem != self._first_problem:
            self.move_to(Problem.expect(self._first_problem, "a range of problems"))
        habits = self.habits
        return self._learning_test.doubt(
            after=partial(_play_one_episode, self._actor, self._stage),
            agent_changed=habits.remembers,
            memory_matters=habits.remembers and not (habits.repeatable or self._actor.returns_its_memory),
        )


def _play_one_episode(actor: Actor, stage: Stage, seed: int) -> Played:
    _seed_next_episodes(stage.simulators, seed)
    return stage.play_singly([actor.act_once], seed)


class SelfPlayer(Player):
    """An agent with ``.play(env)``. It runs its own loop, so it can only be judged by whole episodes."""

    def __init__(self, agent: Agent, env: AnyEnv, problem: SingleProblem) -> None:
        super().__init__(problem, "it plays by itself")
        self._agent = agent
        self._has_users_layer = has_users_layer(env)
        self._play_episode = partial(_play_by_itself, agent, env)
        self._learning_test = LearningTest(self._play_episode)
        self._memory_as_handed_in = state_of(agent).memory

    def play(self, seed: int, episodes: int) -> Played:
        return self._play_episode(seed)

    def doubt_about_learning(self) -> str | None:
        agent_changed = state_of(self._agent).memory != self._memory_as_handed_in
        if not (agent_changed or self._has_users_layer):
            return None
        return self._learning_test.doubt(self._play_episode, agent_changed, memory_matters=agent_changed)


def _play_by_itself(agent: Agent, env: AnyEnv, seed: int) -> Played:
    simulators = simulators_in(env)
    _seed_next_episodes(simulators, seed)
    with journals_of(simulators) as journals:
        agent.play(env)
    decisions = len(journals[0].rows())
    if not decisions:
        raise ValueError(".play(env) took no step in the environment that it was given")
    advance(decisions)
    return Played(journals[:1], 1)


def _seed_next_episodes(simulators: list[Simulator], seed: int) -> None:
    """Let the next reset start the episodes of these seeds, even if an agent or a wrapper passes no seed to it."""
    for place, simulator in enumerate(simulators):
        simulator.seed(range(seed + place, seed + place + simulator.copies), np.random.default_rng(seed))
