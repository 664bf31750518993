"""A range of problems, from which each episode draws its own."""
