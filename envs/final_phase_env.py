"""The Gymnasium environment, and the base that it shares with the vector one. The dynamics are in part/step.py."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from finalphase.envs.core.base_modes import DIALS, BaseModes
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.simulator import Simulator, StepResult
from finalphase.envs.part.dials import DialledSimulator
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.problem import Problem
from finalphase.envs.part.simulator import PartSimulator
from finalphase.envs.rendering import RENDER_FPS, RENDER_MODES, PartRenderer, Renderer
from finalphase.support.arrays import Observations
from finalphase.support.checks import whole

Result = TypeVar("Result")


class Simulated:
    """An environment on top of a simulator. Its problem and modes are fixed, as its spaces follow from them."""

    # The paper's model. The environments of the other models put their own types here.
    problem_type: ClassVar[type[Fields]] = Problem
    modes_type: ClassVar[type[BaseModes]] = Modes
    simulator_type: ClassVar[type[Simulator]] = PartSimulator
    renderer_type: ClassVar[type[Renderer]] = PartRenderer

    simulator: Simulator
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _build(self, problem: object, copies: int, /, **keywords: Any) -> None:
        """Make the simulator from an environment's keywords: its modes, its dials and the problem's fields."""
        names = ("observation", "action", "reward", *DIALS)
        chosen = {name: keywords[name] for name in names if keywords.get(name) is not None}
        fields = {name: value for name, value in keywords.items() if name not in names}
        modes = self.modes_type(self._problem_from(problem, fields), **chosen)
        self.simulator = self.new_simulator(modes, copies)

    @classmethod
    def new_simulator(cls, modes: BaseModes, copies: int) -> Simulator:
        """This model's simulator for these modes."""
        simulator_type = DialledSimulator if modes.dials else cls.simulator_type
        simulator = simulator_type(modes, copies)
        del simulator.meter  # so that the meter of the class applies, whenever one is set
        return simulator

    def _problem_from(self, given: object, fields: Mapping[str, object]) -> Fields:
        """The problem that was given, with ``fields`` in place of its own."""
        own_type = self.problem_type
        if given is None:
            return own_type.from_dict(fields)
        if isinstance(given, Mapping):  # a spec that went through JSON holds a mapping
            return own_type.from_dict({**given, **fields})
        if isinstance(given, Fields) and not isinstance(given, own_type):
            raise ValueError(f"a {type(given).__name__} is no problem for {own_type.env_id}: use {given.env_id}")
        problem = own_type.expect(given, own_type.env_id)
        return problem.replace(**fields) if fields else problem

    @property
    def modes(self) -> BaseModes:
        """The problem, with the observation, action and reward modes and the dials."""
        return self.simulator.modes

    @property
    def problem(self) -> Any:
        """The problem that the environment was made with. It cannot be changed."""
        return self.modes.problem

    @problem.setter
    def problem(self, problem: Fields) -> None:
        if problem != self.problem:
            raise AttributeError(
                "problem cannot be set, as the spaces depend on it: make a new environment, or vary the problem "
                'with FinalPhaseRange-v0 and reset(options={"problem": p})'
            )

    @property
    def np_random(self) -> np.random.Generator:
        """Gymnasium's generator. Setting it fixes all episodes from the next one on."""
        generator: np.random.Generator = super().np_random  # type: ignore[misc]
        return generator

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        if not isinstance(generator, np.random.Generator):
            raise ValueError(f"np_random must be a numpy.random.Generator, not {generator!r}")
        self.simulator.seeded[:] = False
        self.simulator.seed([None] * self.simulator.copies, generator)
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's mark for an unknown seed

    def run_on_base(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Call ``function(self, *arguments)``. A score or a watcher reaches into a subprocess by it."""
        return function(self, *arguments)

    def _close(self, renderers: Iterable[Renderer]) -> None:
        """Close the windows, and save the journals that have a file to go to."""
        for renderer in renderers:
            renderer.close()
        for journal in self.simulator.journals.values():
            journal.flush()


class FinalPhaseEnv(Simulated, gym.Env[Observations, Any]):
    """Supply a spare part until the last service contract ends: ``FinalPhase-v0``.

    A step runs from one decision to the next. Decisions fall at time 0, just after each demand, and at each review.

    **Observation space.** A float32 Box, which other modes extend:

    | column | observation | low | high | at the start |
    |---|---|---|---|---|
    | 0 | remaining time | 0 | horizon | horizon |
    | 1 | position: on hand + on order - backorders | minus the most demand | all that can be bought | initial stock |
    | 2 | 1 at time 0, else 0 | 0 | 1 | 1 |

    **Action space.** Discrete: a level to order up to.

    **Rewards.** Minus the money spent in the step. Learn with γ = 1.

    **Episode end.** It is ``terminated`` at the horizon, and never ``truncated``.

    **Version history.** v0 is the only version. A new field or mode changes no seeded path of it.

    Args:
        problem: a `Problem`, or its fields as a mapping. Fields may also be given as keywords.
        observation: ``"position"`` (the default) is the table above. ``"count"`` adds the demands so far.
            ``"pipeline"`` adds on hand, backorders, and the parts on order in 8 bins of age, youngest first.
            ``"full"`` is the pipeline, and then the demands so far.
        action: with ``"level"`` (the default), 0 orders nothing and k orders up to k - 1. ``"quantity"`` is the
            parts to order. ``"continuous"`` is a Box in [-1, 1], spread evenly over the level actions.
        reward: ``"realized"`` (the default) is minus the cost incurred in the step. ``"expected"`` has the same
            expected total and less noise.
        reward_delay: each reward is paid so many steps late, and an episode's last step pays all that is owed. Like
            the next three it is a dial, which changes neither the demands, nor the optimum, nor ``info``.
        reward_noise: the standard deviation, in money, of normal noise that is added to what each step pays.
        reward_scale: multiplies each reward, after the delay and the noise.
        distractors: so many inputs end the observation. They are uniform on [0, 1), and drawn anew at each step.
        render_mode: ``"human"``, ``"rgb_array"`` or ``"ansi"``.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        problem: Fields | Mapping[str, object] | None = None,
        *,
        observation: str | None = None,
        action: str | None = None,
        reward: str | None = None,
        reward_delay: int = 0,
        reward_noise: float = 0.0,
        reward_scale: float = 1.0,
        distractors: int = 0,
        render_mode: str | None = None,
        **fields: object,
    ) -> None:
        self._build(
            problem,
            1,
            observation=observation,
            action=action,
            reward=reward,
            reward_delay=reward_delay,
            reward_noise=reward_noise,
            reward_scale=reward_scale,
            distractors=distractors,
            **fields,
        )
        self.observation_space = self.modes.observation_space()
        self.action_space = self.modes.action_space()
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else self.renderer_type(render_mode)
        self._running = False

    @property
    def hidden_rate(self) -> float:
        """This episode's true demand rate, averaged over the horizon. It is for analysis: no learner may read it."""
        return float(self.simulator.hidden_rates()[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. A seed fixes the demand of this episode and of those that follow.

        With ``options={"demand_times": [...]}``, this episode's customers come at exactly those times.
        ``"demand_sizes"`` beside it gives the parts that each takes.
        """
        simulator = self.simulator
        if seed is not None or not simulator.seeded[0]:
            seed = None if seed is None else whole("seed", seed)
            super().reset(seed=seed)
            simulator.seed([seed], self.np_random)
        simulator.begin(None, options, in_place=True)
        self._running = True
        if self._renderer is not None:
            self._renderer.record(simulator, 0)
        info = dict(zip(simulator.info_keys, simulator.outcome_records.item(0)))  # noqa: B905 (it has more fields)
        return simulator.observations.flatten(), info

    def step(self, action: ArrayLike) -> StepResult:
        """Place an order, and run to the next decision."""
        if not self._running:
            raise gym.error.ResetNeeded("the episode has ended or not begun: call reset() before step()")
        result = self.simulator.step_single(action)
        terminated = result[2]
        self._running = not terminated
        if self._renderer is not None:
            self._renderer.record(self.simulator, 0)
        return result

    def render(self) -> Any:
        """Show stock, position, orders and demands so far."""
        if self._renderer is None:
            gym.logger.warn("render() needs a render_mode: pass one to gym.make")
            return None
        return self._renderer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close([self._renderer] if self._renderer else [])
