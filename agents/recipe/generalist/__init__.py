"""The recipe for one network that serves a whole range of problems."""
