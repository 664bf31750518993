"""Turning any agent into something that can be scored, and finding out whether it can be scored exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.modes import Modes
from finalphase.envs.policy import modes_of
from finalphase.envs.records import position_of
from finalphase.envs.simulator import Simulator
from finalphase.scoring.episodes import Round, rounds_in_env, rounds_of_orders
from finalphase.scoring.switching import NotExactError, OrderFunction
from finalphase.scoring.wrappers import altering_layer, layers
from finalphase.support.arrays import Floats, Ints

MAX_ORDER = 10**9
_PROBE_STEPS = 200
_BATCH = 8_192


@dataclass(frozen=True)
class Player:
    """An agent on a problem. ``order`` is set if it acts on the position observation alone; else ``why_not``."""

    problem: Problem
    play_round: Round
    order: OrderFunction | None = None
    why_not: str | None = None


def player_for(agent: Any, where: Any, deterministic: bool) -> Player:
    """Pair an agent with a problem or an environment. With neither, use the agent's own."""
    if not hasattr(agent, "order") and not hasattr(agent, "predict"):
        raise ValueError(f"an agent needs an .order or a .predict method, and {type(agent).__name__} has neither")
    if where is None:
        where = agent.get_env() if hasattr(agent, "get_env") else getattr(agent, "problem", None)
        if where is None:
            raise ValueError("give the problem or the environment to score this agent on")
    if isinstance(where, Problem):
        if not hasattr(agent, "order"):
            raise ValueError("an agent with only .predict needs the environment that it acts in, not a Problem")
        return _ordering_player(agent, where)
    modes, wrapper = modes_of(where), altering_layer(where)
    if not hasattr(agent, "predict"):
        if wrapper:
            raise ValueError(f"an agent with only .order cannot act through {wrapper}: give the Problem instead")
        return _ordering_player(agent, modes.problem)
    if isinstance(agent, Policy):
        if not wrapper:
            return _ordering_player(agent, modes.problem)
        agent = agent.acting_in(where)
    _check_fit(agent, where)
    why_not = None
    if wrapper:
        why_not = f"it acts through {wrapper}"
    elif modes.observation != "position":
        why_not = "it observes the pipeline"
    elif not deterministic:
        why_not = "it samples its actions"
    else:
        try:
            order = _probed(*_predicted_orders(agent, modes), modes.problem)
            return Player(modes.problem, rounds_of_orders(order, modes.problem), order)
        except NotExactError as error:
            why_not = str(error)
    return Player(modes.problem, rounds_in_env(agent, where, deterministic), why_not=why_not)


def policy_orders(agent: Any) -> OrderFunction:
    """The agent's ``.order`` on arrays, with its answers checked."""

    def order(remaining: Floats, position: Ints, initial: bool) -> Ints:
        answer = agent.order(remaining, position, np.full(len(position), initial))
        return _checked(np.broadcast_to(answer, position.shape))

    return order


def _ordering_player(agent: Any, problem: Problem) -> Player:
    def singly(remaining: Floats, position: Ints, initial: bool) -> Ints:
        pairs = zip(remaining.tolist(), position.tolist(), strict=True)
        return _checked(np.array([agent.order(time, stock, initial) for time, stock in pairs]).reshape(-1))

    try:
        singly(np.array([problem.horizon]), np.array([problem.initial_stock]), True)
    except (AttributeError, TypeError, IndexError):  # written for arrays only
        return _probed_player(policy_orders(agent), policy_orders(agent), problem)
    return _probed_player(singly, policy_orders(agent), problem)


def _probed_player(singly: OrderFunction, together: OrderFunction, problem: Problem) -> Player:
    try:
        order = _probed(singly, together, problem)
    except NotExactError as error:
        return Player(problem, rounds_of_orders(singly, problem, together=False), why_not=str(error))
    return Player(problem, rounds_of_orders(order, problem), order)


def _predicted_orders(agent: Any, modes: Modes) -> tuple[OrderFunction, OrderFunction]:
    """``.predict`` as an order function: one observation a call, and many."""

    def act(observation: Any, count: int, initial: bool) -> Any:
        starting = np.full(count, initial)
        action, state = agent.predict(observation, state=None, episode_start=starting, deterministic=True)
        if state is not None:
            raise NotExactError("it is recurrent")
        return action

    def function(actions_for: Callable[[Any, bool], list[Any]]) -> OrderFunction:
        def order(remaining: Floats, position: Ints, initial: bool) -> Ints:
            seen = np.column_stack([remaining, position, np.full(len(position), initial)]).astype(np.float32)
            return modes.quantities(np.concatenate([np.ravel(part) for part in actions_for(seen, initial)]), position)

        return order

    def in_batches(seen: Any, initial: bool) -> list[Any]:
        return [act(batch, len(batch), initial) for batch in np.split(seen, range(_BATCH, len(seen), _BATCH))]

    return function(lambda seen, initial: [act(row, 1, initial) for row in seen]), function(in_batches)


def _probed(singly: OrderFunction, together: OrderFunction, problem: Problem) -> OrderFunction:
    """Play a few episodes, then ask the same questions out of order. Memory or chance shows as a different answer."""
    simulator = Simulator(Modes(problem, action="quantity"), 1)
    simulator.seed([0], np.random.default_rng(0))
    seen = []
    initial = True
    for _ in range(max(_PROBE_STEPS, min(2 * int(problem.total_demand + problem.review_count), 5_000))):
        if initial:
            simulator.begin()
        remaining, position = problem.horizon - simulator.outcomes["time"], position_of(simulator.outcomes)
        quantity = singly(remaining, position, initial)
        seen.append((remaining[0], position[0], initial, quantity[0]))
        simulator.step(quantity)
        initial = bool(simulator.outcomes["done"][0])
    times, positions, firsts, played = (np.array(column) for column in zip(*seen, strict=True))
    shuffled = np.random.default_rng(0).permutation(len(played))

    def repeats(order: OrderFunction) -> bool:
        # Later decisions go first, so that nothing remembered from time 0 is fresh.
        groups = [(shuffled[firsts[shuffled] == first], first) for first in (False, True)]
        asked = [(np.tile(rows, 8 if first else 1), first) for rows, first in groups if len(rows)]
        return all(np.array_equal(order(times[rows], positions[rows], first), played[rows]) for rows, first in asked)

    try:
        if repeats(together):
            return together
    except (ValueError, TypeError, IndexError):  # written for one observation at a time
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


def _check_fit(agent: Any, env: Any) -> None:
    """Refuse an environment other than the kind that the agent was trained in."""
    single = "single_" * hasattr(env, "single_action_space")
    actions, observations = getattr(env, f"{single}action_space"), getattr(env, f"{single}observation_space")
    if getattr(agent, "action_space", actions) != actions:
        raise ValueError(
            f"the agent's action space is {agent.action_space}, but this environment's is {actions}: "
            "use the problem and the action mode that it was trained with"
        )
    if getattr(agent, "observation_space", observations).shape != observations.shape:
        raise ValueError(
            f"the agent's observations have shape {agent.observation_space.shape}, but this environment's have "
            f"{observations.shape}: use the observation mode and the wrappers that it was trained with"
        )
    scaling = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    if scaling is not None and scaling.norm_obs and not any("obs_rms" in vars(layer) for layer in layers(env)):
        raise ValueError("the agent was trained under VecNormalize: score it in that environment, not a bare one")
