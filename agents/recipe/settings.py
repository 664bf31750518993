"""The settings of a training run, and which of them each model's recipe reads. This module needs no torch."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from finalphase.envs import Problem
from finalphase.envs.models import KITS, PART, RANGE, model_of
from finalphase.envs.part.problem import PROFILE
from finalphase.support.checks import FieldError, number, whole

# The extensions of a `Problem` that the recipe can learn.
SUPPORTED = frozenset(
    {
        PROFILE,
        "setup_cost",
        "initial_setup_cost",
        "discount_rate",
        "review_interval",
        "lead_time_cv",
        "demand_rate_cv",
        "demand_size",
    }
)

SWITCHES = ("features", "lookahead", "stock_value", "smoothing", "own_first_order")
_SWITCHES_READ = {
    PART: SWITCHES,
    RANGE: ("lookahead", "stock_value", "smoothing"),
    KITS: ("lookahead", "stock_value", "smoothing", "own_first_order"),
}
# Where each model's defaults differ from those of `Settings`.
_DEFAULTS: dict[object, dict[str, Any]] = {
    PART: {},
    RANGE: {"steps": 40_000_000, "copies": 2_048, "batch_size": 4_096, "epochs": 2, "learning_rate": 4e-3, "width": 64},
    KITS: {"steps": 3_000_000, "copies": 512, "gae_lambda": 0.6, "width": 64},
}

# The least and the most of each setting that is a whole number.
_BOUNDS = {
    "steps": (1, 10**10),
    "copies": (1, 16_384),
    "rollout_steps": (2, 1_024),
    "batch_size": (2, 2**24),
    "epochs": (1, 100),
    "width": (1, 1_024),
}
_LONG_EPISODE = 150  # decisions
_MOST_STRETCH = 8


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The recipe's numbers. None has a unit of money or time, and γ is always 1.

    The defaults serve every `Problem`; `default_for` gives those of the other types. The five switches, from
    ``features`` to ``own_first_order``, each turn one ingredient off, to measure what it is worth.

    Attributes:
        steps: PPO's environment steps, rounded up to whole rollouts. Settling takes its own on top of them.
        copies: environments stepped together.
        rollout_steps: steps of each copy between updates.
        batch_size: samples in one gradient step.
        epochs: passes over each rollout.
        learning_rate: Adam's first rate; it falls linearly to 0.
        exploration_share: the share of ``steps`` over which the forced exploration noise falls to nothing.
        gae_lambda: the λ of generalized advantage estimation.
        clip_range: PPO's ε.
        width: units in each of the two hidden layers, of the actor and of the critic.
        features: give the networks time and position on the scale of demand, not just rescaled.
        lookahead: learn from the expected reward, where the lead time is fixed.
        stock_value: value stock at the late price (potential-based shaping).
        smoothing: take the randomness of demand out of the reward, with the critic as a control variate.
        own_first_order: learn the order at time 0 with parameters of its own.
        settle: after PPO, improve the orders by rollouts. False gives PPO alone. Ranges and kits never settle.
    """

    steps: int = 2_000_000
    copies: int = 256
    rollout_steps: int = 32
    batch_size: int = 2_048
    epochs: int = 3
    learning_rate: float = 6e-3
    exploration_share: float = 0.7
    gae_lambda: float = 0.9
    clip_range: float = 0.2
    width: int = 48
    features: bool = True
    lookahead: bool = True
    stock_value: bool = True
    smoothing: bool = True
    own_first_order: bool = True
    settle: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is int:
                least, most = _BOUNDS[field.name]
                value = whole(field.name, value, at_least=least, at_most=most)
            elif field.type is float:
                value = _fraction(field.name, value, may_be_zero=field.name == "gae_lambda")
            elif not isinstance(value, bool):
                raise FieldError(field.name, f"must be True or False, not {value!r}")
            object.__setattr__(self, field.name, value)

    @classmethod
    def default_for(cls, problem: object) -> Self:
        """The recipe for this type of problem."""
        return cls(**_DEFAULTS[model_of(problem, "a recipe")])

    def check_for(self, problem: object) -> None:
        """Refuse a switch that is off, if the problem's recipe does not read it."""
        read = switches_for(problem)
        for name in SWITCHES:
            if name not in read and not getattr(self, name):
                raise FieldError(name, f"is not read by the recipe for this {type(problem).__name__}: leave it out")

    def exploration_after(self, steps_trained: int) -> float:
        """The share of the forced noise that is left.

        A noisy level is best set high, as shortages are dear. The noise ends early, leaving time to unlearn that.
        """
        return max(1 - steps_trained / self.steps / self.exploration_share, 0.0)

    def stretched_for(self, problem: object) -> Self:
        """Trade copies for longer rollouts where a part's episodes are long, so that credit reaches the first order."""
        if not isinstance(problem, Problem):
            return self
        decisions = problem.total_demand + problem.review_count
        _, longest_rollout = _BOUNDS["rollout_steps"]
        most_stretch = min(_MOST_STRETCH, self.copies, longest_rollout // self.rollout_steps)
        stretch = 1
        while decisions > stretch * _LONG_EPISODE and 2 * stretch <= most_stretch:
            stretch *= 2
        return replace(
            self,
            copies=self.copies // stretch,
            rollout_steps=self.rollout_steps * stretch,
            gae_lambda=1 - (1 - self.gae_lambda) / stretch,
        )


def switches_for(problem: object) -> Collection[str]:
    """The switches that the recipe reads on this problem."""
    if isinstance(problem, Problem) and problem.has_random_lead_time:
        # There is no expected reward then, and the control variate builds on that.
        return ("features", "stock_value", "own_first_order")
    return _SWITCHES_READ[model_of(problem, "a recipe")]


def _fraction(name: str, value: object, may_be_zero: bool) -> float:
    checked = number(name, value, at_least=0) if may_be_zero else number(name, value, above=0)
    if checked > 1:
        raise FieldError(name, f"must be at most 1, not {checked:g}")
    return checked
