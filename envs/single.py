"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from finalphase.envs.base import Simulated
from finalphase.envs.models import KITS, RANGE, AnyProblem
from finalphase.envs.problem import Problem
from finalphase.envs.rendering import RENDER_FPS, RENDER_MODES
from finalphase.envs.simulator import StepResult
from finalphase.support.arrays import Observations
from finalphase.support.checks import whole


class FinalPhaseEnv(Simulated, gym.Env[Observations, Any]):
    """Supply a spare part until the last service contract ends: ``FinalPhase-v0``.

    A step runs from one decision to the next. Decisions fall at time 0, just after each demand, and at each review.
    The episode is ``terminated`` at the horizon, and never ``truncated``. Learn with γ = 1.

    | column | observation | low | high | at the start |
    |---|---|---|---|---|
    | 0 | remaining time | 0 | horizon | horizon |
    | 1 | position: on hand + on order - backorders | minus the most demands | all that can be bought | initial stock |
    | 2 | 1 at time 0, else 0 | 0 | 1 | 1 |

    Args:
        problem: a `Problem`, or its fields as a mapping. Fields may also be given as keywords.
        observation: ``"position"`` (the default) is the table above. ``"count"`` adds the demands so far.
            ``"pipeline"`` adds on hand, backorders, and the parts on order in 8 bins of age, youngest first.
        action: with ``"level"`` (the default), 0 orders nothing and k orders up to k - 1. ``"quantity"`` is the
            parts to order. ``"continuous"`` is a Box in [-1, 1], spread evenly over the level actions.
        reward: ``"realized"`` (the default) is minus the cost incurred in the step. ``"expected"`` has the same
            expected total and less noise.
        render_mode: ``"human"``, ``"rgb_array"`` or ``"ansi"``.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        problem: AnyProblem | Mapping[str, Any] | None = None,
        *,
        observation: str | None = None,
        action: str | None = None,
        reward: str | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self._build(problem, 1, {"observation": observation, "action": action, "reward": reward}, fields)
        self.observation_space = self.modes.observation_space()
        self.action_space = self.modes.action_space()
        self.render_mode = render_mode
        self._renderer = None if render_mode is None else self.inventory_model.renderer(render_mode)
        names = self.simulator.outcome_type.names or ()
        self._info_places = [(key, names.index(key)) for key in self.simulator.info_keys]
        self._running = False

    @property
    def hidden_rate(self) -> float:
        """This episode's true demand rate, averaged over the horizon. It is for analysis: no learner may read it."""
        return float(self.simulator.hidden_rates()[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. A seed fixes the demand of this episode and of those that follow.

        With ``options={"demand_times": [...]}``, this episode's demands come at exactly those times.
        """
        simulator = self.simulator
        if seed is not None or not simulator.seeded[0]:
            seed = None if seed is None else whole("seed", seed)
            super().reset(seed=seed)
            simulator.seed([seed], self.np_random)
        simulator.begin(None, options)
        self._running = True
        if self._renderer is not None:
            self._renderer.record(simulator, 0)
        outcome = simulator.outcomes.item()
        return simulator.observations[0].copy(), {key: outcome[place] for key, place in self._info_places}

    def step(self, action: Any) -> StepResult:
        """Place an order, and run to the next decision."""
        if not self._running:
            raise gym.error.ResetNeeded("the episode has ended or not begun: call reset() before step()")
        result = self.simulator.step_single(action)
        self._running = not result[2]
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
        if self._renderer is not None:
            self._renderer.close()


class RangeEnv(FinalPhaseEnv):
    """A new problem from a `ProblemRange` in each episode: ``FinalPhaseRange-v0``.

    It takes the arguments of `FinalPhaseEnv`. The horizon is the unit of time, and the initial price that of money.
    The observation ends with the problem's six quantities: λP, L/P, c, hP, p/h and d, each within its range.
    ``reset(options={"problem": p})`` fixes the problem of that episode; ``p`` may be in any units.
    """

    inventory_model = RANGE

    @property
    def current_problem(self) -> Problem:
        """The problem of this episode."""
        problem: Problem = self.simulator.problem_of(0)
        return problem


class KitEnv(FinalPhaseEnv):
    """A depot and the kits of its repairers, from a `KitProblem`: ``FinalPhaseKits-v0``.

    Decisions fall at time 0, after each call and after each delivery. The reward is minus the cost of the step.
    The action is MultiDiscrete: the parts to order, then 1 for each kit that should carry the part.

    | column | observation | low | high | at the start |
    |---|---|---|---|---|
    | 0 | remaining time | 0 | horizon | horizon |
    | 1 | position of the whole system | minus the most calls | all that can be bought | 0 |
    | 2 | 1 at time 0, else 0 | 0 | 1 | 1 |
    | 3 | depot stock less waiting calls | minus the most calls | all that can be bought | 0 |
    | 4 | on order | 0 | ``max_on_order`` | 0 |
    | 5, ... | 1 if that kit carries the part | 0 | 1 | 0 |
    """

    inventory_model = KITS
