"""The regret of a decision inside ``jit``: a look-up in a table of the optimal value function."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from finalphase.envs import Problem
from finalphase.envs.jax.dynamics import State, lead_time_of, order_cost
from finalphase.envs.jax.limits import MAX_TABLE_ENTRIES, UnsupportedError, require_at_most
from finalphase.envs.part.modes import Modes
from finalphase.scoring.pricing.parts import Losses, PartDecisions, losses

_MOST_ROWS = 4_096
_FEWEST_ROWS = 2_048  # for a problem with so many positions that more would not fit


class RegretTable:
    """How much more an order costs than the best one would, in expectation, if play is optimal from then on.

    The tables have a column for each position. Their rows go back in time from the last moment at which an order can
    arrive. The values bend most near that moment, so the rows are evenly spaced in the cube root of the time to it.
    """

    def __init__(self, modes: Modes) -> None:
        problem: Problem = modes.problem
        if problem.demand_rate_cv:
            raise UnsupportedError("regret=True with an uncertain rate (demand_rate_cv)")
        self._problem = problem
        self._last_order_time = problem.horizon - problem.lead_time
        # Without a set-up cost, the value is linear in the depth of a backlog.
        self._lowest = -modes.most_demands if problem.setup_cost else -2
        self._highest = modes.max_level
        positions = np.arange(self._lowest, self._highest + 1)
        require_at_most(MAX_TABLE_ENTRIES, _FEWEST_ROWS * len(positions), "the table for regret=True")
        self._last_row = min(_MOST_ROWS, MAX_TABLE_ENTRIES // len(positions)) - 1

        first_orders = np.arange(modes.max_level + 1)
        at_first = _losses_at(problem, 0.0, True, problem.initial_stock, first_orders)
        self._first_regrets = at_first.total.astype(np.float32)
        if self._last_order_time > 0:
            latest = np.nextafter(self._last_order_time, 0)
            times = latest * (1 - np.linspace(0, 1, self._last_row + 1) ** 3)
            of_waiting = _losses_at(problem, times[:, None], False, positions, 0)
            values = of_waiting.least_cost + of_waiting.total  # the cost to come if nothing is ordered now
            # Only differences within a row matter. Making those near the best level small keeps their digits.
            costs = values + problem.late_price * positions
            self._costs = (costs - costs.min(axis=1, keepdims=True)).astype(np.float32)
            self._best_levels = (positions + of_waiting.best_order).astype(np.int32)

    def __call__(self, state: State, quantity: Array) -> Array:
        """The regret of ordering so many parts in this state."""
        regret = order_cost(self._problem, state, quantity)  # all is wasted if the order cannot arrive
        if self._last_order_time > 0:
            can_arrive = state.remaining >= lead_time_of(self._problem)
            regret = jnp.where(can_arrive, self._look_up(state, quantity), regret)
        return jnp.where(state.is_initial, jnp.asarray(self._first_regrets)[quantity], regret)

    def _look_up(self, state: State, quantity: Array) -> Array:
        time_to_last_order = jnp.maximum(state.remaining - lead_time_of(self._problem), 0)
        place = self._last_row * jnp.cbrt(time_to_last_order / self._last_order_time)
        row = jnp.minimum(place.astype(jnp.int32), self._last_row - 1)
        rows = jnp.stack([row, row + 1])
        # The share of the time between the two rows. Both differences of cubes are factored, to keep their digits.
        share = (place - row) * (place**2 + place * row + row**2) / (3 * row**2 + 3 * row + 1)

        # The best order is none, or that of one of the two rows. The order that was placed comes first.
        best_levels = jnp.asarray(self._best_levels)[rows, self._column(state.position)]
        levels = jnp.hstack([state.position + quantity, state.position, jnp.maximum(best_levels, state.position)])
        later, earlier = self._costs_at(rows, levels)
        costs = later + share * (earlier - later)
        costs += jnp.where(levels > state.position, jnp.float32(self._problem.setup_cost), 0)
        return jnp.asarray(costs[0] - costs.min())

    def _costs_at(self, rows: Array, levels: Array) -> Array:
        """The table's entries, continued in a straight line below its lowest position."""
        costs = jnp.asarray(self._costs)
        slopes = costs[rows, 0] - costs[rows, 1]
        depths = jnp.maximum(self._lowest - levels, 0)
        return costs[rows[:, None], self._column(levels)[None, :]] + slopes[:, None] * depths[None, :]

    def _column(self, position: Array) -> Array:
        """From the highest level on, no action orders anything, so one column serves all those positions."""
        return jnp.clip(position, self._lowest, self._highest) - self._lowest


def _losses_at(problem: Problem, time: ArrayLike, initial: bool, position: ArrayLike, ordered: ArrayLike) -> Losses:
    """The losses of a grid of decisions, in the shape that the arguments broadcast to."""
    demands = 0
    grid = np.broadcast_arrays(time, initial, position, ordered, demands)
    flat = losses(problem, PartDecisions._make(column.flatten() for column in grid))
    return Losses._make(column.reshape(grid[0].shape) for column in flat)
