"""Moved to `samples`."""

from finalphase.scoring.pricing.samples import pricer_for

__all__ = ["pricer_for"]
