"""The ``finalphase`` command."""

from finalphase.cli.app import main

__all__ = ["main"]
