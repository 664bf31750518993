"""Moved to files.py."""

from finalphase.support.files import png, save_figure

__all__ = ["png", "save_figure"]
