"""The JAX environment, with gymnax's interface."""

import dataclasses
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

import finalphase.envs.jax.dynamics as dynamics
from finalphase.envs import Problem
from finalphase.envs.core.simulator import Simulator
from finalphase.envs.demand.law import count_ceiling
from finalphase.envs.jax.dynamics import Customer, State
from finalphase.envs.jax.expected_cost import ExpectedStockCost
from finalphase.envs.jax.limits import require_at_most, supported_modes
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.records import PIPELINE_MODES

MAX_DECISIONS_KEPT = 20_000

Info = dict[str, Array]
Regret = Callable[[State, Array], Array]  # of ordering so many parts in a state


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Params:
    """What gymnax's interface passes to every call. It cannot vary the problem, on which shapes and tables depend.

    Attributes:
        max_steps_in_episode: a length that no episode reaches in practice. No episode is ever cut off.
    """

    problem: Problem
    max_steps_in_episode: int

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, as gymnax's parameters offer."""
        return dataclasses.replace(self, **changes)


@dataclasses.dataclass(frozen=True)
class Discrete:
    """The whole numbers from 0 to ``n - 1``. Like `Box`, it has gymnax's interface and can be sampled under ``jit``."""

    n: int
    shape: tuple[int, ...] = ()
    dtype: DTypeLike = jnp.int32

    def sample(self, key: Array) -> Array:
        """One of them, each with the same chance."""
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, x: ArrayLike) -> Array:
        """Whether ``x`` is one of them."""
        value = jnp.asarray(x)
        return jnp.equal(value, jnp.floor(value)) & (value >= 0) & (value < self.n)


@dataclasses.dataclass(frozen=True, eq=False)
class Box:
    """The arrays between two bounds."""

    low: ArrayLike
    high: ArrayLike
    shape: tuple[int, ...]
    dtype: DTypeLike = jnp.float32

    def sample(self, key: Array) -> Array:
        """A uniform draw."""
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: ArrayLike) -> Array:
        """Whether ``x`` lies within the bounds."""
        value = jnp.asarray(x)
        return jnp.all((value >= self.low) & (value <= self.high))


def _space_types() -> tuple[type[Discrete], type[Box]]:
    """Gymnax's own classes if the program has imported them, since libraries such as rejax test for those."""
    gymnax_spaces = sys.modules.get("gymnax.environments.spaces")
    if gymnax_spaces is None:
        return Discrete, Box
    return gymnax_spaces.Discrete, gymnax_spaces.Box


class JaxEnv:
    """One copy of the environment. Use ``jax.vmap`` for many, and `finalphase.jax.make` to make it."""

    name = Problem.env_id

    def __init__(self, modes: Modes, *, regret: Regret | None = None, six_values: bool = False) -> None:
        problem: Problem = modes.problem
        self.problem = problem
        self.modes = modes
        self.num_actions = modes.max_action + 1
        self.default_params = Params(problem, count_ceiling(problem.total_demand, problem.demand_rate_cv) + 1)
        self._regret = regret
        self._six_values = six_values
        needs_open_orders = modes.reward == "realized" or modes.observation in PIPELINE_MODES
        self._decisions_kept = dynamics.decisions_to_keep(problem) if needs_open_orders else 1
        require_at_most(MAX_DECISIONS_KEPT, self._decisions_kept, "the list of a lead time's decisions")
        self._expected_stock_cost = None
        if modes.reward == "expected":
            self._expected_stock_cost = ExpectedStockCost(problem, max(modes.max_level, problem.initial_stock))

    def action_space(self, params: Params | None = None) -> Discrete:
        """The level actions of the Gymnasium environment."""
        discrete_type, _ = _space_types()
        return discrete_type(self.num_actions)

    def observation_space(self, params: Params | None = None) -> Box:
        """The observations of the Gymnasium environment."""
        _, box_type = _space_types()
        box: Any = self.modes.observation_space()
        return box_type(box.low, box.high, box.shape, jnp.float32)

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array, params: Params | None = None) -> tuple[Array, State]:
        """The observation and the state at time 0, which are the same for every key but for any distractors."""
        self._check(params)
        state = self._start(key)
        return self.get_obs(state), state

    @partial(jax.jit, static_argnums=0)
    def step(self, key: Array, state: State, action: ArrayLike, params: Params | None = None) -> tuple[Any, ...]:
        """Place an order, and run to the next decision. At the horizon, start the next episode.

        Returns ``observation, state, reward, done, info``. With ``six_values``, ``terminated, truncated`` stand in
        the place of ``done``.
        """
        self._check(params)
        customer = dynamics.draw_customer(self.problem, key, state)
        reached, reward, info = self.transition(state, action, customer)
        done = reached.remaining == 0
        if state.dials is not None:
            level_action, _ = self._read(action)
            dial_state, reward = dynamics.pay(self.modes, key, state.dials, level_action, reward, done)
            reached = reached._replace(dials=dial_state)
        state = jax.tree.map(partial(jnp.where, done), self._start(key), reached)
        if not self._six_values:
            return self.get_obs(state), state, reward, done, info
        truncated = jnp.zeros_like(done)
        info.update(terminated=done, truncated=truncated, final_observation=self.get_obs(reached))
        return self.get_obs(state), state, reward, done, truncated, info

    def transition(self, state: State, action: ArrayLike, customer: Customer) -> tuple[State, Array, Info]:
        """The state that is reached, the reward before any dials and the info, given the next customer."""
        if Simulator.meter is not None:
            Simulator.meter.count_in_jax(self.modes, (state, action, customer))
        level_action, is_valid = self._read(action)
        quantity = dynamics.parts_ordered(state, level_action)
        ordered = dynamics.place_order(state, quantity)
        reached = dynamics.meet_customer(ordered, customer)

        cost = dynamics.order_cost(self.problem, state, quantity)
        if self._expected_stock_cost is None:
            cost += dynamics.realized_stock_cost(self.problem, ordered, reached)
        else:
            cost += self._expected_stock_cost(ordered, reached, state.is_initial)

        time = self.problem.horizon - reached.remaining
        info = {"time": time, "ordered": quantity, "demand": reached.taken - state.taken}
        if self._regret is not None:
            info["regret"] = jnp.where(is_valid, self._regret(state, quantity), jnp.nan)
        return reached, jnp.where(is_valid, -cost, jnp.nan), info

    def get_obs(self, state: State, params: Params | None = None) -> Array:
        """What the agent sees of a state."""
        observation = dynamics.observe(self.problem, self.modes.observation, state)
        if state.dials is None:
            return observation
        return jnp.append(observation, state.dials.distractors)

    def _start(self, key: Array) -> State:
        state = dynamics.start(self.problem, self._decisions_kept)
        if self.modes.dials:
            return state._replace(dials=dynamics.start_dials(self.modes, key))
        return state

    def _read(self, action: ArrayLike) -> tuple[Array, Array]:
        """The action as a whole number, and whether it is valid. Compiled code cannot raise, so a bad one becomes 0."""
        given = jnp.asarray(action)
        if given.size != 1:
            raise ValueError(f"expected 1 action, but got an array of shape {given.shape}: use jax.vmap for many")
        whole = given.reshape(()).astype(jnp.int32)
        is_valid = (whole == given.reshape(())) & (whole >= 0) & (whole < self.num_actions)
        return jnp.where(is_valid, whole, 0), is_valid

    def _check(self, params: Params | None) -> None:
        if params is None:
            return
        if not isinstance(params, Params) or params.problem != self.problem:
            raise ValueError("these params are not of this environment's problem: call make for each problem")
        if params.max_steps_in_episode < self.default_params.max_steps_in_episode:
            raise ValueError("max_steps_in_episode cannot be lowered: an episode always runs to the horizon")


def make_env_and_params(problem: object, *, six_values: bool = False, **modes: Any) -> tuple[JaxEnv, Params]:
    """An environment with no regret in its info. ``modes`` are ``observation``, ``action``, ``reward`` and dials."""
    env = JaxEnv(supported_modes(problem, **modes), six_values=six_values)
    return env, env.default_params
