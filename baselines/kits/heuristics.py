"""Simple kit policies: keep some kits full, and order by the paper's levels plus a constant."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.kits.optimum import KitSolution
from finalphase.baselines.schedule import HEURISTIC
from finalphase.envs import KitProblem, Problem
from finalphase.envs.core.base_modes import INITIAL, POSITION, REMAINING
from finalphase.envs.core.simulator import play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.kits.env import KitSimulator
from finalphase.envs.kits.modes import KitModes, KitPolicy
from finalphase.envs.part.problem import PAPER_FIELDS
from finalphase.support.arrays import Floats, Ints, standard_error

_TUNING_STEPS = 600_000
_JUDGING_STEPS = 3_000_000
_LEAST_EPISODES = 30
_COPIES = 4_096


class KitRule(KitSolution):
    """Keep the ``full_kits`` busiest kits full, and the whole system's position at the paper's level plus ``extra``."""

    kind = HEURISTIC

    def __init__(self, problem: KitProblem, full_kits: int, extra: int) -> None:
        super().__init__(problem)
        self.full_kits = full_kits
        self.extra = extra
        busiest_first = np.argsort(np.negative(problem.demand_rates), kind="stable")
        ranks = np.argsort(busiest_first)
        self._carried = ranks < full_kits
        self._most = KitModes(problem).max_order
        self._paper = closed_form(_as_one_stock_point(problem))

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        first_level = max(self._paper.initial_level, 0)
        later_level = self._paper.level(observations[:, REMAINING])
        level = np.where(observations[:, INITIAL] > 0, first_level, later_level) + self.extra
        actions = np.empty((len(observations), 1 + self.problem.kits), np.int64)
        actions[:, 0] = np.clip(level - observations[:, POSITION], 0, self._most)
        actions[:, 1:] = self._carried
        return actions

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        return {**super().to_dict(), "full_kits": self.full_kits, "extra": self.extra}


def empty_kits(problem: KitProblem) -> KitRule:
    """No kit carries the part; the constant is the best for that.

    Args:
        problem: the `KitProblem` to make the rule for.
    """
    KitProblem.expect(problem, "empty_kits")
    return _best_rule(problem, [0])


def full_kits(problem: KitProblem) -> KitRule:
    """Every kit is refilled whenever the depot can; the constant is the best for that.

    Args:
        problem: the `KitProblem` to make the rule for.
    """
    KitProblem.expect(problem, "full_kits")
    return _best_rule(problem, [problem.kits])


def busiest_kits(problem: KitProblem) -> KitRule:
    """The m busiest kits are kept full, with the best m and the best constant.

    Args:
        problem: the `KitProblem` to make the rule for.
    """
    KitProblem.expect(problem, "busiest_kits")
    return _best_rule(problem, range(problem.kits + 1))


def _as_one_stock_point(problem: KitProblem) -> Problem:
    """The paper's problem with the same costs and all calls. Its revenue from scrapping is capped below the price."""
    shared = {name: value for name, value in problem.to_dict().items() if name in PAPER_FIELDS}
    shared["disposal_cost"] = max(problem.disposal_cost, -0.99 * problem.initial_price)
    return Problem(demand_rate=problem.total_rate, **shared)


def _best_rule(problem: KitProblem, numbers_of_full_kits: Iterable[int]) -> KitRule:
    """Compare the rules on one set of episodes, and judge the winner on others."""

    @cache
    def tuning_cost(full: int, extra: int) -> float:
        return float(_episode_costs(KitRule(problem, full, extra), "tuning", _TUNING_STEPS).mean())

    candidates = []
    extra = 0
    for full in numbers_of_full_kits:
        extra = _best_extra(partial(tuning_cost, full), extra)
        candidates.append((tuning_cost(full, extra), full, extra))
    _, full, extra = min(candidates)

    rule = KitRule(problem, full, extra)
    costs = _episode_costs(rule, "judging", _JUDGING_STEPS)
    rule.expected_cost = float(costs.mean())
    rule.stderr = standard_error(costs)
    return rule


def _best_extra(cost_of: Callable[[int], float], extra: int) -> int:
    """Walk downhill from ``extra``. It looks two steps either way, as the cost need not fall evenly."""
    while True:
        best_nearby = min(range(extra - 2, extra + 3), key=cost_of)
        if cost_of(best_nearby) == cost_of(extra):
            return extra
        extra = best_nearby


def _episode_costs(policy: KitPolicy, purpose: str, steps: int) -> Floats:
    """Play about so many steps, on the episodes that ``purpose`` fixes."""
    episodes = max(int(steps / policy.problem.mean_steps), _LEAST_EPISODES)
    simulator = KitSimulator(KitModes(policy.problem), min(episodes, _COPIES))
    costs = []
    for first_episode in range(0, episodes, _COPIES):
        simulator.start(derived_seed(0, purpose) + first_episode)
        costs.append(play(simulator, policy.decide))
    return np.concatenate(costs)
