"""`Player`: an agent that is ready to be priced on a problem. Pricing needs to know no more of it than this."""

import copy
import math
import sys
from abc import ABC, abstractmethod

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.core.base_policy import BasePolicy
from finalphase.envs.core.playing import play
from finalphase.envs.models import SingleProblem, model_of
from finalphase.scoring.layers import AnyEnv, simulators_in
from finalphase.scoring.playing.adapters import Actor
from finalphase.scoring.playing.chance import seeded_generators
from finalphase.scoring.playing.copying import state_of, trial_copy
from finalphase.scoring.playing.interfaces import USE_WATCH, Agent
from finalphase.scoring.playing.probing import CARRIES_OVER, LEAST_DECISIONS, Habits, require_repeats
from finalphase.scoring.playing.stages import Played, SimulatorStage, Stage, for_every_copy, journals_of
from finalphase.scoring.playing.views import Array, View
from finalphase.support.arrays import Bools, Floats, Ints

READS_COUNT = "it reads the demands so far"
_SAMPLES = "it samples its actions"
_STEPS_AT_ONCE = 200_000
_LEAST_COPIES = 16
_LARGEST_BATCH = 8_192
_SMALLEST_PADDED_BATCH = 32


class Player(ABC):
    """An agent on a problem.

    Attributes:
        why_not_exact: why it is no function of time and position alone. None if it is one, and then `order` works.
        samples: whether it was asked to sample its actions, and can.
        remarks: what the score's note must say.
        is_movable: whether it can go on to another problem, and get the score there that a new player would.
    """

    is_movable = False

    def __init__(self, problem: SingleProblem, why_not_exact: str | None, samples: bool = False) -> None:
        self.problem = problem
        self.why_not_exact = why_not_exact
        self.samples = samples
        self.remarks: list[str] = []

    @abstractmethod
    def play(self, seed: int, episodes: int) -> Played:
        """Play at least one episode and at most so many, from consecutive seeds."""

    def order(self, remaining: Floats, position: Ints, initial: bool) -> Ints:
        """The parts that it orders in each of these states."""
        raise ValueError(f"this agent is no function of time and position: {self.why_not_exact}")

    def move_to(self, problem: Problem) -> None:
        """Go on to another problem, if it `is_movable`."""
        raise ValueError("this player is bound to its problem")

    def require_unchanged(self) -> None:  # noqa: B027
        """After it has played, refuse an agent that no longer acts as the one that was handed in."""


def _copies_for(problem: SingleProblem, episodes: int) -> int:
    """How many of these episodes to play at a time."""
    return min(episodes, max(int(_STEPS_AT_ONCE / problem.mean_steps), _LEAST_COPIES))


def _padded(rows: Ints) -> Ints:
    """The rows, repeated up to a power of two, since a compiled agent compiles anew for each size of batch."""
    return np.resize(rows, max(2 ** math.ceil(math.log2(len(rows))), _SMALLEST_PADDED_BATCH))


class PolicyPlayer(Player):
    """A `BasePolicy`. It states what it reads and whether it samples, so it needs no probe."""

    def __init__(self, policy: BasePolicy, problem: SingleProblem, deterministic: bool = True) -> None:
        noisy = None if deterministic else policy.sampling()
        self._policy = noisy or policy
        why_not_exact = None
        if noisy is not None:
            why_not_exact = _SAMPLES
        elif not isinstance(policy, Policy):
            why_not_exact = "it reads more than time and position"
        elif policy.reads_count:
            why_not_exact = READS_COUNT
        super().__init__(problem, why_not_exact, samples=noisy is not None)

    def play(self, seed: int, episodes: int) -> Played:
        copies = _copies_for(self.problem, episodes)
        simulator = model_of(self.problem).simulator(self.problem, copies)
        simulator.start(seed)
        with journals_of([simulator]) as journals:
            play(simulator, self._policy.decide)
        return Played(journals, copies)

    def order(self, remaining: Floats, position: Ints, initial: bool) -> Ints:
        assert isinstance(self._policy, Policy)
        return np.asarray(self._policy.order(remaining, position, initial), np.int64)


class ActorPlayer(Player):
    """An `Actor` on a `Stage`. It is played in the fastest way that its habits allow.

    Args:
        stage_matters: whether the agent must play on this very stage, as it has wrappers or masks.
        shown_more: why the stage shows the agent more than time and position, if it does.
    """

    def __init__(
        self, actor: Actor, stage: Stage, habits: Habits, stage_matters: bool = False, shown_more: str | None = None
    ) -> None:
        self._actor = actor
        self._stage = stage
        self._habits = habits
        self._stage_matters = stage_matters or actor.form.batch > 1
        super().__init__(stage.problem, shown_more or self._why_no_function(), actor.samples)
        self.is_movable = not habits.uses_chance  # for each problem, its generators must start afresh

    def _why_no_function(self) -> str | None:
        if self._actor.samples:
            return _SAMPLES
        if self._habits.remembers and self._actor.has_reset:
            return "it has a memory"
        if self._habits.recurrent:
            return "it is recurrent"
        if not self._habits.repeatable:
            return "it gives different orders for the same observation, by chance or from memory"
        if self._actor.reads_count:
            return READS_COUNT
        if self._actor.form.batch > 1:
            return f"it takes batches of {self._actor.form.batch} alone"
        return None

    @property
    def _has_memory(self) -> bool:
        """Whether its episodes must be played one after another."""
        habits = self._habits
        if habits.repeatable:
            return habits.remembers and self._actor.has_reset
        return habits.remembers or not habits.uses_chance

    def play(self, seed: int, episodes: int) -> Played:
        stage = self._stage_for(episodes)
        if self._has_memory:
            return stage.play_singly([self._actor.act_once], seed)
        # A batch may share one draw of chance, and then its episodes are not independent.
        if self._habits.takes_batches and not self._habits.uses_chance and self._is_clearly_a_batch(stage.copies):
            self._actor.state = None
            return stage.play(self._choose_together, seed, episodes)
        # Each of these has a recurrent state of its own, and all share the agent.
        actors = [copy.copy(self._actor) for _ in range(min(episodes, stage.copies))]
        return stage.play_singly([actor.act_once for actor in actors], seed)

    def _stage_for(self, episodes: int) -> Stage:
        """A stage with the best number of copies. An agent that may be reading its environment stays in that."""
        stage = self._stage
        if self._stage_matters:
            return stage
        if self._has_memory:
            return stage.bare(None) if self._habits.remembers and stage.copies > 1 else stage
        if self._habits.repeatable or isinstance(stage, SimulatorStage):
            return stage.bare(_copies_for(self.problem, episodes))
        return stage

    def _is_clearly_a_batch(self, rows: int) -> bool:
        """To an agent that takes both, a square batch could pass for one observation."""
        return self._actor.form.batch > 0 or rows not in (1, self._stage.width)

    def _choose_together(self, views: View, starting: Bools, playing: Bools) -> Array:
        if self._actor.skips_ended:
            return for_every_copy(self._actor.act(views.rows(playing), starting[playing]), playing)
        rows = np.flatnonzero(playing)
        fewer = _padded(rows)
        if self._is_stateless and len(fewer) < len(playing) and self._is_clearly_a_batch(len(fewer)):
            # Most episodes end long before the longest, and asking about those would take most of the time.
            actions = self._actor.act(views.rows(fewer), starting[fewer])
            return for_every_copy(actions[: len(rows)], playing)
        return self._actor.act(views, starting)

    @property
    def _is_stateless(self) -> bool:
        """Whether each row of a batch gets its action whatever the other rows, and the earlier calls, were."""
        habits = self._habits
        return habits.repeatable and not (habits.recurrent or habits.remembers or self._stage_matters)

    def order(self, remaining: Floats, position: Ints, initial: bool) -> Ints:
        views = self._stage.views_of(remaining, position, initial)
        count = len(position)
        if self._habits.takes_batches and self._is_clearly_a_batch(count):
            batches = np.array_split(np.arange(count), math.ceil(count / _LARGEST_BATCH))
            actions = np.concatenate([self._act_on_rows(views, rows, initial) for rows in batches])
        else:
            actions = np.array([self._actor.act_once(views.rows(row), initial) for row in range(count)])
        return self._stage.orders_of(actions, position)

    def _act_on_rows(self, views: View, rows: Ints, initial: bool) -> Array:
        count = len(rows)
        if "jax" in sys.modules:
            rows = _padded(rows)
        return self._actor.act(views.rows(rows), np.full(len(rows), initial))[:count]

    def move_to(self, problem: Problem) -> None:
        self._stage = self._stage.moved_to(problem)
        self.problem = problem

    def require_unchanged(self) -> None:
        require_repeats(self._actor, self._habits.tape)


class SelfPlayer(Player):
    """An agent with ``.play(env)``. It runs its own loop, so it can only be judged by whole episodes."""

    def __init__(self, agent: Agent, env: AnyEnv, problem: SingleProblem) -> None:
        super().__init__(problem, "it plays by itself")
        self._agent = agent
        self._env = env
        self._memory_as_handed_in = state_of(agent).memory
        self._as_handed_in = trial_copy((agent, env), with_envs=True)

    def play(self, seed: int, episodes: int) -> Played:
        return _play_by_itself(self._agent, self._env, seed)

    def require_unchanged(self) -> None:
        if state_of(self._agent).memory == self._memory_as_handed_in:
            return
        before = _trial_orders(*self._as_handed_in)
        if _trial_orders(self._agent, self._env) == before:
            return
        # Chance that no seed controls would look like learning, so the unplayed agent must repeat itself.
        if _trial_orders(*self._as_handed_in) == before:
            raise ValueError(
                f"this agent learns while it is scored: {CARRIES_OVER}. Switch its learning off, or {USE_WATCH}"
            )


def _play_by_itself(agent: Agent, env: AnyEnv, seed: int) -> Played:
    simulators = simulators_in(env)
    for place, simulator in enumerate(simulators):  # its own reset() then starts the episode of this seed
        simulator.seed(range(seed + place, seed + place + simulator.copies), np.random.default_rng(seed))
    with journals_of(simulators) as journals:
        agent.play(env)
    if not len(journals[0].rows()):
        raise ValueError(".play(env) took no step in the environment that it was given")
    return Played(journals[:1], 1)


def _trial_orders(agent: Agent, env: AnyEnv) -> list[list[int]]:
    """What copies of both order in a few fixed episodes, with fixed random numbers."""
    agent, env = trial_copy((agent, env), with_envs=True)
    env.action_space.seed(0)  # agents explore with these two, which have no generator until they are first used
    env.unwrapped.np_random = np.random.default_rng(0)
    orders: list[list[int]] = []
    with seeded_generators(0):
        while len(orders) < 2 or sum(map(len, orders)) < LEAST_DECISIONS:
            (journal,) = _play_by_itself(agent, env, seed=len(orders)).journals
            orders.append(journal.rows()["outcomes"]["ordered"][:, 0].tolist())
    return orders
