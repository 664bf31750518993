"""MOVED: finalphase.envs.part.step"""

# Until baselines/rollouts.py calls `step.py` itself, this gives it the signatures that it was written against.

from typing import NamedTuple

from finalphase.envs.part import step as moved
from finalphase.envs.part.records import Parameters, State
from finalphase.support.arrays import Floats, Records
from finalphase.support.compiling import compiled_inline

Demand = Records | None


class Rewards(NamedTuple):
    reward: Floats
    records: Records


class Copies(NamedTuple):
    parameters: Records
    states: Records
    orders: Records
    waits: Floats
    outcomes: Rewards


@compiled_inline
def next_wait(state: State) -> float:
    return 0.0


@compiled_inline
def begin(parameters: Parameters, demand: Demand, state: State, outcomes: Rewards, copy: int) -> None:
    moved.reset(parameters, None if demand is None else demand[0], state, outcomes.records[copy])


@compiled_inline
def step(parameters: Parameters, demand: Demand, copies: Copies, copy: int, quantity: int, plain: bool) -> None:
    outcome = copies.outcomes.records[copy]
    moved.step(
        parameters, None if demand is None else demand[0], copies.states[copy], copies.orders[copy], quantity, outcome
    )
    copies.outcomes.reward[copy] = outcome.reward
