"""The distribution of an order quantity: a discretised logistic around an order-up-to level."""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from finalphase.agents.logistic import log_mass_between


class ActionDistribution(Protocol):
    """What PPO needs of the distribution of a batch of actions."""

    def get_actions(self, deterministic: bool = False) -> Tensor:
        """A sample, or the actions without noise."""

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each action."""


@dataclass(frozen=True)
class OrderDistribution:
    """Add logistic noise to a level, round it, and order up to that. Each tensor has an entry for each observation.

    As in the level action mode, a negative level orders nothing. All levels that order nothing are one action,
    so noise that changes no order adds none to the gradient.

    Attributes:
        level: the order-up-to level without noise.
        spread: the scale of the noise, in parts.
        position: the inventory position.
        can_arrive: false where it is too late to order.
        most: the largest order.
        gate: the logit of ordering at all, if some orders have a set-up cost.
        gated: true where the gate decides whether to order, and the level only how much.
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
        shortfall = self.level - self.position + self.spread * self._noise(deterministic)
        quantity = shortfall.round().clamp(max=self.most)
        ordering = quantity >= self._least
        if self.gate is not None and self.gated is not None:
            gate_is_open = self.gate + self._noise(deterministic) > 0
            ordering = torch.where(self.gated, gate_is_open, ordering)
        return (torch.maximum(quantity, self._least) * (ordering & self.can_arrive)).long()

    def log_prob(self, actions: Tensor) -> Tensor:
        """The log-probability of each quantity."""
        least = self._least
        ordering = actions > 0

        # Each quantity stands for an interval of the noise. That of no order ends where the smallest order's begins.
        width = 1 / self.spread
        upper = (torch.maximum(actions, least - 1) + 0.5 + self.position - self.level) * width
        has_upper = actions < self.most
        has_lower = ordering
        if self.gated is not None:
            # A shut gate orders nothing whatever the level. An open one makes any low level the smallest order.
            has_upper = has_upper & (ordering | ~self.gated)
            has_lower = has_lower & ((actions > least) | ~self.gated)
        log_prob = log_mass_between(upper, width - upper, width, has_upper, has_lower)

        if self.gate is not None and self.gated is not None:
            log_prob = log_prob + logsigmoid(torch.where(ordering, self.gate, -self.gate)) * self.gated
        return log_prob * self.can_arrive

    def _noise(self, deterministic: bool) -> Tensor | float:
        if deterministic:
            return 0.0
        return torch.logit(torch.rand_like(self.level), eps=1e-7)
