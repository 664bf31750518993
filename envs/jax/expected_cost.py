"""The stock cost of ``reward="expected"``, which is charged one lead time ahead.

The stock one lead time from now is the position now, less the demand in between. Its expected cost is looked up in
tables that are made once, in float64.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from finalphase.envs import Problem
from finalphase.envs.demand.law import DemandLaw, count_ceiling
from finalphase.envs.demand.shortages import fill_stock
from finalphase.envs.jax.dynamics import State, belief, lead_time_of
from finalphase.envs.jax.limits import MAX_TABLE_ENTRIES, require_at_most
from finalphase.envs.part.lookahead import first_lead_time_cost
from finalphase.support.arrays import Floats

_NEGLIGIBLE_CHANCE = 1e-6  # of more customers in a lead time than the table has


class ExpectedStockCost:
    """The expected holding, backorder and disposal cost of a step.

    The tables have a row for each position from 0 up. With an uncertain rate they also have a column for each number
    of customers in the lead time, whose chances change with the belief.
    """

    def __init__(self, problem: Problem, highest_position: int) -> None:
        self._problem = problem
        law = DemandLaw(problem)
        self._first_lead_time = first_lead_time_cost(problem)
        # If no order can arrive, the first lead time's cost is all there is, and the tables go unused.
        self._mean_customers = problem.mean_rate * problem.lead_time if problem.lead_time < problem.horizon else 0.0
        never_short = law.parts_ceiling(self._mean_customers, problem.demand_rate_cv)
        positions = min(highest_position, never_short) + 1
        if problem.demand_rate_cv:
            counts = count_ceiling(self._mean_customers, problem.demand_rate_cv) + 1
            require_at_most(MAX_TABLE_ENTRIES, positions * counts, 'the table for reward="expected"')
            on_hand, backorders = _stock_by_customers(problem.mean_size, positions, counts)
        else:
            on_hand = np.empty(positions)
            backorders = np.empty(positions)
            fill_stock(problem.sizes, self._mean_customers, 0.0, 0, on_hand, backorders)
        self._on_hand = on_hand.astype(np.float32)
        self._backorders = backorders.astype(np.float32)

    def __call__(self, before: State, after: State, is_initial: Array) -> Array:
        """The cost of keeping the position from just after an order until the next decision."""
        problem = self._problem
        lead_time = lead_time_of(problem)
        # Stock costs end at the horizon, so their charge ends one lead time earlier. Disposal is charged then.
        span = jnp.maximum(before.remaining - jnp.maximum(after.remaining, lead_time), 0)
        is_last_charge = (before.remaining >= lead_time) & ((after.remaining < lead_time) | (after.remaining == 0))

        on_hand, backorders = self._stock_at(before.position)
        cost_rate = problem.holding_cost * on_hand + problem.backorder_cost * backorders
        left_over = on_hand
        if problem.demand_rate_cv:
            chances_on_average, chances_at_end = self._customer_chances(before, span)
            cost_rate = jnp.sum(chances_on_average * cost_rate)
            left_over = jnp.sum(chances_at_end * on_hand)
        disposal = jnp.where(is_last_charge, problem.disposal_cost * left_over, 0)
        return cost_rate * span + disposal + jnp.where(is_initial, jnp.float32(self._first_lead_time), 0)

    def _stock_at(self, position: Array) -> tuple[Array, Array]:
        """The parts on hand and the backorders, a lead time later. Beyond the tables, each part adds one to either."""
        row = jnp.clip(position, 0, len(self._on_hand) - 1)
        on_hand = jnp.asarray(self._on_hand)[row] + jnp.maximum(position - row, 0)
        backorders = jnp.asarray(self._backorders)[row] + jnp.maximum(row - position, 0)
        return on_hand, backorders

    def _customer_chances(self, state: State, span: Array) -> tuple[Array, Array]:
        """The believed law of the customers in a lead time: averaged over a span without any, and at its end."""
        problem = self._problem
        variance = problem.demand_rate_cv**2
        evidence, exposure = belief(problem, state)
        counts = np.arange(self._on_hand.shape[1], dtype=np.float32)
        # The law is negative binomial. These are the ratios of each chance to the one before, at the span's start.
        scale = exposure + variance * self._mean_customers
        ratios = self._mean_customers * (evidence + variance * counts[:-1]) / (counts[1:] * scale)
        log_chances = jnp.append(jnp.float32(0), jnp.cumsum(jnp.log(ratios)))

        def chances_at(log_growth: Array) -> Array:
            """The law once the exposure has grown by this much."""
            return jax.nn.softmax(log_chances - counts * jnp.log1p(exposure * jnp.expm1(log_growth) / scale))

        # Gauss-Legendre quadrature over the logarithm of the exposure, in which the law changes evenly.
        log_growth = jnp.log1p(variance * (problem.mean_rate * span) / exposure)
        nodes, weights = np.polynomial.legendre.leggauss(6 + math.ceil(math.log1p(variance * problem.total_demand)))
        points = log_growth * ((nodes + 1) / 2).astype(np.float32)
        time_shares = jax.nn.softmax(points + np.log(weights).astype(np.float32))
        on_average = jnp.sum(time_shares[:, None] * jax.vmap(chances_at)(points), axis=0)
        is_past_the_table = on_average[-1] > _NEGLIGIBLE_CHANCE
        return jnp.where(is_past_the_table, jnp.nan, on_average), chances_at(log_growth)


def _stock_by_customers(mean_size: float, positions: int, counts: int) -> tuple[Floats, Floats]:
    """The expected parts on hand and backorders, from each position, after each number of customers."""
    demand = mean_size * np.arange(counts)
    backorders = np.zeros((positions, counts))
    backorders[0] = demand
    for position in range(1, positions):
        # The first part handed out is its customer's last with chance 1 / mean_size. If not, they start afresh.
        fewer = backorders[position - 1]
        backorders[position, 1:] = fewer[:-1] / mean_size + fewer[1:] * (1 - 1 / mean_size)
    return backorders + np.arange(positions)[:, None] - demand, backorders
