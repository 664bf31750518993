"""Moved to arrays.py."""

from finalphase.support.arrays import standard_error

__all__ = ["standard_error"]
