"""A sample of episodes, the scores that follow from it, and the checks of it that hold for every agent.

A score assumes that its episodes are independent plays of one policy, and that this policy cannot see future demand.
`drift` tests the first assumption, and `check_luck` the second.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import stdtrit

from finalphase.baselines import KitSolution, Solution, solve
from finalphase.envs.core.fields import Fields
from finalphase.envs.core.journal import Journal
from finalphase.envs.models import KITS, PART, SingleProblem, model_of
from finalphase.scoring.pricing import kits, parts
from finalphase.scoring.pricing.episodes import (
    Recorded,
    Steps,
    chosen_from,
    count_of,
    joined,
    problems_in,
    steps_of,
    whole_episodes,
)
from finalphase.scoring.result import Regret, Score
from finalphase.support.arrays import Floats, Ints, standard_error

Reference = Solution | KitSolution
_PRICERS = {PART: parts, KITS: kits}
_TIME_BINS = 20
_MOST_POSITION_BINS = 40
_CHANCE_REPEATS = 1e-4  # among millions of sums, so many may be equal by chance
_LOG_IMPOSSIBLE = -20
_FALSE_ALARM = 1e-7  # for each comparison
_UNSEEN_SURPRISES = 12
_SUSPECT_ERRORS = 3
# Chances so small that they round to 0 are harmless, even to a user who has told NumPy to raise on every error.
ignoring_underflow = partial(np.errstate, under="ignore")

# The training episodes that are priced.
_MOST_EPISODES = 2_000
_MOST_EPISODES_OF_A_RANGE = 100  # each has its own problem, which takes a run of the dynamic program


def pricer_for(problem: object) -> ModuleType:
    """The module that prices the problem's model. An episode of a range is priced as the `Problem` that it is."""
    return _PRICERS[model_of(problem, "a score")]


@lru_cache(maxsize=1)  # a solve may take seconds, and a learning curve scores one problem again and again
def reference_for(problem: SingleProblem) -> Reference:
    """The policy that a score is against."""
    try:
        with ignoring_underflow():
            return solve(problem)
    except ValueError as error:
        raise ValueError(f"every score needs a reference policy, and there is none here: {error}") from None


class Sample:
    """Whole episodes of one problem.

    Attributes:
        costs_by_kind: for each kind, its cost in each episode.
        marks: a number for each episode that is equal only where the demands are.
        decisions: all of them, if they were asked for.
    """

    def __init__(
        self, problem: SingleProblem, played: Iterable[Steps], with_decisions: bool, reference: Reference
    ) -> None:
        self.problem = problem
        self.pricer = pricer_for(problem)
        self.reference = reference
        totals = []
        decisions = []
        for steps, lengths in played:
            totals.append(self._totals(steps, lengths))
            if with_decisions:
                decisions.append(self.pricer.decisions_in(steps))
        self._sums = {name: np.concatenate([portion[name] for portion in totals]) for name in totals[0]}
        self.costs_by_kind = {
            name.removesuffix("_cost"): sums for name, sums in self._sums.items() if name.endswith("_cost")
        }
        self.costs: Floats = np.sum(list(self.costs_by_kind.values()), axis=0)
        self.marks = self._sums["marks"]
        if decisions:
            self.decisions = joined(decisions)

    def _totals(self, steps: Any, lengths: Ints) -> dict[str, Floats]:
        """The sums over each episode of its costs and its service figures."""
        filled, left = self.pricer.service(steps)
        amounts = {name: column for name, column in steps._asdict().items() if name.endswith("_cost")}
        amounts.update(asked=steps.demand, filled=filled, scrapped=left * steps.done, marks=steps.demand * steps.time)
        starts = np.cumsum(lengths) - lengths
        return {name: np.add.reduceat(column, starts, dtype=np.float64) for name, column in amounts.items()}

    def has_repeats(self) -> bool:
        """Whether episodes repeat one another, so that their spread would understate the error."""
        with_demand = self.marks[self.marks > 0]
        if not len(with_demand):
            return bool(len(self.marks) * self.pricer.log_chance_of_no_demand(self.problem) < _LOG_IMPOSSIBLE)
        repeats = len(with_demand) - len(np.unique(with_demand))
        return repeats > _CHANCE_REPEATS * len(self.marks)

    def regrets(self) -> tuple[parts.Losses, Floats]:
        """The regret of each decision, and of each episode."""
        losses = self.pricer.losses(self.problem, self.decisions)
        return losses, np.add.reduceat(losses.total, np.flatnonzero(self.decisions.initial))

    def regret_score(self) -> tuple[Score, Floats]:
        """The score from those regrets, and each episode's."""
        losses, excess = self.regrets()
        result = replace(self._score("regret", excess), regret=self._split(losses), first_order=self._first_order())
        return result, excess

    def _first_order(self) -> int | None:
        first_orders = np.unique(self.decisions.ordered[self.decisions.initial])
        return int(first_orders[0]) if len(first_orders) == 1 else None

    def paired_score(self, of_reference: "Sample") -> tuple[Score, Floats]:
        """The score from the reference policy's costs on the same demands, and each episode's excess over those."""
        if not np.allclose(of_reference.marks, self.marks, rtol=1e-9, atol=0):
            raise ValueError("a wrapper does not pass the seed of reset() on, so the samples cannot be paired")
        excess = self.costs - of_reference.costs
        return self._score("sampled", excess), excess

    def average_score(self) -> Score:
        """The score from the plain mean of the costs."""
        paired = self._score("average", self.costs - self.reference.expected_cost)
        return replace(paired, stderr=paired.difference_stderr, difference_stderr=paired.stderr)

    def _score(self, method: str, excess: Floats) -> Score:
        """The reference cost plus the mean excess over it."""
        reference = self.reference
        asked = self._sums["asked"].sum()
        return Score(
            method,
            reference.expected_cost + float(excess.mean()),
            reference.kind,
            reference.expected_cost,
            {kind: float(costs.mean()) for kind, costs in self.costs_by_kind.items()},
            fill_rate=float(self._sums["filled"].sum() / asked) if asked else 1.0,
            parts_scrapped=float(self._sums["scrapped"].mean()),
            stderr=math.hypot(standard_error(excess), reference.stderr),
            difference_stderr=standard_error(excess),
            episodes=len(excess),
            sample_mean=float(self.costs.mean()),
            sample_stderr=standard_error(self.costs),
        )

    def _split(self, losses: parts.Losses) -> Regret:
        """Mean regret by kind of mistake, by remaining time and by position."""
        decisions = self.decisions
        episodes = len(self.costs)
        later = ~decisions.initial
        over = decisions.ordered > losses.best_order

        time_edges = np.linspace(0, self.problem.horizon, _TIME_BINS + 1)
        time_bin = np.searchsorted(time_edges[1:-1], self.problem.horizon - decisions.time, side="right")
        low = int(decisions.position.min())
        high = int(decisions.position.max()) + 1
        stride = math.ceil((high - low) / _MOST_POSITION_BINS)
        position_edges = np.arange(low, high + stride, stride)
        position_bin = (decisions.position - low) // stride

        position_bins = len(position_edges) - 1

        def mean_by_cell(regrets: Floats) -> Floats:
            sums = np.bincount(time_bin * position_bins + position_bin, regrets, _TIME_BINS * position_bins)
            return sums.reshape(_TIME_BINS, position_bins) / episodes

        cells = mean_by_cell(losses.total)
        return Regret(
            first_order=float(losses.of_order[~later].sum() / episodes),
            over_ordering=float(losses.of_order[later & over].sum() / episodes),
            under_ordering=float(losses.of_order[later & ~over].sum() / episodes),
            time_edges=time_edges.tolist(),
            position_edges=position_edges.tolist(),
            by_remaining_time=cells.sum(axis=1).tolist(),
            map=cells.tolist(),
            kit_decisions=float(losses.of_kits.sum() / episodes),
            over_map=mean_by_cell(losses.of_order * over).tolist(),
        )


def drift(excess: Floats) -> str | None:
    """How the first episodes' excess costs clearly differ from the later ones', if they do.

    It compares ranks, so that heavy tails do not matter. If the order of the episodes is mere chance, the mean rank of
    m of them, on a scale from 0 to 1, passes 1/2 by t with a probability of at most exp(-6 m t²).
    """
    _, place, ties = np.unique(excess, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[place] / len(excess)
    count = len(excess) // 2
    while count:
        lead = ranks[:count].mean() - 0.5
        if math.exp(-6 * count * lead**2) < _FALSE_ALARM:
            return (
                f"its first {count:,} episodes cost {excess[:count].mean():.4g} more than the reference on average, "
                f"and the others {excess[count:].mean():.4g}"
            )
        count //= 2
    return None


def check_luck(sample: Sample, regrets: Floats) -> None:
    """Refuse a regret estimate that clearly differs from the plain average of the same episodes."""
    luck = _luck(sample, regrets)
    if abs(luck.mean()) <= most_luck(luck, sample.pricer.surprise_cost(sample.problem)):
        return
    average = sample.costs.mean()
    raise ValueError(
        f"over {len(luck):,} episodes the regret estimate of the cost, {average - luck.mean():.4g}, clearly disagrees "
        f"with their plain average, {average:.4g}. It holds only for an agent that cannot see future demand, which a "
        "deep copy of the environment or a replayed seed gives away. Plan on finalphase.branch(env, seeds) instead, "
        "whose copies draw futures of their own"
    )


def may_disagree(sample: Sample, regrets: Floats) -> bool:
    """Whether the two differ enough to be worth more episodes. Honest agents pass this mark now and then."""
    luck = _luck(sample, regrets)
    one_surprise = sample.pricer.surprise_cost(sample.problem) / len(luck)
    return bool(abs(luck.mean()) > max(_SUSPECT_ERRORS * standard_error(luck), one_surprise))


def _luck(sample: Sample, regrets: Floats) -> Floats:
    """What each episode cost beyond what its decisions should, on average."""
    return sample.costs - sample.reference.expected_cost - regrets


def most_luck(luck: Floats, surprise_cost: float) -> float:
    """The most that chance can move the mean of a sample whose true mean is 0.

    A sample's spread says nothing of a rare and dear event that it lacks, so there is an allowance for a few of those.
    """
    episodes = len(luck)
    seen = float(stdtrit(episodes - 1, 1 - _FALSE_ALARM)) * standard_error(luck)
    unseen = _UNSEEN_SURPRISES * surprise_cost / episodes
    return seen + unseen


def learning_regret(problem: Fields, journals: Sequence[Journal], steps: int) -> dict[str, float] | None:
    """The number of whole ``episodes``, and their mean regret as a share of the optimal cost: the ``gap``.

    It is estimated from a random choice among them. None if the journals lack some of the ``steps``, or there are no
    optimal values.
    """
    if sum(len(journal.rows()) * journal.copies for journal in journals) < steps:
        return None
    recorded = [Recorded(journal, whole_episodes(journal)) for journal in journals if journal.modes.problem == problem]
    total = count_of(recorded)
    if not total:
        return None
    journal = recorded[0].journal
    is_range = bool(journal.rows()["quantities"].shape[-1])
    most = _MOST_EPISODES_OF_A_RANGE if is_range else _MOST_EPISODES
    recorded = chosen_from(recorded, np.random.default_rng(0).permutation(total) < most)

    distinct, problem_of_episode = problems_in(recorded)
    gaps = []
    for number, quantities in enumerate(distinct.tolist()):
        played = journal.modes.problem_with(quantities)
        if pricer_for(played).why_no_regret(played):
            return None
        reference = reference_for(played)
        if reference.expected_cost <= 0:
            return None
        its_steps = steps_of(chosen_from(recorded, problem_of_episode == number))
        _, regrets = Sample(played, its_steps, True, reference).regrets()
        gaps.append(regrets / reference.expected_cost)
    return {"episodes": total, "gap": float(np.concatenate(gaps).mean())}
