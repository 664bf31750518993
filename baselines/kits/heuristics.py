"""Simple kit policies: keep some kits full, and order by the paper's levels plus a constant."""

import math
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from finalphase.baselines.closed_form import closed_form
from finalphase.baselines.kits.optimum import KitSolution
from finalphase.baselines.schedule import HEURISTIC
from finalphase.envs import KitProblem, Problem
from finalphase.envs.core.columns import INITIAL, POSITION, REMAINING
from finalphase.envs.core.playing import play
from finalphase.envs.core.streams import derived_seed
from finalphase.envs.kits.policy import KitPolicy
from finalphase.envs.kits.simulator import KitModes, KitSimulator
from finalphase.support.arrays import Floats, Ints

_TUNING_STEPS, _JUDGING_STEPS = 600_000, 3_000_000
_COPIES = 4_096


class KitRule(KitSolution):
    """Keep the ``full_kits`` busiest kits full, and the whole system's position at the paper's level plus ``extra``."""

    kind = HEURISTIC

    def __init__(self, problem: KitProblem, full_kits: int, extra: int) -> None:
        super().__init__(problem)
        self.full_kits, self.extra = full_kits, extra
        self._carried = np.argsort(np.argsort(np.negative(problem.demand_rates), kind="stable")) < full_kits
        self._most = KitModes(problem).max_order
        shared = ("lead_time", "horizon", "initial_price", "late_price", "holding_cost", "backorder_cost")
        self._paper = closed_form(
            Problem(
                demand_rate=problem.total_rate,
                disposal_cost=max(problem.disposal_cost, -0.99 * problem.initial_price),  # keeps it bounded
                **{name: getattr(problem, name) for name in shared},
            )
        )

    def act(self, observations: Floats) -> Ints:
        """A row of actions for each row of observations."""
        later = self._paper.level(observations[:, REMAINING])
        level = np.where(observations[:, INITIAL] > 0, max(self._paper.initial_level, 0), later) + self.extra
        actions = np.empty((len(observations), 1 + self.problem.kits), np.int64)
        actions[:, 0], actions[:, 1:] = np.clip(level - observations[:, POSITION], 0, self._most), self._carried
        return actions

    def to_dict(self) -> dict[str, Any]:
        """The result, under its attribute names."""
        return {**super().to_dict(), "full_kits": self.full_kits, "extra": self.extra}


def empty_kits(problem: KitProblem) -> KitRule:
    """No kit carries the part; the constant is the best for that."""
    return _best_rule(KitProblem.expect(problem, "empty_kits"), [0])


def full_kits(problem: KitProblem) -> KitRule:
    """Every kit is refilled whenever the depot can; the constant is the best for that."""
    return _best_rule(KitProblem.expect(problem, "full_kits"), [problem.kits])


def busiest_kits(problem: KitProblem) -> KitRule:
    """The m busiest kits are kept full, with the best m and the best constant."""
    return _best_rule(KitProblem.expect(problem, "busiest_kits"), range(problem.kits + 1))


def _best_rule(problem: KitProblem, choices: Iterable[int]) -> KitRule:
    """Compare on one set of episodes, and judge the winner on others."""

    @cache
    def cost(full: int, extra: int) -> float:
        return float(_costs(KitRule(problem, full, extra), "tuning", _TUNING_STEPS).mean())

    found, extra = [], 0
    for full in choices:
        # Two steps either way, as the cost need not fall evenly.
        while (better := min(range(extra - 2, extra + 3), key=partial(cost, full))) != extra:
            if cost(full, better) == cost(full, extra):
                break
            extra = better
        found.append((cost(full, extra), full, extra))
    rule = KitRule(problem, *min(found)[1:])
    costs = _costs(rule, "judging", _JUDGING_STEPS)
    rule.expected_cost, rule.stderr = float(costs.mean()), float(costs.std(ddof=1) / math.sqrt(len(costs)))
    return rule


def _costs(policy: KitPolicy, purpose: str, steps: int) -> Floats:
    episodes = max(int(steps / policy.problem.mean_steps), 30)
    simulator, found = KitSimulator(KitModes(policy.problem), min(episodes, _COPIES)), []
    for first in range(0, episodes, _COPIES):
        simulator.start(derived_seed(0, purpose) + first)
        found.append(play(simulator, policy.decide))
    return np.concatenate(found)
