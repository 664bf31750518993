"""Recorded demand: reading it, fitting rates to it, and replaying it."""
