"""The dynamics of one part, as pure functions of one copy's state.

Every order takes the same lead time, so orders arrive in the sequence in which they were placed. The net stock at any
moment is therefore the supply as it stood one lead time earlier, less all the parts that customers have taken. The
state keeps the supply at each of the last few decisions, and no queue of orders is needed.

The clock is the remaining time in float32, just as the agent sees it. A customer's time is rounded to that clock once.
Ages and spans are differences of its readings, so rounding errors do not pile up over a long episode.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from finalphase.envs import Problem
from finalphase.envs.demand.law import count_quantile
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import AGE_BINS, COUNT_COLUMNS, PIPELINE_MODES

OVERFLOW_CHANCE = 1e-12  # for each step, that a lead time holds more decisions than the state does
# Folded into a key, each gives draws of its own, and leaves the customer that the key draws as it is.
_NOISE, _FIRST_DISTRACTORS, _DISTRACTORS = range(2**30, 2**30 + 3)


class DialState(NamedTuple):
    """What the dials keep of one copy."""

    owed: Array  # the last rewards, oldest first
    actions_digest: Array  # of this episode's actions so far
    distractors: Array


class State(NamedTuple):
    """One copy, at a decision."""

    remaining: Array  # the time until the horizon
    customers: Array  # so far
    taken: Array  # the parts that they asked for, backorders included
    decided_at: Array  # the remaining time at each of the last decisions, newest first
    supply: Array  # after each of those decisions: the initial stock and all parts bought
    dials: DialState | None = None  # the dynamics never read it

    @property
    def position(self) -> Array:
        """On hand, plus on order, less backorders."""
        return self.supply[0] - self.taken

    @property
    def is_initial(self) -> Array:
        """Whether this is the decision at time 0. Every other one follows a customer."""
        return jnp.isinf(self.decided_at[0])


class Customer(NamedTuple):
    """The next customer, who may come too late to be seen."""

    remaining: Array  # at their arrival
    size: Array


def decisions_to_keep(problem: Problem) -> int:
    """How many decisions a state must hold, so that the order of the oldest has arrived."""
    variance = problem.demand_rate_cv**2
    # Decisions are more frequent when the hidden rate is high, so the rate that a decision meets is size-biased.
    mean = problem.mean_rate * min(problem.lead_time, problem.horizon) * (1 + variance)
    earlier_customers = count_quantile(OVERFLOW_CHANCE, mean, math.sqrt(variance / (1 + variance)))
    return earlier_customers + 3  # with this decision, that of time 0, and one whose order has arrived


def lead_time_of(problem: Problem) -> np.float32:
    """The lead time on the clock. An order arrives if at least this much time remains."""
    lead_time = np.float32(problem.lead_time)
    if problem.lead_time < problem.horizon:
        return lead_time
    # An order that is due exactly at the horizon is lost.
    return np.float32(np.nextafter(lead_time, np.float32(np.inf)))


def start(problem: Problem, decisions_kept: int) -> State:
    """The state at time 0. The initial stock counts as ordered infinitely long ago."""
    return State(
        remaining=jnp.float32(problem.horizon),
        customers=jnp.int32(0),
        taken=jnp.int32(0),
        decided_at=jnp.full(decisions_kept, jnp.inf, jnp.float32),
        supply=jnp.full(decisions_kept, problem.initial_stock, jnp.int32),
    )


def belief(problem: Problem, state: State) -> tuple[Array, Array]:
    """The evidence and the exposure. The believed rate is the problem's rate times the first over the second."""
    variance = problem.demand_rate_cv**2
    expected_so_far = problem.mean_rate * (problem.horizon - state.remaining)
    return 1 + variance * state.customers.astype(jnp.float32), 1 + variance * expected_so_far


def draw_customer(problem: Problem, key: Array, state: State) -> Customer:
    """Draw the wait for the next customer, and the parts that they take."""
    draws = jax.random.exponential(key, (2 if problem.has_batches else 1,), jnp.float32)
    wait = draws[0]
    if problem.demand_rate_cv:
        # Given the customers so far, the wait has a Lomax law. So the state needs no hidden rate.
        variance = problem.demand_rate_cv**2
        evidence, exposure = belief(problem, state)
        wait = exposure * jnp.expm1(wait * variance / evidence) / variance
    size = jnp.int32(1)
    if problem.has_batches:  # an exponential number, rounded down, is geometric
        size += (draws[1] / -math.log1p(-1 / problem.mean_size)).astype(jnp.int32)
    return Customer(remaining=state.remaining - wait / problem.mean_rate, size=size)


def parts_ordered(state: State, action: Array) -> Array:
    """Action 0 orders nothing, and action k orders up to the position k - 1."""
    return jnp.where(action > 0, jnp.maximum(action - 1 - state.position, 0), 0)


def order_cost(problem: Problem, state: State, quantity: Array) -> Array:
    """The price of the parts, and the set-up cost."""
    parts = quantity.astype(jnp.float32)
    at_time_0 = problem.initial_price * parts + problem.initial_setup_cost
    later = problem.late_price * parts + problem.setup_cost
    return jnp.where(quantity > 0, jnp.where(state.is_initial, at_time_0, later), 0)


def place_order(state: State, quantity: Array) -> State:
    """Record this decision, and forget the oldest."""
    return state._replace(
        decided_at=jnp.append(state.remaining, state.decided_at[:-1]),
        supply=jnp.append(state.supply[0] + quantity, state.supply[:-1]),
    )


def meet_customer(state: State, customer: Customer) -> State:
    """Run until the customer has come, or until the horizon if that is sooner."""
    comes = customer.remaining > 0
    return state._replace(
        remaining=jnp.where(comes, customer.remaining, 0),
        customers=state.customers + comes,
        taken=state.taken + jnp.where(comes, customer.size, 0),
    )


def realized_stock_cost(problem: Problem, before: State, after: State) -> Array:
    """The holding, backorder and disposal cost from just after an order until the next decision."""
    span = before.remaining - after.remaining
    due_in = lead_time_of(problem) - (before.decided_at - before.remaining)
    # Each entry of the supply sets the net stock from its own arrival until that of the next newer one.
    arrives = jnp.clip(due_in, 0, span)
    lasts = jnp.append(span, arrives[:-1]) - arrives
    net_stock = (before.supply - before.taken).astype(jnp.float32)
    cost_rate = problem.holding_cost * jnp.maximum(net_stock, 0) + problem.backorder_cost * jnp.maximum(-net_stock, 0)
    cost = jnp.dot(cost_rate, lasts, precision="highest")
    if problem.disposal_cost:
        left_over = jnp.maximum(_supply_older_than(after, lead_time_of(problem)) - after.taken, 0)
        cost += jnp.where(after.remaining == 0, problem.disposal_cost * left_over.astype(jnp.float32), 0)
    return jnp.where(_has_overflowed(problem, before), jnp.nan, cost)


def observe(problem: Problem, observation: str, state: State) -> Array:
    """What the agent sees, in the columns of the Gymnasium environment."""
    columns = [state.remaining, state.position, state.is_initial]
    if observation in PIPELINE_MODES:
        columns.append(_pipeline(problem, state))
    if observation in COUNT_COLUMNS:
        columns.append(state.customers)
    return jnp.hstack(columns, dtype=jnp.float32)


def _pipeline(problem: Problem, state: State) -> Array:
    """On hand, backorders, and the parts on order in bins of age, youngest first."""
    bin_starts = np.linspace(0, problem.lead_time, AGE_BINS, endpoint=False, dtype=np.float32)
    edges = np.append(bin_starts, lead_time_of(problem))
    supply = jax.vmap(_supply_older_than, in_axes=(None, 0))(state, edges)
    net_stock = supply[-1] - state.taken
    columns = [jnp.maximum(net_stock, 0), jnp.maximum(-net_stock, 0), supply[:-1] - supply[1:]]
    return jnp.where(_has_overflowed(problem, state), jnp.nan, jnp.hstack(columns, dtype=jnp.float32))


def _supply_older_than(state: State, age: ArrayLike) -> Array:
    """The initial stock, and the parts that were ordered at least this long ago."""
    return jnp.max(jnp.where(state.decided_at - state.remaining >= age, state.supply, 0))


def _has_overflowed(problem: Problem, state: State) -> Array:
    """Whether even the oldest decision is less than a lead time old. The stock is then unknown."""
    return state.decided_at[-1] - state.remaining < lead_time_of(problem)


# The dials: the stage after the model's step that part/dials.py has for the other environments.


def start_dials(modes: Modes, key: Array) -> DialState:
    """The dials at time 0."""
    distractors = _draw_distractors(modes, jax.random.fold_in(key, _FIRST_DISTRACTORS))
    return DialState(jnp.zeros(modes.reward_delay, jnp.float32), jnp.uint32(0), distractors)


def pay(
    modes: Modes, key: Array, dials: DialState, action: Array, reward: Array, done: Array
) -> tuple[DialState, Array]:
    """The dials after a step with this action and reward, and what the agent is paid for it."""
    queue = jnp.append(dials.owed, reward)
    paid = jnp.where(done, queue.sum(), queue[0])
    digest = dials.actions_digest
    if modes.reward_noise:
        actions_key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), digest), action)
        digest = jax.random.bits(actions_key, dtype=jnp.uint32)
        noise_key = jax.random.fold_in(jax.random.fold_in(key, _NOISE), digest)
        paid += modes.reward_noise * jax.random.normal(noise_key, dtype=jnp.float32)
    paid = jnp.where(jnp.isnan(reward), jnp.nan, modes.reward_scale * paid)  # an error shows at once
    distractors = _draw_distractors(modes, jax.random.fold_in(key, _DISTRACTORS))
    return DialState(queue[1:], digest, distractors), paid


def _draw_distractors(modes: Modes, key: Array) -> Array:
    return jax.random.uniform(key, (modes.distractors,), jnp.float32, minval=2**-24)  # never a whole number
