"""The distribution of an order quantity that comes from a noisy order-up-to level."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid


@dataclass(frozen=True)
class OrderDistribution:
    """Order up to ``level`` plus logistic noise of scale ``spread``, rounded; at most ``most`` parts.

    As in the level action mode, a negative level orders nothing. All levels that order nothing are one action,
    so noise that changes no order adds none to the gradient. Where ``gated``, the logit ``gate`` decides whether
    to order, and the level only how much.
    """

    level: Tensor
    spread: Tensor
    position: Tensor
    can_arrive: Tensor
    most: int
    gate: Tensor | None = None
    gated: Tensor | None = None

    @property
    def _least(self) -> Tensor:
        """The smallest order: one part, or the whole backlog."""
        return (-self.position).clamp(1, self.most)

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """A sample, or the order without noise."""
        quantity = (self.level - self.position + self.spread * self._noise(deterministic)).round().clamp(max=self.most)
        ordering = quantity >= self._least
        if self.gate is not None and self.gated is not None:
            ordering = torch.where(self.gated, self.gate + self._noise(deterministic) > 0, ordering)
        return (torch.maximum(quantity, self._least) * (ordering & self.can_arrive)).long()

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each quantity."""
        step, least, ordering = 1 / self.spread, self._least, actions > 0
        upper = (torch.maximum(actions, least - 1) + 0.5 + self.position - self.level) * step
        # The mass between two logistic quantiles is a product of three factors; an open end keeps only one.
        bounded_above, bounded_below = actions < self.most, ordering
        if self.gated is not None:
            bounded_above = bounded_above & (ordering | ~self.gated)
            bounded_below = bounded_below & ((actions > least) | ~self.gated)
        result = (
            logsigmoid(upper) * bounded_above
            + logsigmoid(step - upper) * bounded_below
            + torch.log(-torch.expm1(-step)) * (bounded_above & bounded_below)
        )
        if self.gate is not None and self.gated is not None:
            result = result + logsigmoid(torch.where(ordering, self.gate, -self.gate)) * self.gated
        return result * self.can_arrive

    def _noise(self, deterministic: bool) -> Tensor | float:
        return 0.0 if deterministic else torch.logit(torch.rand_like(self.level), eps=1e-7)
