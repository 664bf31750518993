"""The settings of a training run. This module needs no torch."""

from dataclasses import dataclass, fields, replace
from typing import Self

from finalphase.envs import Problem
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
    """One recipe for every problem. Nothing in it has a unit of money or time, and γ is always 1.

    Attributes:
        steps: environment steps, rounded up to whole rollouts.
        copies: environments stepped together.
        rollout_steps: steps of each copy between updates.
        batch_size: samples in one gradient step.
        epochs: passes over each rollout.
        learning_rate: Adam's first rate; it falls linearly to 0.
        gae_lambda: the λ of generalized advantage estimation.
        clip_range: PPO's ε.
        width: units in each of the two hidden layers, of the actor and of the critic.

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
    gae_lambda: float = 0.9
    clip_range: float = 0.2
    width: int = 48
    features: bool = True
    lookahead: bool = True
    stock_value: bool = True
    smoothing: bool = True
    own_first_order: bool = True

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

    def stretched_for(self, problem: Problem) -> Self:
        """Trade copies for longer rollouts where episodes are long, so that credit still reaches the first order."""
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
