"""Agents as functions from the state to the parts to order, and the probe for hidden chance or memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.columns import observations_of
from finalphase.envs.modes import Modes
from finalphase.envs.part_simulator import PartSimulator
from finalphase.envs.ranges.problem import quantities_of
from finalphase.envs.ranges.simulator import RangeModes
from finalphase.envs.records import position_of
from finalphase.scoring.calling import Caller, parameters_of
from finalphase.scoring.switching import NotExactError, OrderFunction
from finalphase.support.arrays import Floats, Ints, Observations

MAX_ORDER = 10**9
_PROBE_STEPS = 200
_BATCH = 8_192


def reads_count(agent: Any) -> bool:
    """Whether the agent's ``.order`` takes the number of demands so far."""
    if isinstance(agent, Policy) and type(agent).order is Policy.order:
        return agent.reads_count
    return "demands" in parameters_of(agent.order)


def policy_orders(agent: Any) -> OrderFunction:
    """The agent's ``.order`` on arrays, with its answers checked."""
    counting = reads_count(agent)

    def order(remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        answer = agent.order(
            remaining, position, np.full(len(position), initial), **({"demands": demands} if counting else {})
        )
        return _checked(np.broadcast_to(answer, position.shape))

    return order


def policy_orders_singly(agent: Any, problem: Problem) -> OrderFunction:
    """The agent's ``.order``, called with one state at a time; as scalars, unless it is written for arrays only."""
    counting = reads_count(agent)

    def order(remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
        counts = [{"demands": own} for own in np.asarray(demands).tolist()] if counting else [{}] * len(position)
        states = zip(remaining.tolist(), position.tolist(), counts, strict=True)
        return _checked(
            np.array([agent.order(time, stock, initial, **count) for time, stock, count in states]).reshape(-1)
        )

    try:
        order(np.array([problem.horizon]), np.array([problem.initial_stock]), True, np.zeros(1, np.int64))
    except (AttributeError, TypeError, IndexError, RuntimeError):
        return policy_orders(agent)
    return order


def called_orders(caller: Caller, modes: Modes, problem: Problem) -> tuple[OrderFunction, OrderFunction]:
    """An agent that takes observations, as two order functions: one observation a call, and many."""
    constants = quantities_of(problem) if isinstance(modes, RangeModes) else []

    def stateless(answer: tuple[Any, Any]) -> Any:
        if answer[1] is not None:
            raise NotExactError("it is recurrent")
        return np.ravel(answer[0])

    def function(actions_for: Callable[[Observations, bool], list[Any]]) -> OrderFunction:
        def order(remaining: Floats, position: Ints, initial: bool, demands: Ints | None = None) -> Ints:
            counts: list[Any] = [demands] * (modes.observation == "count")
            seen = observations_of(remaining, position, initial, *counts, *constants)
            return modes.quantities(np.concatenate(actions_for(seen, initial)), position)

        return order

    def singly(seen: Observations, initial: bool) -> list[Any]:
        return [stateless(caller.single(row, initial)) for row in seen]

    def in_batches(seen: Observations, initial: bool) -> list[Any]:
        if len(seen) in (1, seen.shape[1]):  # a square batch could pass for one observation
            return singly(seen, initial)
        batches = np.array_split(seen, -(-len(seen) // _BATCH))
        return [stateless(caller.batch(batch, np.full(len(batch), initial))) for batch in batches]

    return function(singly), function(in_batches)


def probed(singly: OrderFunction, together: OrderFunction, problem: Problem) -> OrderFunction:
    """Play a few episodes, then ask the same questions out of order. Memory or chance shows as a different answer."""
    simulator = PartSimulator(Modes(problem, action="quantity"), 1)
    simulator.start(0)
    seen = []
    for _ in range(max(_PROBE_STEPS, min(2 * int(problem.mean_steps), 5_000))):
        if simulator.outcomes["done"][0]:
            simulator.begin()
        initial, demands = not simulator.states["decisions"][0], simulator.states["demands"].astype(np.int64)
        remaining, position = problem.horizon - simulator.outcomes["time"], position_of(simulator.outcomes)
        quantity = singly(remaining, position, initial, demands)
        seen.append((remaining[0], position[0], initial, demands[0], quantity[0]))
        simulator.step(quantity)
    times, positions, firsts, counts, played = (np.array(column) for column in zip(*seen, strict=True))
    shuffled = np.random.default_rng(0).permutation(len(played))

    def repeats(order: OrderFunction) -> bool:
        # Later decisions go first, so that nothing remembered from time 0 is fresh.
        groups = [(shuffled[firsts[shuffled] == first], first) for first in (False, True)]
        asked = [(np.tile(rows, 8 if first else 1), first) for rows, first in groups if len(rows)]
        return all(
            np.array_equal(order(times[rows], positions[rows], first, counts[rows]), played[rows])
            for rows, first in asked
        )

    try:
        if repeats(together):
            return together
    except Exception:  # written for one observation at a time; its own code may raise anything
        pass
    if repeats(singly):
        return singly
    raise NotExactError("it gives different orders for the same observation, by chance or from memory")


def _checked(answer: Any) -> Ints:
    if answer.dtype.kind not in "iufb":
        raise ValueError(f".order must return numbers of parts, not {answer.flat[0]!r}")
    bad = ~((answer >= 0) & (answer <= MAX_ORDER) & (answer == np.rint(answer)))
    if bad.any():
        raise ValueError(f".order must return whole numbers from 0 to {MAX_ORDER:,}, not {answer[bad][0]}")
    return np.array(answer, np.int64)
