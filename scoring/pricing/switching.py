"""Moved to `exact`."""

from finalphase.scoring.pricing.exact import OrderFunction

__all__ = ["OrderFunction"]
