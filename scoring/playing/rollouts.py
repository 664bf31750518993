"""Collecting rollouts. A `Runner` steps a bare simulator for a rule, and any kind of environment for other agents."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from finalphase.envs import Problem
from finalphase.envs.core.base_policy import modes_of
from finalphase.envs.core.observations import observations_of
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.models import SingleProblem, model_of
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.scoring.layers import AnyEnv, call_on_copies, layers, simulators_in, spaces_of
from finalphase.scoring.playing.arrays import Array, Nested, View, as_numpy, each, library_of
from finalphase.scoring.playing.environments import bare_env, has_users_layer, scaling_in, set_up
from finalphase.scoring.playing.peeking import meter_for
from finalphase.scoring.pricing.episodes import FirstEpisodes, Steps
from finalphase.support.arrays import Bools, Floats, Ints, Observations

# Gives an action for every copy, from their views, which are at a first decision, and which are still playing.
Choose = Callable[[View, Bools, Bools], Array]
# Gives the action of one episode, from its view and whether that is its first.
ActOnce = Callable[[View, bool], Any]
# Whole episodes, from each of some simulators.
Rollout = list[Steps]


class Runner(ABC):
    """Some copies of a problem, stepped together.

    Attributes:
        width: the length of one observation.
        has_users_layer: whether the user wrote one of its wrappers.
        has_masks: whether its environment has sb3-contrib's ``action_masks``.
    """

    problem: SingleProblem
    simulators: list[Simulator]
    copies: int
    width: int
    has_users_layer = False
    has_masks = False

    @abstractmethod
    def reset(self, seed: int) -> View:
        """The first views of episodes from consecutive seeds."""

    @abstractmethod
    def step(self, actions: Array) -> tuple[View, Bools]:
        """The next views, and which copies have just ended."""

    @abstractmethod
    def bare(self, copies: int | None) -> "Runner":
        """A new runner for the same problem with no wrappers, and so many copies. None gives a single environment.

        It keeps the scaling of a ``VecNormalize``, which is a function of the observation alone.
        """

    @abstractmethod
    def moved_to(self, problem: Problem) -> "Runner":
        """This runner for another problem of a range. It takes the place of this one."""

    @abstractmethod
    def views_of(self, remaining: Floats, position: Ints, initial: bool, demands: Ints) -> View:
        """What an agent that sees only time, position and perhaps the demands so far is shown in these states."""

    @abstractmethod
    def orders_of(self, actions: Array, position: Ints) -> Ints:
        """The parts that these actions order at these positions."""

    def first_view(self) -> View:
        """What one copy shows at the start of an episode."""
        return self.reset(0).rows(0)

    def play_singly(self, actors: Sequence[ActOnce], seed: int) -> Rollout:
        """Play an episode for each actor, with a call for each decision."""

        def choose(views: View, starting: Bools, playing: Bools) -> Array:
            rows = np.flatnonzero(playing).tolist()
            answers = np.array([np.ravel(actors[row](views.rows(row), bool(starting[row]))) for row in rows])
            return for_every_copy(answers, playing)

        return self.play_together(choose, seed, len(actors))

    def play_together(self, choose: Choose, seed: int, episodes: int) -> Rollout:
        """Play an episode in each of the first copies, with a call for all of them at each step."""
        episodes = min(episodes, self.copies)
        with recording(self.simulators, episodes) as rollout:
            views = self.reset(seed)
            starting = np.ones(self.copies, np.bool_)
            playing = np.arange(self.copies) < episodes
            while playing.any():
                views, starting = self.step(choose(views, starting, playing).reshape(self.copies, -1))
                playing &= ~starting
        return rollout


def for_every_copy(answers: Array, playing: Bools) -> Array:
    """The actions of the copies that are playing, and the first of those for all others."""
    actions = np.repeat(answers[:1], len(playing), axis=0)
    actions[playing] = answers
    return actions


@contextmanager
def recording(simulators: Sequence[Simulator], episodes: int) -> Iterator[Rollout]:
    """Record these simulators. Afterwards, the list holds the first episode of each of so many copies."""
    journals = []
    for simulator in simulators:
        simulator.meter = meter_for(simulator)
        if episodes > 0:
            journals.append(FirstEpisodes(simulator, episodes))
            simulator.journals["score"] = journals[-1]
        episodes -= simulator.copies
    rollout: Rollout = []
    yield rollout
    for simulator in simulators:
        simulator.journals.pop("score", None)
        simulator.meter = None
    rollout += [journal.steps() for journal in journals]


class RuleRunner(Runner):
    """Shows the arguments of a rule's ``order``, with all their digits, and takes the parts to buy."""

    width = 1

    def __init__(self, problem: Problem, copies: int = 1) -> None:
        self.problem = problem
        self.copies = copies
        self._simulator = model_of(problem).simulator(problem, copies)
        self.simulators = [self._simulator]

    def reset(self, seed: int) -> View:
        self._simulator.start(seed)
        return self._views()

    def step(self, actions: Array) -> tuple[View, Bools]:
        self._simulator.step(actions.reshape(self.copies))
        return self._views(), np.array(self._simulator.outcomes.done)

    def _views(self) -> View:
        return View(tuple(situation_in(self._simulator, np.arange(self.copies))))

    def bare(self, copies: int | None) -> Runner:
        return RuleRunner(Problem.expect(self.problem, "a rule"), copies or 1)

    def moved_to(self, problem: Problem) -> Runner:
        return RuleRunner(Problem.expect(problem, "a rule"), self.copies)

    def views_of(self, remaining: Floats, position: Ints, initial: bool, demands: Ints) -> View:
        return View((remaining, position, np.full(len(position), initial), demands))

    def orders_of(self, actions: Array, position: Ints) -> Ints:
        return actions.ravel()


class EnvRunner(Runner):
    """Any environment: single, Gymnasium's vector in any autoreset mode, or Stable-Baselines3's.

    A single one's views and actions are no batches, and pass between it and the agent untouched.
    In the environment of a range, ``pinned`` is the problem that it shows. It plays ``truth`` instead, if that is
    given. ``scale`` is applied to its observations.
    """

    def __init__(
        self,
        env: AnyEnv,
        pinned: Problem | None,
        truth: SingleProblem | None,
        scale: Callable[[Observations], Observations] | None = None,
    ) -> None:
        self._scale = scale
        self.env = env
        self.modes = modes_of(env)
        self.problem = truth or pinned or self.modes.problem
        self.simulators = simulators_in(env)
        self.width = self.modes.observation_width
        self._library = np  # of the arrays that the environment hands out, and so takes
        self._pinned = pinned
        self._truth = truth
        self._is_single = isinstance(env, gym.Env)
        self._is_gymnasium = isinstance(env, gym.Env | gym.vector.VectorEnv)
        self.copies = 1 if self._is_single else int(env.num_envs)
        autoreset = getattr(env.unwrapped, "autoreset_mode", None) if self._is_gymnasium else None
        self._restarts_by_hand = autoreset in (AutoresetMode.DISABLED, AutoresetMode.DISABLED.value)
        self._action_shape = spaces_of(env)[1].shape or ()
        self._masked_layer = next(filter(_has_masks, layers(env)), None)
        self.has_users_layer = has_users_layer(env)
        self.has_masks = self._masked_layer is not None

    def reset(self, seed: int) -> View:
        if self._is_gymnasium:
            observations, _ = self.env.reset(seed=seed)
        else:
            self.env.seed(seed)
            observations = self.env.reset()
        each(self._note_library_of, observations)
        return self._views(observations)

    def step(self, actions: Any) -> tuple[View, Bools]:
        shape = self._action_shape if self._is_single else (self.copies, *self._action_shape)
        if np.shape(actions) != shape:
            actions = np.reshape(actions, shape)[()]
        observations, _, *end_flags, _ = self.env.step(self._converted(actions))
        ended = np.any([as_numpy(flag) for flag in end_flags], axis=0)
        if self._restarts_by_hand and ended.any():
            observations, _ = self.env.reset(options={"reset_mask": self._converted(ended.copy())})
        return self._views(observations), np.atleast_1d(ended)

    def first_view(self) -> View:
        return self.reset(0) if self._is_single else super().first_view()

    def play_singly(self, actors: Sequence[ActOnce], seed: int) -> Rollout:
        if not self._is_single:
            return super().play_singly(actors, seed)
        (act,) = actors
        with recording(self.simulators, 1) as rollout:
            view, ended = self.step(act(self.reset(seed), True))
            while not ended[0]:
                view, ended = self.step(act(view, False))
        return rollout

    def bare(self, copies: int | None) -> "EnvRunner":
        env = bare_env(self.modes, self._pinned, self._truth, copies)
        return EnvRunner(env, self._pinned, self._truth, self._scale or scaling_in(self.env))

    def side_by_side(self, problems: Sequence[Problem], episodes: int) -> Runner:
        """A bare runner with so many copies of each of these problems of a range, one problem after another."""
        runner = self.bare(len(problems) * episodes)
        return _SeveralProblems(runner.env, problems, runner._scale)

    def moved_to(self, problem: Problem) -> Runner:
        set_up(self.env, problem)
        return EnvRunner(self.env, problem, None, self._scale)

    def views_of(self, remaining: Floats, position: Ints, initial: bool, demands: Ints) -> View:
        assert isinstance(self.modes, Modes)
        count = [demands] if self.modes.observation == "count" else []
        constants = self.modes.constants_of(self._pinned or self.modes.largest)
        observations = observations_of(remaining, position, initial, *count, *constants)
        scale = self._scale or scaling_in(self.env)
        return View(observations if scale is None else scale(observations))

    def orders_of(self, actions: Array, position: Ints) -> Ints:
        assert isinstance(self.modes, Modes)
        return self.modes.quantities(actions.ravel(), position)

    def _note_library_of(self, array: object) -> None:
        if library_of(array) is not np:
            self._library = library_of(array)

    def _converted(self, array: Any) -> Any:
        return array if self._library is np else self._library.asarray(np.array(array))

    def _views(self, observations: Nested) -> View:
        if self._scale is not None:
            observations = self._scale(observations)
        return View(observations, self._masks())

    def _masks(self) -> Array | None:
        if self._masked_layer is None:
            return None
        if isinstance(self._masked_layer, gym.Env) and not self._is_single:  # each copy has its own
            return np.stack(call_on_copies(self.env, "action_masks"))
        layer: AnyEnv = self._masked_layer
        masks: Array = layer.action_masks()
        return masks if self._is_single else as_numpy(masks)


class _SeveralProblems(EnvRunner):
    """Each problem's copies play the episodes of the same seeds. It steps the simulator, which is faster."""

    def __init__(
        self, env: AnyEnv, problems: Sequence[Problem], scale: Callable[[Observations], Observations] | None
    ) -> None:
        super().__init__(env, problems[0], None, scale)
        self._problems = problems

    def reset(self, seed: int) -> View:
        place, number = np.divmod(np.arange(self.copies), self.copies // len(self._problems))
        (simulator,) = self.simulators
        simulator.seed((seed + number).tolist(), np.random.default_rng(seed))
        for index, problem in enumerate(self._problems):
            set_up(self.env, problem)
            simulator.begin(place == index)
        return self._views(simulator.observations)

    def step(self, actions: Array) -> tuple[View, Bools]:
        (simulator,) = self.simulators
        _, ended = simulator.step(self.modes.decode(actions.ravel(), self.copies))
        return self._views(simulator.observations), ended


def _has_masks(layer: AnyEnv) -> bool:
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)
