"""The settings of a training run. This module needs no torch."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

from finalphase.agents.recipe.definition import SWITCHES
from finalphase.agents.recipe.models import recipe_for
from finalphase.support.checks import FieldError, number, whole

_LIMITS = {
    "steps": 10**10,
    "copies": 16_384,
    "rollout_steps": 1_024,
    "batch_size": 2**24,
    "epochs": 100,
    "width": 1_024,
}
_LONG_EPISODE, _MOST_STRETCH = 150, 8


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The recipe's numbers. None has a unit of money or time, and γ is always 1.

    The defaults serve every `Problem`; `default_for` gives those of the other types.

    Attributes:
        steps: environment steps, rounded up to whole rollouts.
        copies: environments stepped together.
        rollout_steps: steps of each copy between updates.
        batch_size: samples in one gradient step.
        epochs: passes over each rollout.
        learning_rate: Adam's first rate; it falls linearly to 0.
        exploration_share: the share of ``steps`` over which the forced exploration noise falls to nothing.
        gae_lambda: the λ of generalized advantage estimation.
        clip_range: PPO's ε.
        width: units in each of the two hidden layers, of the actor and of the critic.
        settle: after PPO, improve the agent's orders by rollouts. False gives PPO alone.

    The switches turn single ingredients off, to measure what each is worth:
        features: give the networks time and position on the scale of demand, not just rescaled.
        lookahead: learn from the expected reward, where the lead time is fixed.
        stock_value: value stock at the late price (potential shaping).
        smoothing: take the luck of demand timing out of the reward, with the critic as a control variate.
        own_first_order: learn the order at time 0 with parameters of its own.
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
            name, value = field.name, getattr(self, field.name)
            if field.type is int:
                least = 2 if name in ("batch_size", "rollout_steps") else 1
                object.__setattr__(self, name, whole(name, value, at_least=least, at_most=_LIMITS[name]))
            elif field.type is float:
                least_float = {"at_least": 0} if name == "gae_lambda" else {"above": 0}
                object.__setattr__(self, name, number(name, value, **least_float))
                if value > 1:
                    raise FieldError(name, f"must be at most 1, not {value:g}")
            elif not isinstance(value, bool):
                raise FieldError(name, f"must be True or False, not {value!r}")

    @classmethod
    def default_for(cls, problem: object) -> Self:
        """The recipe for this type of problem."""
        return cls(**recipe_for(problem).defaults)

    def check_for(self, problem: object) -> None:
        """Refuse a switch that is off, if the problem's recipe does not read it."""
        read = recipe_for(problem).switches_for(problem)
        for name in SWITCHES:
            if name not in read and not getattr(self, name):
                raise FieldError(name, f"is not read by the recipe for this {type(problem).__name__}: leave it out")

    def exploration_after(self, steps_trained: int) -> float:
        """The share of the forced noise that is left.

        A noisy level is best set high, as shortages are dear. The noise ends early, leaving time to unlearn that.
        """
        return max(1 - steps_trained / self.steps / self.exploration_share, 0.0)

    def stretched_for(self, problem: Any) -> Self:
        """Trade copies for longer rollouts where episodes are long, so that credit still reaches the first order."""
        if not recipe_for(problem).stretches:
            return self
        decisions, stretch = problem.total_demand + problem.review_count, 1
        most = min(_MOST_STRETCH, self.copies, _LIMITS["rollout_steps"] // self.rollout_steps)
        while decisions > stretch * _LONG_EPISODE and 2 * stretch <= most:
            stretch *= 2
        return replace(
            self,
            copies=self.copies // stretch,
            rollout_steps=self.rollout_steps * stretch,
            gae_lambda=1 - (1 - self.gae_lambda) / stretch,
        )
