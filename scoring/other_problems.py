"""Moved to `settings`."""

from finalphase.scoring.settings import other_problem_note, own_problem

__all__ = ["other_problem_note", "own_problem"]
