"""What a score of one problem or of many holds, and how it warns."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from finalphase.baselines.schedule import OPTIMAL
from finalphase.envs import Problem
from finalphase.envs.ranges.problem import SYMBOLS, quantities_of


class ScoreWarning(UserWarning):
    """The figures are right, but perhaps not those that you meant to ask for. A score that may be wrong is refused."""


class OutsideRangeWarning(ScoreWarning):
    """The problem lies outside the range that the agent was made for."""


@dataclass(frozen=True)
class Regret:
    """Where the excess cost of an episode arises. Four parts add up to it, as does each of the two tables.

    The parts are ``first_order``, ``over_ordering`` and ``under_ordering`` in later orders, and ``kit_decisions``.

    ``by_remaining_time[i]`` covers remaining times from ``time_edges[i]`` to ``time_edges[i + 1]``.
    ``map[i][j]`` narrows that to positions from ``position_edges[j]`` up to, not including, the next edge.
    ``over_map`` is the part of each cell that comes from ordering too much, at time 0 or later.
    """

    first_order: float
    over_ordering: float
    under_ordering: float
    time_edges: list[float]
    position_edges: list[int]
    by_remaining_time: list[float]
    map: list[list[float]]
    kit_decisions: float = 0.0
    over_map: list[list[float]] = field(default_factory=list)

    @property
    def later_orders(self) -> float:
        """The regret of all orders after the first."""
        return self.over_ordering + self.under_ordering

    def in_units(self, money: float, time: float) -> "Regret":
        """This split with every amount of money, and every time, multiplied by a factor."""
        return Regret(
            first_order=money * self.first_order,
            over_ordering=money * self.over_ordering,
            under_ordering=money * self.under_ordering,
            time_edges=[time * edge for edge in self.time_edges],
            position_edges=list(self.position_edges),
            by_remaining_time=[money * regret for regret in self.by_remaining_time],
            map=[[money * regret for regret in row] for row in self.map],
            kit_decisions=money * self.kit_decisions,
            over_map=[[money * regret for regret in row] for row in self.over_map],
        )


@dataclass(frozen=True, repr=False)
class Score:
    """A policy's expected cost against the reference policy's.

    Attributes:
        method: ``"exact"``, ``"regret"`` or ``"sampled"``; from a watcher, ``"regret"`` or a plain ``"average"``.
        reference: ``"optimal"``, or ``"best known"`` with random lead times.
        stderr: the standard error of ``cost``; 0 when exact.
        difference_stderr: that of ``difference``; smaller than ``stderr`` if the reference cost is simulated too.
        cost_by_kind: purchase, setup, holding, backorder and disposal; with kits, no setup but three more kinds.
        fill_rate: the share of the parts asked for that are handed over at once. With kits, that is from the
            repairer's kit, or from the depot's stock at a second visit: a call is unfilled only if it must wait.
        sample_mean: the plain mean of the episodes' costs, with ``sample_stderr``; None when exact.
        regret: the split of the excess cost; None unless the method is regret.
        note: why an automatic choice was not the exact method, and anything else that you should know.
        first_order: the parts that the agent bought at time 0; None unless the method is regret and every episode
            had the same.
    """

    method: str
    cost: float
    reference: str
    reference_cost: float
    cost_by_kind: dict[str, float]
    fill_rate: float
    parts_scrapped: float
    stderr: float = 0.0
    difference_stderr: float = 0.0
    episodes: int | None = None
    seed: int | None = None
    sample_mean: float | None = None
    sample_stderr: float | None = None
    regret: Regret | None = None
    note: str | None = None
    first_order: int | None = None

    @property
    def optimal_cost(self) -> float | None:
        """The reference cost if it is known to be optimal, else None."""
        return self.reference_cost if self.reference == OPTIMAL else None

    @property
    def difference(self) -> float:
        """The cost less the reference cost."""
        return self.cost - self.reference_cost

    @property
    def gap(self) -> float | None:
        """The difference as a fraction of the reference cost; None if that is not positive."""
        return self.difference / self.reference_cost if self.reference_cost > 0 else None

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval for the cost."""
        return self._around(self.cost, self.stderr)

    @property
    def gap_interval(self) -> tuple[float, float] | None:
        """A 95% confidence interval for the gap."""
        return None if self.gap is None else self._around(self.gap, self.difference_stderr / self.reference_cost)

    def _around(self, centre: float, stderr: float) -> tuple[float, float]:
        reach = float(stdtrit(self.episodes - 1, 0.975)) * stderr if self.episodes else 0.0
        return centre - reach, centre + reach

    def in_units(self, money: float, time: float) -> "Score":
        """This score with every amount of money, and every time, multiplied by a factor."""
        return replace(
            self,
            cost=money * self.cost,
            reference_cost=money * self.reference_cost,
            cost_by_kind={kind: money * cost for kind, cost in self.cost_by_kind.items()},
            stderr=money * self.stderr,
            difference_stderr=money * self.difference_stderr,
            sample_mean=None if self.sample_mean is None else money * self.sample_mean,
            sample_stderr=None if self.sample_stderr is None else money * self.sample_stderr,
            regret=None if self.regret is None else self.regret.in_units(money, time),
        )

    def to_dict(self) -> dict[str, Any]:
        """The score, under its attribute names. The best known cost is never given as ``optimal_cost``."""
        derived = ["optimal_cost"] if self.reference == OPTIMAL else []
        derived += ["difference", "gap", "interval", "gap_interval"]
        return {**asdict(self), **{name: getattr(self, name) for name in derived}}

    def __repr__(self) -> str:
        error = f" ± {self.stderr:.2g}" if self.episodes else ""
        if self.gap is not None:
            excess = f"gap {self.gap:z.3%}"  # z: a rounding error below 0 gets no minus sign
        elif math.isclose(self.cost, self.reference_cost, rel_tol=1e-7):
            excess = "difference 0"
        else:
            excess = f"difference {self.difference:.4g}"
        return (
            f"<{self.method} score: cost {self.cost:.6g}{error}, {self.reference} {self.reference_cost:.6g}, {excess}>"
        )


@dataclass(frozen=True, repr=False)
class RangeScore:
    """A `Score` for each problem, and the spread of their gaps."""

    problems: list[Problem]
    scores: list[Score]

    @property
    def gaps(self) -> list[float]:
        """The gap on each problem whose optimal cost is positive, as it is without initial stock."""
        return [result.gap for result in self.scores if result.gap is not None]

    @property
    def median(self) -> float:
        """The median gap."""
        return float(np.median(self.gaps))

    @property
    def median_interval(self) -> tuple[float, float]:
        """The median if every gap were at the lower end of its 95% interval, and if every one were at the upper end.

        The problems share a seed, so their errors may all point one way.
        """
        intervals = [result.gap_interval for result in self.scores if result.gap_interval is not None]
        low, high = np.median(intervals, axis=0)
        return float(low), float(high)

    @property
    def percentile_95(self) -> float:
        """The gap that 95% of the problems stay below."""
        return float(np.percentile(self.gaps, 95))

    @property
    def worst(self) -> float:
        """The largest gap."""
        return max(self.gaps)

    @property
    def method(self) -> str:
        """The method of the scores, or several joined by "and"."""
        return " and ".join(sorted({result.method for result in self.scores}))

    def to_dict(self) -> dict[str, Any]:
        """The summary, and for each problem its six quantities and the main figures of its score."""
        rows = []
        for problem, result in zip(self.problems, self.scores, strict=True):
            quantities = dict(zip(SYMBOLS, quantities_of(problem), strict=True))
            figures = {name: getattr(result, name) for name in ("method", "cost", "stderr", "reference_cost", "gap")}
            rows.append({**quantities, **figures})
        return {
            "method": self.method,
            "median": self.median,
            "percentile_95": self.percentile_95,
            "worst": self.worst,
            "rows": rows,
        }

    def __repr__(self) -> str:
        spread = f"median {self.median:z.3%}, 95th percentile {self.percentile_95:z.3%}, worst {self.worst:z.3%}"
        return f"<{self.method} gaps on {len(self.scores)} problems: {spread}>"
