"""One episode that is played a decision at a time, by a person or a policy, with the regret of each decision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from finalphase.envs import Policy, Problem
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.simulator import PartSimulator
from finalphase.scoring.pricing.parts import PartDecisions, losses, why_no_regret

_ONLY_COPY = np.zeros(1, np.int64)


class Situation(NamedTuple):
    """The state at a decision, with the customers and the cost so far."""

    time: float
    on_hand: int
    on_order: int
    backorders: int
    demands: int
    cost: float
    initial: bool

    @property
    def position(self) -> int:
        """On hand + on order - backorders."""
        return self.on_hand + self.on_order - self.backorders


class Step(NamedTuple):
    """A decision, and what followed until the next."""

    before: Situation
    ordered: int
    price: float  # of the order, with any set-up cost
    arrival: float  # of the order; infinite if there is none, or if it never arrives
    demand: int  # the parts that the customer at its end took
    after: Situation


class Verdict(NamedTuple):
    """The best order in a step's place, and the step's regret; None where no optimum is known."""

    best_order: int
    regret: float | None


class Episode:
    """The episode that an environment plays after ``reset(seed=seed)``.

    Attributes:
        steps: those played so far.
        now: the situation after them.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.steps: list[Step] = []
        self.now = Situation(0.0, problem.initial_stock, 0, 0, demands=0, cost=0.0, initial=True)
        self._simulator = PartSimulator(Modes(problem, action="quantity"), copies=1)
        self._simulator.start(seed)

    @property
    def has_ended(self) -> bool:
        """Whether the horizon is reached."""
        return self.now.time == self.problem.horizon

    def order(self, parts: int) -> Step:
        """Order so many parts, and run to the next decision."""
        simulator = self._simulator
        rewards, _ = simulator.step(np.array([parts]))
        outcome = simulator.outcome_records[0]
        orders = simulator.orders[0]  # delivered ones are still there
        just_placed = orders[(orders["placed"] == self.now.time) & (orders["quantity"] > 0)]
        after = Situation(
            time=float(outcome["time"]),
            on_hand=int(outcome["on_hand"]),
            on_order=int(outcome["on_order"]),
            backorders=int(outcome["backorders"]),
            demands=int(simulator.states["demands"][0]),
            cost=self.now.cost - float(rewards[0]),
            initial=False,
        )
        price = float(outcome["purchase_cost"] + outcome["setup_cost"])
        arrival = float(just_placed["arrival"].min(initial=np.inf))
        self.steps.append(Step(self.now, parts, price, arrival, int(outcome["demand"]), after))
        self.now = after
        return self.steps[-1]

    def played_by(self, policy: Policy) -> "Episode":
        """Let a policy play on to the horizon."""
        while not self.has_ended:
            self.order(int(policy.decide(self._simulator, _ONLY_COPY)[0]))
        return self


def verdicts_on(steps: Sequence[Step], best: Policy) -> list[Verdict]:
    """Judge these steps against the reference policy of their problem."""
    problem = best.problem
    rows = [(at.time, at.initial, at.position, ordered, at.demands) for at, ordered, *_ in steps]
    decisions = PartDecisions(*map(np.array, zip(*rows, strict=True)))
    if why_no_regret(problem):
        orders = best.order(problem.horizon - decisions.time, decisions.position, decisions.initial, decisions.demands)
        return [Verdict(parts, None) for parts in orders.tolist()]
    lost = losses(problem, decisions)
    return list(map(Verdict, lost.best_order.tolist(), lost.total.tolist()))
