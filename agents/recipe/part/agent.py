"""The agent for one part, and the environment that it learns in."""

from collections.abc import Callable

import numpy as np

from finalphase.agents.optimiser import falling_rate
from finalphase.agents.recipe.part.network import LevelPolicy
from finalphase.agents.recipe.ppo import Learner, PossibleEvents, RecipeEnv, reward_scale
from finalphase.agents.recipe.settings import SUPPORTED, Settings
from finalphase.agents.recipe.settling import Settling
from finalphase.envs import Problem
from finalphase.envs.core.base_modes import POSITION, REMAINING, observations_of
from finalphase.envs.demand.law import DemandLaw
from finalphase.envs.demand.sizes import Sizes
from finalphase.envs.part.lookahead import first_lead_time_cost
from finalphase.envs.part.modes import Modes
from finalphase.envs.part.policy import CountPolicy
from finalphase.envs.part.records import PartOutcomes
from finalphase.support.arrays import Bools, Floats, Ints, Observations

_SIZE_CLASSES = 6  # the control variate tells at most so many sizes of demand apart

_falling = falling_rate  # stored zips name it


class TrainingEnv(RecipeEnv):
    """The environment of one `Problem`, with quantity actions."""

    problem: Problem

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._lookahead = settings.lookahead and not problem.has_random_lead_time
        reward = "expected" if self._lookahead else "realized"
        modes = {"action": "quantity", "observation": _observation_mode(problem), "reward": reward}
        super().__init__(problem, settings, problem.total_demand + problem.review_count, **modes)
        self.scale = reward_scale(
            problem.late_price, problem.total_demand * problem.mean_size, problem.sizes.dispersion
        )
        self._law = DemandLaw(problem)
        self._most = Modes(problem, action="quantity").max_action
        self._largest_sizes, self._typical_sizes, self._size_chances = _size_classes(problem.sizes)
        if self._lookahead:
            # The expected reward charges costs a lead time early. No order can change those of the first lead time.
            self._opening = first_lead_time_cost(problem)
            self._last_charge = problem.horizon - problem.lead_time
        else:
            self._opening = 0.0
            self._last_charge = problem.horizon

    def _warm_up_actions(self, observations: Observations) -> Floats:
        customers = self._law.in_lead_time(self.problem.horizon - observations[:, REMAINING])
        level = (
            np.ceil((customers + 1) * self.problem.mean_size) if self.problem.has_batches else np.ceil(customers) + 1
        )
        return np.asarray(np.clip(level - observations[:, POSITION], 0, self._most))

    def _learning_rewards(self, outcomes: PartOutcomes) -> Floats:
        after_order = outcomes.position + outcomes.demand  # the position, before the demand that ended the step
        rewards = outcomes.reward + self._opening * outcomes.initial
        if self._settings.stock_value:
            # Potential-based shaping. The parts that a demand takes are left out of it: no action affects them.
            value_before = self._part_value(outcomes.decided) * (after_order - outcomes.ordered)
            value_after = self._part_value(outcomes.time) * after_order
            rewards += value_after - value_before
        rewards /= self.scale
        if self._settings.smoothing and self._lookahead:
            self.possible_events = self._possible_events(outcomes, rewards, after_order)
        return np.asarray(rewards)

    def _part_value(self, time: Floats) -> Floats:
        """A part is worth the late price for as long as it can change a cost."""
        discounted_price = self.problem.late_price * np.exp(-self.problem.discount_rate * time)
        return np.asarray(discounted_price * (time < self._last_charge))

    def _possible_events(self, outcomes: PartOutcomes, rewards: Floats, position: Ints) -> PossibleEvents:
        """The events are customers, one kind for each class of sizes."""
        remaining = self.problem.horizon - outcomes.decided

        def observed(parts_taken: int, new_customers: int) -> Observations:
            if self.modes.observation == "count":
                return observations_of(remaining, position - parts_taken, 0, outcomes.demands_before + new_customers)
            return observations_of(remaining, position - parts_taken, 0)

        before = observed(parts_taken=0, new_customers=0)
        after = [observed(parts_taken=size, new_customers=1) for size in self._typical_sizes]
        return PossibleEvents(rewards, before, after, self._surprise(outcomes))

    def _surprise(self, outcomes: PartOutcomes) -> Floats:
        """For each class of sizes, the customers that came less those that were expected."""
        classes = np.arange(len(self._size_chances))[:, None]
        in_class = np.searchsorted(self._largest_sizes, outcomes.demand) == classes
        came = in_class & (outcomes.demand > 0) & (outcomes.time < self._last_charge)
        expected = self._size_chances[:, None] * self._expected_customers(outcomes)
        return np.asarray((came - expected) * (outcomes.decided < self._last_charge))

    def _expected_customers(self, outcomes: PartOutcomes) -> Floats:
        """The demand rate, integrated over the step."""
        so_far = self._law.until(outcomes.decided)
        at_mean_rate = self._law.until(np.minimum(outcomes.time, self._last_charge)) - so_far
        variance = self.problem.demand_rate_cv**2
        if not variance:
            return at_mean_rate
        # The posterior mean of an uncertain rate falls for as long as no demand comes.
        posterior_shape = 1 / variance + outcomes.demands_before
        exposure = np.log1p(variance * np.maximum(at_mean_rate, 0) / (1 + variance * so_far))
        return np.asarray(posterior_shape * exposure)


def _observation_mode(problem: Problem) -> str:
    if problem.has_random_lead_time:
        return "pipeline"
    if problem.demand_rate_cv:
        return "count"
    return "position"


def _size_classes(sizes: Sizes) -> tuple[Ints, Ints, Floats]:
    """Split the sizes into classes that each take a like share of all parts.

    Returns:
        The largest size of each class but the last; then each class's mean size, and its chance.
    """
    chances = sizes.table(1e-12)
    parts = chances * np.arange(len(chances))
    shares = np.arange(1, _SIZE_CLASSES) / _SIZE_CLASSES
    largest = np.unique(np.searchsorted(np.cumsum(parts) / parts.sum(), shares))
    largest = largest[largest < len(chances) - 1]
    smallest = [0, *(largest + 1)]
    class_chances = np.add.reduceat(chances, smallest)
    class_parts = np.add.reduceat(parts, smallest)
    return largest, np.rint(class_parts / class_chances).astype(np.int64), class_chances


class Agent(Learner[Problem, LevelPolicy], CountPolicy):
    """A PPO model for one `Problem`. With an uncertain rate, it reads the demands so far."""

    policy_type = LevelPolicy
    env_type = TrainingEnv

    def __init__(self, problem: Problem, settings: Settings, seed: int) -> None:
        Problem.expect(problem, "Agent").require_only(SUPPORTED, "the recipe")
        self.reads_count = _observation_mode(problem) == "count"
        CountPolicy.__init__(self, problem)
        Learner.__init__(self, problem, settings, seed)

    def _order_by_count(self, remaining: Floats, position: Ints, initial: Bools, demands: Ints) -> Ints:
        if self.reads_count:
            return self.actions_for(observations_of(remaining, position, initial, demands))
        return self.actions_for(observations_of(remaining, position, initial))

    def settle(self, on_step: Callable[[], object] | None = None) -> None:
        """Improve the trained agent's orders by rollouts."""
        Settling(self, on_step).run()
