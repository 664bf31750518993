"""Collecting rollouts: the first episode of each copy of a bare simulator, or of any kind of environment."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from finalphase.envs import Problem
from finalphase.envs.core.base_modes import observations_of
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.models import SingleProblem
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import situation_in
from finalphase.scoring.layers import AnyEnv, call_on_copies, layers, simulators_in, spaces_of
from finalphase.scoring.playing.arrays import Array, Nested, View, as_numpy, each, library_of
from finalphase.scoring.playing.environments import Scale, Simulation, has_users_layer, scaling_in
from finalphase.scoring.pricing.episodes import FirstEpisodes, Steps
from finalphase.support.arrays import Bools, Floats, Ints

# Gives an action for every copy, from their views, which are at a first decision, and which are still playing.
Choose = Callable[[View, Bools, Bools], Array]
# Gives the action of one episode, from its view and whether that is its first.
ActOnce = Callable[[View, bool], Any]
# Whole episodes, from each of some simulators.
Rollout = list[Steps]

_peeks_are_forbidden = ContextVar("peeks_are_forbidden", default=False)


class Runner:
    """The copies of a bare simulator, stepped together. It shows their observations, with ``scale`` applied.

    Subclasses show a rule its arguments, or step the simulators through the environment that holds them.

    Attributes:
        has_users_layer: whether it plays through a wrapper that the user wrote.
        has_masks: whether it shows sb3-contrib's ``action_masks``.
    """

    has_users_layer = False
    has_masks = False

    def __init__(self, simulation: Simulation, simulators: list[Simulator], scale: Scale | None = None) -> None:
        self.simulation = simulation
        self.simulators = simulators
        self.copies = sum(simulator.copies for simulator in simulators)
        self.scale = scale

    def reset(self, seed: int) -> View:
        """The first views of episodes from consecutive seeds."""
        self.simulators[0].start(seed)
        return self._views(self.simulators[0].observations)

    def step(self, actions: Any) -> tuple[View, Bools]:
        """The next views, and which copies have just ended."""
        _, ended = self.simulators[0].step(self._decoded(np.asarray(actions)))
        return self._views(self.simulators[0].observations), ended

    def _decoded(self, actions: Array) -> Ints:
        if actions.size == self.copies:  # a flat array is checked fastest
            actions = actions.ravel()
        return self.simulation.modes.decode(actions, self.copies)

    def _views(self, observations: Nested) -> View:
        return View(observations if self.scale is None else self.scale(observations))

    def first_view(self) -> View:
        """What one copy shows at the start of an episode."""
        return self._first_row(self.reset(0))

    def _first_row(self, views: View) -> View:
        return views.rows(0)

    def play_singly(self, actors: Sequence[ActOnce], seed: int) -> Rollout:
        """Play an episode for each actor, with a call for each decision."""

        def choose(views: View, starting: Bools, playing: Bools) -> Array:
            rows = np.flatnonzero(playing).tolist()
            answers = np.array([np.ravel(actors[row](views.rows(row), bool(starting[row]))) for row in rows])
            return for_every_copy(answers, playing)

        if self.copies > 1:
            return self.play_together(choose, seed, len(actors))
        (act,) = actors
        with recording(self.simulators, 1) as rollout:
            views, ended = self.step(act(self._first_row(self.reset(seed)), True))
            while not ended[0]:
                views, ended = self.step(act(self._first_row(views), False))
        return rollout

    def play_together(self, choose: Choose, seed: int, episodes: int) -> Rollout:
        """Play an episode in each of the first copies, with a call for all of them at each step."""
        with recording(self.simulators, episodes) as rollout:
            views = self.reset(seed)
            starting = np.ones(self.copies, np.bool_)
            playing = np.arange(self.copies) < episodes
            while playing.any():
                views, starting = self.step(choose(views, starting, playing).reshape(self.copies, -1))
                playing &= ~starting
        return rollout

    def views_of(self, remaining: Floats, position: Ints, initial: bool, demands: Ints) -> View:
        """What an agent that sees only time, position and perhaps the demands so far is shown in these states."""
        modes = self.simulation.modes
        assert isinstance(modes, Modes)
        count = [demands] if modes.observation == "count" else []
        constants = modes.constants_of(self.simulation.pinned or modes.largest)
        return self._views(observations_of(remaining, position, initial, *count, *constants))

    def orders_of(self, actions: Array, position: Ints) -> Ints:
        """The parts that these actions order at these positions."""
        assert isinstance(self.simulation.modes, Modes)
        return self.simulation.modes.quantities(actions.ravel(), position)

    def move_to(self, problem: Problem) -> None:
        """Go on to another problem of a range."""
        self.simulation = self.simulation._replace(pinned=problem)
        self.simulation.set_up(self.simulators)

    def bare(self, copies: int) -> "Runner":
        """A new runner for the same problem, with so many copies and no wrappers.

        It keeps the scaling of a ``VecNormalize``, which is a function of the observation alone.
        """
        modes = replace(self.simulation.modes, reward="realized")  # which is the quickest
        simulation = self.simulation._replace(modes=modes)
        return Runner(simulation, [simulation.simulator(copies)], self.scale)


class SideBySide(Runner):
    """A bare runner whose copies are shared out among some problems of a range. All play the same seeds."""

    def __init__(self, bare: Runner, problems: Sequence[Problem]) -> None:
        super().__init__(bare.simulation, bare.simulators, bare.scale)
        self._problems = problems

    def reset(self, seed: int) -> View:
        place, number = np.divmod(np.arange(self.copies), self.copies // len(self._problems))
        (simulator,) = self.simulators
        simulator.seed((seed + number).tolist(), np.random.default_rng(seed))
        for index, problem in enumerate(self._problems):
            self.move_to(problem)
            simulator.begin(place == index)
        return self._views(simulator.observations)


class RuleRunner(Runner):
    """Shows the arguments of a rule's ``order``, with all their digits, and takes the parts to buy."""

    def __init__(self, problem: SingleProblem, copies: int = 1) -> None:
        simulation = Simulation.of_orders(problem)
        super().__init__(simulation, [simulation.simulator(copies)])

    def _decoded(self, actions: Array) -> Ints:
        return actions.ravel()

    def _views(self, observations: Nested) -> View:
        return View(situation_in(self.simulators[0], np.arange(self.copies)))

    def views_of(self, remaining: Floats, position: Ints, initial: bool, demands: Ints) -> View:
        return View((remaining, position, np.full(len(position), initial), demands))

    def orders_of(self, actions: Array, position: Ints) -> Ints:
        return actions.ravel()

    def move_to(self, problem: Problem) -> None:
        self.simulation = Simulation.of_orders(problem)
        self.simulators = [self.simulation.simulator(self.copies)]

    def bare(self, copies: int) -> Runner:
        return RuleRunner(self.simulation.problem, copies)


class EnvRunner(Runner):
    """Plays through any environment: single, Gymnasium's vector in any autoreset mode, or Stable-Baselines3's.

    A single one's views and actions are no batches, and pass between it and the agent untouched.
    """

    def __init__(self, env: AnyEnv, simulation: Simulation) -> None:
        super().__init__(simulation, simulators_in(env), scaling_in(env))
        self._env = env
        self._library = np  # of the arrays that the environment hands out, and so takes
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
            observations, _ = self._env.reset(seed=seed)
        else:
            self._env.seed(seed)
            observations = self._env.reset()
        each(self._note_library_of, observations)
        return View(observations, self._masks())

    def step(self, actions: Any) -> tuple[View, Bools]:
        if not self._is_single:
            actions = np.reshape(actions, (self.copies, *self._action_shape))
        elif np.shape(actions) != self._action_shape:
            actions = np.reshape(actions, self._action_shape)[()]
        observations, _, *end_flags, _ = self._env.step(self._converted(actions))
        ended = np.logical_or.reduce([as_numpy(flag) for flag in end_flags])
        if self._restarts_by_hand and ended.any():
            observations, _ = self._env.reset(options={"reset_mask": self._converted(ended.copy())})
        return View(observations, self._masks()), np.atleast_1d(ended)

    def _first_row(self, views: View) -> View:
        return views if self._is_single else views.rows(0)

    def _note_library_of(self, array: object) -> None:
        if library_of(array) is not np:
            self._library = library_of(array)

    def _converted(self, array: Any) -> Any:
        return array if self._library is np else self._library.asarray(np.array(array))

    def _masks(self) -> Array | None:
        if self._masked_layer is None:
            return None
        if isinstance(self._masked_layer, gym.Env) and not self._is_single:  # each copy has its own
            return np.stack(call_on_copies(self._env, "action_masks"))
        layer: AnyEnv = self._masked_layer
        masks: Array = layer.action_masks()
        return masks if self._is_single else as_numpy(masks)


def _has_masks(layer: AnyEnv) -> bool:
    return hasattr(type(layer), "action_masks") or "action_masks" in vars(layer)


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
        if _peeks_are_forbidden.get():
            simulator.meter = cast(Any, _Lookout(simulator))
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


@contextmanager
def forbidding_peeks(forbidden: bool) -> Iterator[None]:
    """Say whether to refuse an agent that meanwhile steps a copy of its environment, which holds the true future.

    Regret would misprice it. A slight peek hides within the sampling error, so the plain average cannot show it.
    """
    token = _peeks_are_forbidden.set(forbidden)
    try:
        yield
    finally:
        _peeks_are_forbidden.reset(token)


class _Lookout:
    """A meter that allows every step. A copy of the simulator gets one that refuses to go on with the same demand."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def __call__(self, simulator: Simulator) -> None:
        pass

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_refuse_true_future, self._simulator.states["demand_stream"].copy())


def _refuse_true_future(true_streams: Array, simulator: Simulator) -> None:
    if np.isin(simulator.states["demand_stream"], true_streams).any():
        raise ValueError(
            "this agent steps a copy of its environment, which holds the true future demand, and a regret estimate "
            "would be wrong. Plan on finalphase.branch(env, seeds) instead, whose copies draw futures of their own; "
            'or use method="sampled" to score it with what it foresees'
        )
