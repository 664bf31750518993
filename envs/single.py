"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from finalphase.envs.modes import Modes
from finalphase.envs.problem import Problem
from finalphase.envs.records import INFO_KEYS
from finalphase.envs.rendering import RENDER_FPS, RENDER_MODES, Renderer
from finalphase.envs.simulator import Journalled, Simulator
from finalphase.support.arrays import Observations
from finalphase.support.checks import whole


class FinalPhaseEnv(gym.Env[Observations, Any], Journalled):
    """Supply a spare part until the last service contract ends.

    A step runs from one decision to the next. Decisions fall at time 0, just after each demand, and at each review.

    ## Actions
    - ``"level"``: Discrete. 0 orders nothing; k orders up to k - 1.
    - ``"quantity"``: Discrete, the parts to order.
    - ``"continuous"``: Box in [-1, 1], spread evenly over the level actions.

    ## Observations
    - ``"position"``: remaining time, inventory position, and 1 at time 0 else 0.
    - ``"pipeline"``: those, then on hand, backorders, and the parts on order in 8 bins of age, youngest first.

    ## Rewards
    - ``"realized"``: minus the cost incurred in the step.
    - ``"expected"``: the same expected total with less noise; stock costs are charged one lead time ahead.

    Rewards arrive already discounted, so learn with γ = 1.

    ## Episode end
    ``terminated`` at the horizon; never ``truncated``.

    ## Arguments
    ``problem``, or its fields as keywords; ``observation``, ``action``, ``reward``; ``render_mode``.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        problem: Problem | None = None,
        *,
        observation: str = "position",
        action: str = "level",
        reward: str = "realized",
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.modes = Modes.from_keywords(problem, observation, action, reward, fields)
        self.problem = self.modes.problem
        self.observation_space = self.modes.observation_space()
        self.action_space = self.modes.action_space()
        self.render_mode = render_mode
        self.simulator = Simulator(self.modes, 1)
        self._renderer = None if render_mode is None else Renderer(self.problem, render_mode)
        self._action = np.zeros(1, np.int64)
        self._whole_actions = 0 if action == "continuous" else self.modes.max_action + 1
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode. A seed fixes the demand of this episode and of those that follow."""
        seed = None if seed is None else whole("seed", seed)
        super().reset(seed=seed)
        simulator = self.simulator
        simulator.seed([seed], self.np_random)
        simulator.begin()
        self._running = True
        if self._renderer is not None:
            self._renderer.record(simulator, 0)
        return simulator.observations[0].copy(), {key: simulator.outcomes[key].item() for key in INFO_KEYS}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Place an order, and run to the next decision."""
        if not self._running:
            raise gym.error.ResetNeeded("the episode has ended or not begun: call reset() before step()")
        kind = type(action)
        if (kind is int or kind is np.int64) and 0 <= action < self._whole_actions:
            self._action[0] = action
        else:
            self._action[:] = self.modes.decode(action, 1)
        simulator = self.simulator
        simulator.step(self._action)
        # Unpacked by hand, in the order of OUTCOME: looking fields up by name would double the cost of a step.
        (
            time, _, reward, purchase, setup, holding, backorder, disposal,
            on_hand, backorders, on_order, ordered, demand, _, done,
        ) = simulator.outcomes.item()  # fmt: skip
        info = {
            "time": time,
            "on_hand": on_hand,
            "backorders": backorders,
            "on_order": on_order,
            "ordered": ordered,
            "demand": demand,
            "purchase_cost": purchase,
            "setup_cost": setup,
            "holding_cost": holding,
            "backorder_cost": backorder,
            "disposal_cost": disposal,
        }
        self._running = not done
        if self._renderer is not None:
            self._renderer.record(simulator, 0)
        return simulator.observations[0].copy(), reward, done, False, info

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
