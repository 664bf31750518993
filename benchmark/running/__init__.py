"""Doing the planned runs, each in its own process, and storing their results."""
