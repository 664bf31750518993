"""Pricing what was played, from a journal or from a function of the state. Nothing here knows of agents."""
